"""What every set of matrices offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError


class Manifold(ABC):
    """A smooth set of matrices that a factor of a GMLM can be held to.

    The methods work on the last two dimensions of a batch. A subclass needs `project`, `dim` and
    `tangent_basis`, and sets the flags that hold for it.

    Attributes:
        is_cone: whether every positive multiple of a member is a member.
        is_spherical: whether all members have the same Frobenius norm. The paper's theory covers
            the sets that are cones or spherical.
    """

    is_cone: bool = False
    """Every positive multiple of a member is a member."""

    is_spherical: bool = False
    """All members have the same Frobenius norm."""

    @abstractmethod
    def project(self, m: Tensor) -> Tensor:
        """Find the member that is nearest to each matrix, in the Frobenius norm.

        An open set need not have a nearest member, so there the result stays a small margin inside.

        Args:
            m: matrices, of shape (…, p, q).

        Returns:
            Members of the set, of shape (…, p, q).
        """

    @abstractmethod
    def dim(self, shape: Sequence[int]) -> int:
        """Count the free parameters of a member.

        Args:
            shape: the size of the matrices, (p, q). Any sizes before these two are ignored.

        Returns:
            The dimension of the set.

        Raises:
            InputError: if the set has no matrices of that size.
        """

    @abstractmethod
    def tangent_basis(self, m: Tensor) -> Tensor:
        """Find an orthonormal basis of the directions in which a member can move within the set.

        Args:
            m: members of the set, of shape (…, p, q).

        Returns:
            A basis of the tangent space at each, of shape (…, dim, p, q).
        """

    def contains(self, m: Tensor) -> Tensor:
        """Test whether matrices are members, up to rounding.

        Args:
            m: matrices, of shape (…, p, q).

        Returns:
            One boolean for each matrix, of shape (…).
        """
        finite = m.isfinite().all(dim=(-2, -1))
        m = m.nan_to_num(0, 0, 0)
        return finite & is_close(m, self.project(m))

    def project_tangent(self, m: Tensor, direction: Tensor) -> Tensor:
        """Keep the part of a direction that is tangent to the set.

        Args:
            m: members of the set, of shape (…, p, q).
            direction: a direction at each, such as a gradient, of the same shape.

        Returns:
            Its orthogonal projection onto the tangent space at `m`, of shape (…, p, q).
        """
        basis = self.tangent_basis(m)
        weights = torch.einsum("...dpq,...pq->...d", basis, direction)
        return torch.einsum("...d,...dpq->...pq", weights, basis)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def _square_size(self, shape: Sequence[int]) -> int:
        rows, columns = shape[-2:]
        if rows != columns:
            raise InputError(f"{self!r} holds square matrices, not {rows} × {columns}")
        return rows


def rounding(m: Tensor) -> float:
    """The relative error that a factorisation of `m` may make."""
    return 4 * max(m.shape[-2:]) ** 0.5 * torch.finfo(m.dtype).eps


def is_close(m: Tensor, member: Tensor) -> Tensor:
    error = (m - member).abs().amax(dim=(-2, -1))
    return error <= 32 * rounding(m) * member.abs().amax(dim=(-2, -1))


def margin_below(values: Tensor) -> Tensor:
    """How far from singular a projection onto an open set stays, given the singular values.

    It is eps^(2/3) of the largest: 2e-5 in float32 and 4e-11 in float64. The zero matrix has no
    scale, so there it is that figure itself.
    """
    largest = values.abs().amax(dim=-1, keepdim=True)
    return torch.finfo(values.dtype).eps ** (2 / 3) * torch.where(largest > 0, largest, 1)


def for_each_matrix(basis: Tensor, m: Tensor) -> Tensor:
    """One basis (dim, p, q), repeated over the batch of `m`."""
    return basis.expand(*m.shape[:-2], *basis.shape)


def outer_products(left: Tensor, right: Tensor) -> Tensor:
    """Entry [i, j] is column i of `left` times column j of `right`: (…, a, b, p, q)."""
    return torch.einsum("...pa,...qb->...abpq", left, right)
