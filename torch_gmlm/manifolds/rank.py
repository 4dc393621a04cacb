"""Matrices that are constrained by their rank, if at all."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_gmlm._support.checks import check_count
from torch_gmlm._support.errors import InputError
from torch_gmlm.manifolds.base import (
    Manifold,
    for_each_matrix,
    margin_below,
    outer_products,
    rounding,
)
from torch_gmlm.manifolds.spectral import Spectrum, projected


@dataclass(frozen=True)
class Euclidean(Manifold):
    """All matrices."""

    is_cone = True

    def project(self, m: Tensor) -> Tensor:
        return m

    def dim(self, shape: Sequence[int]) -> int:
        return shape[-2] * shape[-1]

    def tangent_basis(self, m: Tensor) -> Tensor:
        units = torch.eye(self.dim(m.shape), dtype=m.dtype, device=m.device)
        return for_each_matrix(units.unflatten(1, m.shape[-2:]), m)

    def project_tangent(self, m: Tensor, direction: Tensor) -> Tensor:
        return direction


@dataclass(frozen=True)
class FullRank(Euclidean):
    """Matrices of full rank. The set is open, so singular values are raised to a margin."""

    def project(self, m: Tensor) -> Tensor:
        return _with_rank(m, min(m.shape[-2:]))

    def contains(self, m: Tensor) -> Tensor:
        return _has_rank(m, min(m.shape[-2:]))


@dataclass(frozen=True)
class FixedRank(Manifold):
    """Matrices of one given rank.

    Projection keeps the largest singular values, and raises any that are nearly zero to a margin.

    Args:
        rank: the rank, from 1 to the smaller side of the matrices.

    Example:
        >>> import torch
        >>> from torch_gmlm import manifolds
        >>> rank_one = manifolds.FixedRank(1)
        >>> torch.linalg.matrix_rank(rank_one.project(torch.randn(4, 3)))
        tensor(1)
        >>> rank_one.dim((4, 3))
        6
    """

    rank: int
    is_cone = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "rank", check_count("rank", self.rank))

    def project(self, m: Tensor) -> Tensor:
        self.dim(m.shape)
        return _with_rank(m, self.rank)

    def contains(self, m: Tensor) -> Tensor:
        return _has_rank(m, self.rank)

    def dim(self, shape: Sequence[int]) -> int:
        rows, columns = shape[-2:]
        if self.rank > min(rows, columns):
            raise InputError(f"a {rows} × {columns} matrix cannot have rank {self.rank}")
        return self.rank * (rows + columns - self.rank)

    def tangent_basis(self, m: Tensor) -> Tensor:
        left, _, right = torch.linalg.svd(m)
        in_span = outer_products(left[..., : self.rank], right.mT)
        out_of_span = outer_products(left[..., self.rank :], right.mT[..., : self.rank])
        return torch.cat([in_span.flatten(-4, -3), out_of_span.flatten(-4, -3)], dim=-3)

    def project_tangent(self, m: Tensor, direction: Tensor) -> Tensor:
        left, _, right = torch.linalg.svd(m, full_matrices=False)
        left, right = left[..., : self.rank], right[..., : self.rank, :]
        in_span = left @ (left.mT @ direction)
        return in_span + (direction - in_span) @ right.mT @ right


def _with_rank(m: Tensor, rank: int) -> Tensor:
    def truncated(m: Tensor) -> Spectrum:
        left, values, right = torch.linalg.svd(m, full_matrices=False)
        kept = torch.maximum(values[..., :rank], margin_below(values))
        member = (left[..., :rank] * kept.unsqueeze(-2)) @ right[..., :rank, :]
        dropped = (0, values.shape[-1] - rank)
        slopes = pad((kept == values[..., :rank]).to(m.dtype), dropped)
        return Spectrum(left, values, right, pad(kept, dropped), slopes, member)

    return projected(m, truncated)


def _has_rank(m: Tensor, rank: int) -> Tensor:
    finite = m.isfinite().all(dim=(-2, -1))
    return finite & (torch.linalg.matrix_rank(m.nan_to_num(0, 0, 0), rtol=rounding(m)) == rank)
