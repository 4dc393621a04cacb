"""Matrices of constant norm: orthonormal columns, and the unit sphere."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.manifolds.base import Manifold, outer_products
from torch_gmlm.manifolds.spectral import Spectrum, projected
from torch_gmlm.multilinear import symmetric_part


@dataclass(frozen=True)
class Stiefel(Manifold):
    """Matrices with orthonormal columns."""

    is_spherical = True

    def project(self, m: Tensor) -> Tensor:
        self.dim(m.shape)
        return projected(m, _polar)

    def dim(self, shape: Sequence[int]) -> int:
        rows, columns = shape[-2:]
        if columns > rows:
            raise InputError(f"a {rows} × {columns} matrix cannot have orthonormal columns")
        return rows * columns - columns * (columns + 1) // 2

    def tangent_basis(self, m: Tensor) -> Tensor:
        """Find the rotations among the columns, and the moves of one column out of their span.

        Args:
            m: members of the set, of shape (…, p, q).

        Returns:
            An orthonormal basis of the tangent space at each, of shape (…, dim, p, q).
        """
        columns = m.shape[-1]
        identity = torch.eye(columns, dtype=m.dtype, device=m.device)
        first, second = torch.triu_indices(columns, columns, 1)
        inside = outer_products(m, identity)
        rotations = (inside[..., first, second, :, :] - inside[..., second, first, :, :]) / 2**0.5
        complement = torch.linalg.svd(m)[0][..., columns:]
        return torch.cat([rotations, outer_products(complement, identity).flatten(-4, -3)], dim=-3)

    def project_tangent(self, m: Tensor, direction: Tensor) -> Tensor:
        return direction - m @ symmetric_part(m.mT @ direction)


@dataclass(frozen=True)
class Orthogonal(Stiefel):
    """Square matrices with orthonormal columns."""

    def dim(self, shape: Sequence[int]) -> int:
        self._square_size(shape)
        return super().dim(shape)


@dataclass(frozen=True)
class SpecialOrthogonal(Orthogonal):
    """Rotations: orthogonal matrices of determinant 1."""

    def project(self, m: Tensor) -> Tensor:
        self.dim(m.shape)
        return projected(m, _rotation)


def _polar(m: Tensor) -> Spectrum:
    return _with_unit_values(*torch.linalg.svd(m, full_matrices=False))


def _rotation(m: Tensor) -> Spectrum:
    left, values, right = torch.linalg.svd(m)
    # A reflection is undone at least cost along the weakest singular direction.
    sign = torch.linalg.det(left @ right).sign().unsqueeze(-1)
    signs = torch.cat([torch.ones_like(values[..., :-1]), sign], dim=-1)
    return _with_unit_values(left * signs.unsqueeze(-2), values * signs, right)


def _with_unit_values(left: Tensor, values: Tensor, right: Tensor) -> Spectrum:
    ones = torch.ones_like(values)
    return Spectrum(left, values, right, ones, 0 * ones, left @ right)


@dataclass(frozen=True)
class Sphere(Manifold):
    """Matrices of Frobenius norm 1. For one column, that is the unit sphere."""

    is_spherical = True

    def project(self, m: Tensor) -> Tensor:
        largest = m.abs().amax(dim=(-2, -1), keepdim=True)
        m = torch.where(largest > 0, m / largest, 1)  # all members are equally near to zero
        return m / torch.linalg.matrix_norm(m, keepdim=True)

    def dim(self, shape: Sequence[int]) -> int:
        return math.prod(shape[-2:]) - 1

    def tangent_basis(self, m: Tensor) -> Tensor:
        column = m.flatten(-2).unsqueeze(-1)
        return Stiefel().tangent_basis(column)[..., 0].unflatten(-1, m.shape[-2:])

    def project_tangent(self, m: Tensor, direction: Tensor) -> Tensor:
        return direction - m * (m * direction).sum(dim=(-2, -1), keepdim=True)
