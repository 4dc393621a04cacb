"""An affine set of matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm._support.checks import as_tensor, check_finite
from torch_gmlm._support.errors import InputError
from torch_gmlm.manifolds.base import Manifold, for_each_matrix
from torch_gmlm.multilinear import column_basis


@dataclass(frozen=True, eq=False, repr=False)
class Affine(Manifold):
    """The matrices that are `offset` plus any linear combination of `directions`.

    Args:
        directions: one matrix of shape (p, q), or several of shape (d, p, q). They need not be
            linearly independent.
        offset: a matrix of shape (p, q). The default is zero, which makes the set a linear
            subspace.

    Example:
        The one-parameter Ising model has Ω = θA + I/2, for a known adjacency matrix A.

        >>> import torch
        >>> from torch_gmlm import manifolds
        >>> adjacency = torch.tensor([[0.0, 1.0], [1.0, 0.0]])
        >>> line = manifolds.Affine(adjacency, offset=torch.eye(2) / 2)
        >>> line.project(torch.tensor([[9.0, 1.0], [3.0, 9.0]]))
        tensor([[0.5000, 2.0000],
                [2.0000, 0.5000]])
    """

    directions: Tensor
    offset: Tensor | None = None

    _basis = _origin = torch.empty(0)

    def __post_init__(self) -> None:
        given = self.directions
        if isinstance(given, list | tuple):
            given = torch.stack([as_tensor("directions", m) for m in given])
        directions = as_tensor("directions", given).detach().to("cpu", torch.float64)
        offset = torch.zeros(directions.shape[-2:]) if self.offset is None else self.offset
        offset = as_tensor("offset", offset).detach().to(directions)
        if directions.ndim not in (2, 3) or offset.shape != directions.shape[-2:]:
            raise InputError(
                f"directions {tuple(directions.shape)} must be (p, q) or (d, p, q), with an "
                f"offset of shape (p, q), not {tuple(offset.shape)}"
            )
        check_finite("directions", directions)
        check_finite("offset", offset)
        basis = column_basis(directions.reshape(-1, offset.numel()).mT).mT
        origin = offset - (basis @ offset.flatten() @ basis).reshape(offset.shape)
        vars(self).update(
            directions=directions,
            offset=offset,
            _basis=basis.unflatten(1, offset.shape),
            _origin=origin,
            is_cone=bool(origin.norm() <= 1e-12 * offset.norm()),
            is_spherical=not len(basis),
        )

    def project(self, m: Tensor) -> Tensor:
        return self._origin.to(m) + self.project_tangent(m, m)

    def dim(self, shape: Sequence[int]) -> int:
        if tuple(shape[-2:]) != self._origin.shape:
            raise InputError(f"{self!r} has no matrices of shape {tuple(shape[-2:])}")
        return len(self._basis)

    def tangent_basis(self, m: Tensor) -> Tensor:
        self.dim(m.shape)
        return for_each_matrix(self._basis.to(m), m)

    def __repr__(self) -> str:
        dim, rows, columns = self._basis.shape
        return f"Affine(<dimension {dim} among {rows} × {columns} matrices>)"
