"""Mode products, unfoldings, Kronecker products and the distance between subspaces.

Samples come first, modes count from 0, and flattening is row-major.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.functional import embedding_bag

from torch_gmlm._support.caching import cached
from torch_gmlm._support.checks import has_values
from torch_gmlm._support.errors import InputError

# Up to this many entries, one dense product beats a chain of small ones.
_DENSE_ENTRIES = 4096
_SUMMED_ROWS = 1024


def mode_product(x: Tensor, matrix: Tensor, mode: int) -> Tensor:
    """Multiply every fibre of `x` along one mode by a matrix.

    A fibre is the vector that one index runs through while all others are fixed.

    Args:
        x: samples, of shape (n, …, q_k, …).
        matrix: of shape (p_k, q_k).
        mode: k, counted from 0 and not counting the samples' axis.

    Returns:
        A tensor of shape (n, …, p_k, …).

    Example:
        >>> import torch
        >>> from torch_gmlm.multilinear import mode_product
        >>> mode_product(torch.ones(10, 2, 3), torch.ones(5, 3), mode=1).shape
        torch.Size([10, 2, 5])
    """
    before, size, after = x.shape[: mode + 1], x.shape[mode + 1], x.shape[mode + 2 :]
    if matrix.shape[1] != size:
        raise InputError(f"mode {mode} has size {size}, but its matrix expects {matrix.shape[1]}")
    if not after or size >= 12 * math.prod(after):  # one product, and not many thin ones
        return (x.movedim(mode + 1, -1) @ matrix.mT).movedim(-1, mode + 1).contiguous()
    stacked = x.reshape(math.prod(before), size, math.prod(after))
    return torch.bmm(matrix.expand(stacked.shape[0], -1, -1), stacked).reshape(
        *before, len(matrix), *after
    )


def multi_mode_product(x: Tensor, matrices: Sequence[Tensor], skip: int | None = None) -> Tensor:
    """Apply one matrix along each mode of `x`.

    Args:
        x: samples, of shape (n, q_0, q_1, …).
        matrices: one for each mode, of shape (p_k, q_k).
        skip: a mode to leave as it is, counted from 0. By default none is left out.

    Returns:
        A tensor of shape (n, p_0, p_1, …), in which a skipped mode keeps its size.
    """
    for mode, matrix in enumerate(matrices):
        if mode != skip:
            x = mode_product(x, matrix, mode)
    return x


def unfold(x: Tensor, mode: int) -> Tensor:
    """Lay the fibres of all samples along one mode side by side, as the columns of a matrix.

    Args:
        x: samples of p entries each, of shape (n, …, p_k, …).
        mode: k, counted from 0 and not counting the samples' axis.

    Returns:
        A matrix of shape (p_k, n p / p_k).
    """
    return x.movedim(mode + 1, 0).flatten(1)


def mode_scatter(x: Tensor, mode: int) -> Tensor:
    """Sum the outer products of all fibres along one mode, without centring them.

    Args:
        x: samples, of shape (n, …, p_k, …).
        mode: k, counted from 0 and not counting the samples' axis.

    Returns:
        A matrix of shape (p_k, p_k).
    """
    fibres = unfold(x, mode)
    return fibres @ fibres.mT


def kron(matrices: Sequence[Tensor]) -> Tensor:
    """Form the Kronecker product of matrices, in the order that matches row-major flattening.

    Args:
        matrices: one or more factors, of shape (…, p_k, q_k). Their leading axes broadcast.

    Returns:
        A tensor of shape (…, p_0 p_1 …, q_0 q_1 …).
    """

    def pair(left: Tensor, right: Tensor) -> Tensor:
        (*_, a, b), (*_, c, d) = left.shape, right.shape
        blocks = left.reshape(*left.shape[:-2], a, 1, b, 1) * right.reshape(
            *right.shape[:-2], 1, c, 1, d
        )
        return blocks.reshape(*blocks.shape[:-4], a * c, b * d)

    return functools.reduce(pair, matrices)


def symmetric_part(m: Tensor) -> Tensor:
    """Average square matrices with their transposes.

    Args:
        m: matrices, of shape (…, p, p).

    Returns:
        (m + mᵀ) / 2, of the same shape.
    """
    return (m + m.mT) / 2


def map_eigenvalues(m: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    """Compute a function of symmetric matrices, such as their square root.

    Args:
        m: symmetric matrices, of shape (…, p, p).
        function: maps their ascending eigenvalues, of shape (…, p), to new ones.

    Returns:
        Matrices with the same eigenvectors and the new eigenvalues, of shape (…, p, p).
    """
    values, vectors = torch.linalg.eigh(m)
    return symmetric_part((vectors * function(values).unsqueeze(-2)) @ vectors.mT)


@dataclass(frozen=True)
class KroneckerSum:
    """For each group, a (p, q) matrix that is a sum of Kronecker products, kept as its factors.

    Args:
        factors: one for each mode, of shape (terms, groups, p_k, q_k). Both leading axes are always
            there, so that the code behind the public functions has one case to handle.
    """

    factors: Sequence[Tensor]

    @classmethod
    def of(cls, factors: Sequence[Tensor], terms: int | None, groups: int | None) -> "KroneckerSum":
        """Build the sum from factors whose leading axes may be missing.

        Args:
            factors: one for each mode, of shape ([terms,] [groups,] p_k, q_k).
            terms: the number of products, or None if the factors have no such axis.
            groups: the number of groups, or None if the factors have no such axis.

        Returns:
            The sum, with an axis of size 1 in place of each missing one.
        """
        return cls([m.reshape(terms or 1, groups or 1, *m.shape[-2:]) for m in factors])

    def __call__(self, x: Tensor) -> Tensor:
        """Multiply vectors by their group's matrix.

        Args:
            x: vectors, of shape (n, groups, q).

        Returns:
            The products, of shape (n, groups, p).
        """
        if self.is_small or self._has_thin_tail:
            return (x.transpose(0, 1) @ self.dense.mT).transpose(0, 1)
        if self._tail is not None:
            return self._by_head_and_tail(x, self.factors[0], self._tail)
        # Each product moves the last mode to the front, so that no step needs a copy.
        y = x.transpose(0, 1).unsqueeze(0)
        for factor in reversed(self.factors):
            y = factor @ y.flatten(2).unflatten(2, (-1, factor.shape[-1])).mT
        rows = math.prod([m.shape[-2] for m in self.factors])
        return y.sum(0).reshape(x.shape[1], rows, x.shape[0]).permute(2, 0, 1)

    @staticmethod
    def _by_head_and_tail(x: Tensor, head: Tensor, tail: Tensor) -> Tensor:
        """Two large products, and not a chain of thin ones."""
        y = torch.einsum("tgab,ngbd->gnatd", head, x.unflatten(2, (head.shape[-1], tail.shape[-1])))
        y = y.flatten(3).flatten(1, 2) @ tail.permute(1, 0, 3, 2).flatten(1, 2)
        return y.unflatten(1, (x.shape[0], head.shape[-2])).flatten(2).transpose(0, 1)

    def bilinear(self, left: Tensor, right: Tensor) -> Tensor:
        """Sum leftᵀ M right over samples and groups, where M is the group's matrix.

        Where it can, it sums over the samples first, so the backward pass is as small as the
        matrix.

        Args:
            left: vectors without a gradient, of shape (n, groups, p).
            right: vectors without a gradient, of shape (n, groups, q).

        Returns:
            A scalar that is differentiable in the factors.
        """
        if self.is_small:
            return (left.permute(1, 2, 0) @ right.transpose(0, 1) * self.dense).sum()
        head, tail = self.factors[0], self._tail
        if (
            tail is None
            or left.shape[2] > _SUMMED_ROWS
            or (cross := _sparse_cross(left, right)) is None
        ):
            return (left * self(right)).sum()
        pairs = cross.view(-1, head.shape[-2], tail.shape[-2], head.shape[-1], tail.shape[-1])
        pairs = pairs.transpose(2, 3).flatten(3).flatten(1, 2)
        return (head.flatten(2).transpose(0, 1) @ pairs * tail.flatten(2).transpose(0, 1)).sum()

    @property
    def _has_thin_tail(self) -> bool:
        """Whether a dense product takes fewer steps than the first factor's terms alone."""
        return (
            self.terms > math.prod([m.shape[-2] for m in self.factors[1:]])
            and self._tail is not None
        )

    @cached
    def _tail(self) -> Tensor | None:
        """The product of all factors but the first, if there are several and it is small."""
        rest = self.factors[1:]
        return kron(rest) if len(rest) > 1 and _is_small(rest) else None

    @cached
    def dense(self) -> Tensor:
        """The matrices written out, of shape (groups, p, q)."""
        products = kron(self.factors)
        return products.sum(0) if self.terms > 1 else products.squeeze(0)

    @property
    def is_small(self) -> bool:
        """Whether a matrix has so few entries that multiplying by `dense` is the quickest way."""
        return _is_small(self.factors)

    @property
    def terms(self) -> int:
        """The number of Kronecker products in the sum."""
        return len(self.factors[0])

    def diagonal(self) -> Tensor:
        """Return the diagonals, of shape (groups, p). The factors must be square."""
        diagonals = [m.diagonal(dim1=-2, dim2=-1).unsqueeze(-1) for m in self.factors]
        return kron(diagonals).sum(0).squeeze(-1)

    def map(self, function: Callable[[Tensor], Tensor]) -> "KroneckerSum":
        """Transform each factor.

        Args:
            function: takes a factor of shape (terms, groups, p_k, q_k), and returns its
                replacement.

        Returns:
            A new sum of the transformed factors.
        """
        return KroneckerSum([function(m) for m in self.factors])

    def transpose(self) -> "KroneckerSum":
        """Return the sum whose matrices are the transposes of these."""
        return self.map(lambda m: m.mT)

    def scaled(self, scale: float) -> "KroneckerSum":
        """Multiply the matrices by a number.

        Args:
            scale: the number, which is taken into the first factor.

        Returns:
            A new sum.
        """
        return KroneckerSum([self.factors[0] * scale, *self.factors[1:]])

    def with_order(self, order: int) -> "KroneckerSum":
        """Write the same matrices with another number of factors.

        Args:
            order: the number of factors wanted. Leading factors are merged to make fewer, and 1 × 1
                factors are put in front to make more.

        Returns:
            A new sum.
        """
        surplus = len(self.factors) - order
        if surplus >= 0:
            return KroneckerSum([kron(self.factors[: surplus + 1]), *self.factors[surplus + 1 :]])
        one = self.factors[0].new_ones(*self.factors[0].shape[:2], 1, 1)
        return KroneckerSum([*[one] * -surplus, *self.factors])


