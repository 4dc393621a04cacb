"""Covariances in factored form, so that none needs a p × p matrix.

Each object holds a stack of c covariances: one for each class, or a single one. Vectors come in as
(n, 1, p), and every covariance of the stack acts on them.
"""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from torch_gmlm._support.caching import cached
from torch_gmlm._support.checks import has_values
from torch_gmlm._support.errors import InputError
from torch_gmlm.multilinear import KroneckerSum


class Covariance(ABC):
    log_det: Tensor

    @abstractmethod
    def times(self, v: Tensor) -> Tensor:
        """Σ v, of shape (n, c, p)."""

    @abstractmethod
    def solve(self, v: Tensor) -> Tensor:
        """Σ⁻¹ v, of shape (n, c, p)."""

    @abstractmethod
    def draw(self, count: int, generator: torch.Generator | None) -> Tensor:
        """Normal vectors with mean zero, of shape (count, c, p)."""

    def forms(self, v: Tensor) -> Tensor:
        """vᵀ Σ⁻¹ v, of shape (n, c)."""
        return (self.solve(v) * v).sum(-1)


class Kronecker(Covariance):
    """The inverse of a Kronecker product, whose groups are the stack."""

    def __init__(self, omega: KroneckerSum) -> None:
        self._omega = omega
        self._root = KroneckerSum([cholesky(m, mode) for mode, m in enumerate(omega.factors)])
        diagonal = self._root.diagonal()
        self._stack, self._sites = diagonal.shape
        self.log_det = -2 * diagonal.log().sum(-1)

    @cached
    def _inverse_root(self) -> KroneckerSum:
        return self._root.map(triangular_inverse)

    def times(self, v: Tensor) -> Tensor:
        return self._inverse_root.transpose()(self._inverse_root(v.expand(-1, self._stack, -1)))

    def solve(self, v: Tensor) -> Tensor:
        return self._omega(v.expand(-1, self._stack, -1))

    def draw(self, count: int, generator: torch.Generator | None) -> Tensor:
        noise = self.log_det.new_empty(count, self._stack, self._sites).normal_(generator=generator)
        return self._inverse_root.transpose()(noise)


class Spiked(Covariance):
    """scale × base + Σ_i u_i u_iᵀ, inverted by Woodbury's identity.

    `base` is a single covariance, the `spikes` u are (c, r, p), and `scale` is (c,).
    """

    def __init__(self, base: Covariance, spikes: Tensor, scale: Tensor) -> None:
        self._base, self._spikes, self._scale = base, spikes, scale[:, None]
        solved = base.solve(spikes.flatten(0, 1)[:, None]).reshape(spikes.shape)
        solved = solved / scale[:, None, None]
        root = torch.linalg.cholesky(solved @ spikes.mT + torch.eye(spikes.shape[1]).to(spikes))
        self._correction = torch.linalg.solve_triangular(root, solved, upper=False)
        of_spikes = 2 * root.diagonal(dim1=-2, dim2=-1).log().sum(-1)
        self.log_det = base.log_det + spikes.shape[-1] * scale.log() + of_spikes

    def times(self, v: Tensor) -> Tensor:
        return self._base.times(v) * self._scale + _combined(_inner(v, self._spikes), self._spikes)

    def solve(self, v: Tensor) -> Tensor:
        correction = _combined(_inner(v, self._correction), self._correction)
        return self._base.solve(v) / self._scale - correction

    def forms(self, v: Tensor) -> Tensor:
        return self._base.forms(v) / self._scale.mT - _inner(v, self._correction).square().sum(-1)

    def draw(self, count: int, generator: torch.Generator | None) -> Tensor:
        noise = self._spikes.new_empty(count, *self._spikes.shape[:2]).normal_(generator=generator)
        of_base = self._base.draw(count, generator) * self._scale.sqrt()
        return of_base + _combined(noise, self._spikes)


def _inner(v: Tensor, rows: Tensor) -> Tensor:
    return torch.einsum("np,crp->ncr", v[:, 0], rows)


def _combined(coefficients: Tensor, rows: Tensor) -> Tensor:
    return torch.einsum("ncr,crp->ncp", coefficients, rows)


def cholesky(omega: Tensor, mode: int) -> Tensor:
    root, failed = torch.linalg.cholesky_ex(omega)
    if has_values(failed) and failed.any() and omega.isfinite().all():
        raise InputError(
            f"omegas[{mode}] is not positive definite; call project_() after each optimizer step"
        )
    return root


def triangular_inverse(root: Tensor) -> Tensor:
    identity = torch.eye(root.shape[-1], dtype=root.dtype, device=root.device)
    return torch.linalg.solve_triangular(root, identity, upper=False)
