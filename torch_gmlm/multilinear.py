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

from torch_gmlm._support.checks import has_values
from torch_gmlm._support.errors import InputError

# Up to this many entries, one dense product beats a chain of small ones.
_DENSE_ENTRIES = 4096
_SUMMED_ROWS = 1024


def mode_product(x: Tensor, matrix: Tensor, mode: int) -> Tensor:
    """Apply `matrix` to each fibre of `x` along `mode`.

    (n, …, q_k, …) and (p_k, q_k) give (n, …, p_k, …).
    """
    before, size, after = x.shape[: mode + 1], x.shape[mode + 1], x.shape[mode + 2 :]
    if matrix.shape[1] != size:
        raise InputError(f"mode {mode} has size {size}, but its matrix expects {matrix.shape[1]}")
    if not after:
        return x @ matrix.mT
    stacked = x.reshape(math.prod(before), size, math.prod(after))
    return torch.bmm(matrix.expand(len(stacked), -1, -1), stacked).reshape(
        *before, len(matrix), *after
    )


def multi_mode_product(x: Tensor, matrices: Sequence[Tensor], skip: int | None = None) -> Tensor:
    """Apply one matrix along each mode of `x`, but for mode `skip`."""
    for mode, matrix in enumerate(matrices):
        if mode != skip:
            x = mode_product(x, matrix, mode)
    return x


def unfold(x: Tensor, mode: int) -> Tensor:
    """The fibres along `mode` of all samples, as columns: (n, …, p_k, …) gives (p_k, n p / p_k)."""
    return x.movedim(mode + 1, 0).flatten(1)


def mode_scatter(x: Tensor, mode: int) -> Tensor:
    """The sum of the outer products of all fibres along `mode`: (p_k, p_k)."""
    fibres = unfold(x, mode)
    return fibres @ fibres.mT


def kron(matrices: Sequence[Tensor]) -> Tensor:
    """The Kronecker product over the last two dimensions; leading ones broadcast."""

    def pair(left: Tensor, right: Tensor) -> Tensor:
        (*_, a, b), (*_, c, d) = left.shape, right.shape
        blocks = left.reshape(*left.shape[:-2], a, 1, b, 1) * right.reshape(
            *right.shape[:-2], 1, c, 1, d
        )
        return blocks.reshape(*blocks.shape[:-4], a * c, b * d)

    return functools.reduce(pair, matrices)


def symmetric_part(m: Tensor) -> Tensor:
    return (m + m.mT) / 2


def map_eigenvalues(m: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    """A function of a symmetric matrix, such as its square root."""
    values, vectors = torch.linalg.eigh(m)
    return symmetric_part((vectors * function(values).unsqueeze(-2)) @ vectors.mT)


@dataclass(frozen=True)
class KroneckerSum:
    """For each group, a sum of Kronecker products, kept as its factors.

    Factor k is (terms, groups, p_k, q_k). Both leading axes are always there, so that the code
    behind the public functions has one case to handle.
    """

    factors: Sequence[Tensor]

    @classmethod
    def of(cls, factors: Sequence[Tensor], terms: int | None, groups: int | None) -> "KroneckerSum":
        """From factors that have a `terms` or `groups` axis only where that keyword is given."""
        return cls([m.reshape(terms or 1, groups or 1, *m.shape[-2:]) for m in factors])

    def __call__(self, x: Tensor) -> Tensor:
        """Multiply: (n, groups, q) gives (n, groups, p)."""
        if self.is_small:
            return (x.transpose(0, 1) @ self.dense.mT).transpose(0, 1)
        if self._tail is not None:
            return self._by_head_and_tail(x, self.factors[0], self._tail)
        # Each product moves the last mode to the front, so that no step needs a copy.
        y = x.transpose(0, 1).unsqueeze(0)
        for factor in reversed(self.factors):
            y = factor @ y.flatten(2).unflatten(2, (-1, factor.shape[-1])).mT
        rows = math.prod(m.shape[-2] for m in self.factors)
        return y.sum(0).reshape(x.shape[1], rows, len(x)).permute(2, 0, 1)

    @staticmethod
    def _by_head_and_tail(x: Tensor, head: Tensor, tail: Tensor) -> Tensor:
        """Two large products, and not a chain of thin ones."""
        y = torch.einsum("tgab,ngbd->gnatd", head, x.unflatten(2, (head.shape[-1], tail.shape[-1])))
        y = y.flatten(3).flatten(1, 2) @ tail.permute(1, 0, 3, 2).flatten(1, 2)
        return y.unflatten(1, (len(x), head.shape[-2])).flatten(2).transpose(0, 1)

    def bilinear(self, left: Tensor, right: Tensor) -> Tensor:
        """The sum of leftᵀ M right over samples and groups; `left` and `right` have no gradient.

        Summed over the samples first, the backward pass is as small as the matrix.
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

    @functools.cached_property
    def _tail(self) -> Tensor | None:
        """The product of all factors but the first, if there are several and it is small."""
        rest = self.factors[1:]
        return kron(rest) if len(rest) > 1 and _is_small(rest) else None

    @functools.cached_property
    def dense(self) -> Tensor:
        """(groups, p, q)."""
        products = kron(self.factors)
        return products.sum(0) if self.terms > 1 else products.squeeze(0)

    @property
    def is_small(self) -> bool:
        return _is_small(self.factors)

    @property
    def terms(self) -> int:
        return len(self.factors[0])

    def diagonal(self) -> Tensor:
        """(groups, p)."""
        diagonals = [m.diagonal(dim1=-2, dim2=-1).unsqueeze(-1) for m in self.factors]
        return kron(diagonals).sum(0).squeeze(-1)

    def map(self, function: Callable[[Tensor], Tensor]) -> "KroneckerSum":
        return KroneckerSum([function(m) for m in self.factors])

    def transpose(self) -> "KroneckerSum":
        return self.map(lambda m: m.mT)

    def scaled(self, scale: float) -> "KroneckerSum":
        return KroneckerSum([self.factors[0] * scale, *self.factors[1:]])

    def with_order(self, order: int) -> "KroneckerSum":
        """The same matrix from `order` factors: leading ones are merged, or padded with 1 × 1."""
        surplus = len(self.factors) - order
        if surplus >= 0:
            return KroneckerSum([kron(self.factors[: surplus + 1]), *self.factors[surplus + 1 :]])
        one = self.factors[0].new_ones(*self.factors[0].shape[:2], 1, 1)
        return KroneckerSum([*[one] * -surplus, *self.factors])


def _is_small(factors: Sequence[Tensor]) -> bool:
    return math.prod(m.shape[-2] * m.shape[-1] for m in factors) <= _DENSE_ENTRIES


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
    """Orthonormal columns with the span of `matrix`, as many as its numerical rank."""
    left, values, _ = torch.linalg.svd(matrix.double(), full_matrices=False)
    precision = torch.finfo(matrix.dtype if matrix.is_floating_point() else torch.float64).eps
    return left[:, values > values[:1] * precision * 8 * math.sqrt(min(matrix.shape))]


def subspace_distance(a: Tensor | ArrayLike, b: Tensor | ArrayLike) -> Tensor:
    """The paper's distance between the column spans of `a` (p, q) and `b` (p, q'), in [0, 1].

    It is the Frobenius distance of the two projections, divided by its largest possible value.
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
