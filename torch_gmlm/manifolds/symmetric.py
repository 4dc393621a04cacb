"""Symmetric matrices, with or without a pattern."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm._support.checks import check_count, has_values
from torch_gmlm._support.errors import InputError
from torch_gmlm.manifolds.base import Manifold, for_each_matrix, margin_below
from torch_gmlm.manifolds.spectral import Spectrum, projected
from torch_gmlm.multilinear import symmetric_part


@dataclass(frozen=True)
class Symmetric(Manifold):
    """Symmetric matrices."""

    is_cone = True

    def project(self, m: Tensor) -> Tensor:
        return self.project_tangent(m, m)

    def dim(self, shape: Sequence[int]) -> int:
        size = self._square_size(shape)
        return size * (size + 1) // 2

    def tangent_basis(self, m: Tensor) -> Tensor:
        is_free = self.project_tangent(m, m.new_ones(m.shape[-2:]))
        rows, columns = is_free.triu().nonzero().unbind(1)
        units = m.new_zeros(len(rows), *is_free.shape)
        numbers = torch.arange(len(rows), device=m.device)
        units[numbers, rows, columns] = units[numbers, columns, rows] = 1
        return for_each_matrix(units / torch.linalg.matrix_norm(units, keepdim=True), m)

    def project_tangent(self, m: Tensor, direction: Tensor) -> Tensor:
        self.dim(m.shape)
        return symmetric_part(direction)


@dataclass(frozen=True)
class PositiveDefinite(Symmetric):
    """Symmetric positive definite matrices. The set is open: eigenvalues stop at a margin."""

    def project(self, m: Tensor) -> Tensor:
        m = super().project(m)
        # A margin relative to each diagonal entry holds in any units of the rows and columns.
        lowered = m.detach().clone()
        lowered.diagonal(dim1=-2, dim2=-1).mul_(1 - margin_below(m.new_ones(1)))
        is_outside = torch.linalg.cholesky_ex(lowered).info != 0
        if has_values(m) and not is_outside.any():
            return m
        return torch.where(is_outside[..., None, None], projected(m, _raised, symmetric=True), m)

    def contains(self, m: Tensor) -> Tensor:
        return Symmetric().contains(m) & (torch.linalg.cholesky_ex(m).info == 0)


@dataclass(frozen=True)
class Band(Symmetric):
    """Symmetric matrices that are zero outside a band around the diagonal.

    Args:
        width: how many places off the diagonal an entry may be and not be zero. `Band(0)` is
            diagonal, and `Band(1)` is tridiagonal.
        zero_diagonal: whether the diagonal is zero too, which needs a `width` of at least 1. By
            default the diagonal is free.

    Example:
        >>> import torch
        >>> from torch_gmlm import manifolds
        >>> manifolds.Band(1).project(torch.ones(3, 3))
        tensor([[1., 1., 0.],
                [1., 1., 1.],
                [0., 1., 1.]])
    """

    width: int
    zero_diagonal: bool = False

    def __post_init__(self) -> None:
        width = check_count("width", self.width, least=1 if self.zero_diagonal else 0)
        object.__setattr__(self, "width", width)

    def dim(self, shape: Sequence[int]) -> int:
        size = self._square_size(shape)
        if self.zero_diagonal and size == 1:
            raise InputError(f"{self!r} leaves nothing of a 1 × 1 matrix")
        width = min(self.width, size - 1)
        return (2 * size - width) * (width + 1) // 2 - size * self.zero_diagonal

    def project_tangent(self, m: Tensor, direction: Tensor) -> Tensor:
        band = super().project_tangent(m, direction).tril(self.width).triu(-self.width)
        return band.tril(-1) + band.triu(1) if self.zero_diagonal else band


@dataclass(frozen=True)
class ScaledIdentity(Manifold):
    """Positive multiples of the identity. The set is open, so the multiple stops at a margin."""

    is_cone = True

    def project(self, m: Tensor) -> Tensor:
        scale = m.diagonal(dim1=-2, dim2=-1).mean(dim=-1, keepdim=True)
        return torch.maximum(scale, margin_below(m.flatten(-2))).unsqueeze(-1) * self._identity(m)

    def dim(self, shape: Sequence[int]) -> int:
        self._square_size(shape)
        return 1

    def tangent_basis(self, m: Tensor) -> Tensor:
        return for_each_matrix(self._identity(m)[None] / m.shape[-1] ** 0.5, m)

    def _identity(self, m: Tensor) -> Tensor:
        return torch.eye(self._square_size(m.shape), dtype=m.dtype, device=m.device)


def _raised(m: Tensor) -> Spectrum:
    values, vectors = torch.linalg.eigh(m)
    missing = (margin_below(values) - values).clamp(min=0)
    member = symmetric_part(m + (vectors * missing.unsqueeze(-2)) @ vectors.mT)
    mapped = torch.maximum(values, margin_below(values))
    return Spectrum(vectors, values, vectors.mT, mapped, (missing == 0).to(m.dtype), member)