def _is_small(factors: Sequence[Tensor]) -> bool:
    return math.prod([m.shape[-2] * m.shape[-1] for m in factors]) <= _DENSE_ENTRIES


def _sparse_cross(left: Tensor, right: Tensor) -> Tensor | None:
    """Each group's leftᵀ right, stacked: (groups × p, q). None unless `left` is mostly zero."""
    if left.device.type != "cpu" or left.element_size() < 4 or not has_values(left):
        return None
    samples, groups, rows = left.shape
    flat = left.reshape(-1)
    places = np.flatnonzero(flat.numpy() != 0)
    if len(places) > len(flat) / 8:
        return None
    bags = (places % (groups * rows)).astype(np.min_scalar_type(groups * rows))  # sorts by radix
    order = bags.argsort(kind="stable")
    starts = torch.from_numpy(bags[order].searchsorted(np.arange(groups * rows)))
    kept = torch.from_numpy(places[order])
    table = right.reshape(samples * groups, -1)
    return embedding_bag(kept // rows, table, starts, mode="sum", per_sample_weights=flat[kept])


def column_basis(matrix: Tensor) -> Tensor:
    """Find an orthonormal basis of the span of a matrix's columns.

    Args:
        matrix: of shape (p, q).

    Returns:
        A float64 matrix of shape (p, r), where r is the numerical rank of `matrix`.
    """
    left, values, _ = torch.linalg.svd(matrix.double(), full_matrices=False)
    precision = torch.finfo(matrix.dtype if matrix.is_floating_point() else torch.float64).eps
    return left[:, values > values[:1] * precision * 8 * math.sqrt(min(matrix.shape))]


def subspace_distance(a: Tensor | ArrayLike, b: Tensor | ArrayLike) -> Tensor:
    """Measure how far apart the column spans of two matrices are, as the paper does.

    It is the Frobenius distance of the two projections, divided by its largest possible value. Use
    it to compare reductions, since only the span of B matters to them.

    Args:
        a: a matrix of shape (p, q), or a vector of shape (p,).
        b: a matrix of shape (p, q'), or a vector of shape (p,).

    Returns:
        A scalar without a gradient, from 0 for equal spans to 1 for spans as far apart as their
        dimensions allow.

    Example:
        >>> from torch_gmlm import subspace_distance
        >>> subspace_distance([1.0, 0.0], [-5.0, 0.0]), subspace_distance([1.0, 0.0], [0.0, 1.0])
        (tensor(0.), tensor(1.))
    """
    matrices = [torch.as_tensor(m).detach() for m in (a, b)]
    if any(m.ndim not in (1, 2) for m in matrices) or len(matrices[0]) != len(matrices[1]):
        shapes = " and ".join(str(tuple(m.shape)) for m in matrices)
        raise InputError(f"subspaces need two matrices with equally many rows, not {shapes}")
    first, second = (column_basis(m.reshape(len(m), -1)) for m in matrices)
    # Residuals, not 1 − cos², so that a small distance keeps its digits.
    overlap = first.mT @ second
    squared = (second - first @ overlap).square().sum()
    squared += (first - second @ overlap.mT).square().sum()
    ranks = first.shape[1] + second.shape[1]
    distance = (squared / max(min(ranks, 2 * len(first) - ranks), 1)).sqrt().clamp(max=1)
    return distance.to(matrices[0].dtype) if matrices[0].is_floating_point() else distance
