"""Covariances in factored form, so that none needs a p × p matrix, and the normal density.

Each object holds a stack of covariances, whose axes may be groups, classes or the candidates of a
search. Vectors are the rows of a tensor (…, n, p), whose leading axes broadcast against the stack.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm._support.caching import cached
from torch_gmlm._support.checks import has_values
from torch_gmlm._support.errors import InputError
from torch_gmlm.multilinear import KroneckerSum


def log_density(forms: Tensor, log_det: Tensor, sites: int) -> Tensor:
    """That of a normal vector, from its squared Mahalanobis distance to the mean."""
    return (forms + (log_det + sites * math.log(2 * math.pi))) / -2


def log_ratios(x: Tensor, means: Tensor, solved_means: Tensor) -> Tensor:
    """The log-density of each x under each mean, less that under a mean of zero: (…, means, n)."""
    return solved_means @ x.mT - (solved_means * means).sum(-1, keepdim=True) / 2


def kronecker_log_det(roots: Sequence[Tensor]) -> Tensor:
    """That of the covariance, from a Cholesky factor of each factor of its inverse."""
    logs = [root.diagonal(dim1=-2, dim2=-1).log().mean(-1) for root in roots]
    return -2 * math.prod([root.shape[-1] for root in roots]) * sum(logs[1:], logs[0])


class Covariance(ABC):
    log_det: Tensor

    @abstractmethod
    def times(self, v: Tensor) -> Tensor:
        """Σ v."""

    @abstractmethod
    def solve(self, v: Tensor) -> Tensor:
        """Σ⁻¹ v."""

    @abstractmethod
    def forms(self, v: Tensor) -> Tensor:
        """vᵀ Σ⁻¹ v, of shape (…, n)."""

    @abstractmethod
    def draw(self, count: int, generator: torch.Generator | None) -> Tensor:
        """Normal vectors with mean zero."""

    def log_density(self, residuals: Tensor) -> Tensor:
        return log_density(self.forms(residuals), self.log_det[..., None], residuals.shape[-1])

    def _noise(self, count: int, size: int, generator: torch.Generator | None) -> Tensor:
        noise = self.log_det.new_empty(count, *self.log_det.shape, size)
        return noise.normal_(generator=generator).movedim(0, -2)


class Diagonal(Covariance):
    def __init__(self, variances: Tensor) -> None:
        self._variances, self.log_det = variances.unsqueeze(-2), variances.log().sum(-1)

    def times(self, v: Tensor) -> Tensor:
        return v * self._variances

    def solve(self, v: Tensor) -> Tensor:
        return v / self._variances

    def forms(self, v: Tensor) -> Tensor:
        return (self._variances.reciprocal() @ v.square().mT).squeeze(-2)

    def draw(self, count: int, generator: torch.Generator | None) -> Tensor:
        return self._noise(count, self._variances.shape[-1], generator) * self._variances.sqrt()


class Kronecker(Covariance):
    """The inverse of the Kronecker product of `omegas`, each of shape (…, p_k, p_k)."""

    def __init__(self, omegas: Sequence[Tensor]) -> None:
        self._omegas, self._roots = omegas, [_cholesky(m, mode) for mode, m in enumerate(omegas)]
        self.log_det = kronecker_log_det(self._roots)

    @classmethod
    def of(cls, omega: KroneckerSum) -> "Kronecker":
        """Its groups are the stack. A sum has no factored root, so it is taken as one matrix."""
        return cls([m[0] for m in omega.factors] if omega.terms == 1 else [omega.dense])

    @classmethod
    def cross_entropy(cls, omega: KroneckerSum, sigmas: Sequence[Tensor]) -> Tensor:
        """The mean loss under `omega` of vectors whose covariance is the product of `sigmas`."""
        traces = [(m * s).sum((-2, -1)) for m, s in zip(omega.factors, sigmas, strict=True)]
        sites = math.prod([sigma.shape[-1] for sigma in sigmas])
        return -log_density(torch.stack(traces).prod(0).sum(0), cls.of(omega).log_det, sites).mean()

    @cached
    def _inverse_roots(self) -> list[Tensor]:
        return [triangular_inverse(root) for root in self._roots]

    def times(self, v: Tensor) -> Tensor:
        return self._colour(_product(self._inverse_roots, v))

    def solve(self, v: Tensor) -> Tensor:
        return _product(self._omegas, v)

    def forms(self, v: Tensor) -> Tensor:
        return _product([root.mT for root in self._roots], v).square().sum(-1)

    def draw(self, count: int, generator: torch.Generator | None) -> Tensor:
        sites = math.prod([root.shape[-1] for root in self._roots])
        return self._colour(self._noise(count, sites, generator))

    def _colour(self, white: Tensor) -> Tensor:
        return _product([m.mT for m in self._inverse_roots], white)


class Spiked(Covariance):
    """scale × base + Σ_i u_i u_iᵀ, where the `spikes` u are (…, r, p) and `scale` is (…).

    By Woodbury's identity, its inverse is base⁻¹ / scale − Σ_i w_i d_i d_iᵀ, for some weights w
    and directions d.
    """

    def __init__(self, base: Covariance, spikes: Tensor, scale: Tensor) -> None:
        self.base, self.spikes, self.scale = base, spikes, scale

    @cached
    def _inverse(self) -> tuple[Tensor, Tensor, Tensor]:
        """The directions, the weights (…, 1, r), and the factors by which the determinant grows."""
        spikes = self.spikes
        solved = self.base.solve(spikes) / self.scale[..., None, None]
        root = torch.linalg.cholesky(solved @ spikes.mT + torch.eye(spikes.shape[-2]).to(spikes))
        growths = root.diagonal(dim1=-2, dim2=-1).square()
        directions = torch.linalg.solve_triangular(root, solved, upper=False)
        return directions, torch.ones_like(growths).unsqueeze(-2), growths

    @cached
    def log_det(self) -> Tensor:
        directions, _, growths = self._inverse
        return self.base.log_det + directions.shape[-1] * self.scale.log() + growths.log().sum(-1)

    def times(self, v: Tensor) -> Tensor:
        return self.base.times(v) * self.scale[..., None, None] + v @ self.spikes.mT @ self.spikes

    def solve(self, v: Tensor) -> Tensor:
        directions, weights, _ = self._inverse
        correction = (v @ directions.mT * weights) @ directions
        return self.base.solve(v) / self.scale[..., None, None] - correction

    def forms(self, v: Tensor) -> Tensor:
        directions, weights, _ = self._inverse
        correction = (weights @ (directions @ v.mT).square()).squeeze(-2)
        return self.base.forms(v) / self.scale[..., None] - correction

    def draw(self, count: int, generator: torch.Generator | None) -> Tensor:
        of_spikes = self._noise(count, self.spikes.shape[-2], generator) @ self.spikes
        return self.base.draw(count, generator) * self.scale[..., None, None].sqrt() + of_spikes


class Spectrum(Spiked):
    """scale × I + axesᵀ diag(excess) axes. Its axes (r, p) are orthonormal, and serve the stack."""

    def __init__(self, scale: Tensor, excess: Tensor, axes: Tensor) -> None:
        self.base, self.scale = Diagonal(axes.new_ones(axes.shape[1])), scale
        self.excess, self.axes = excess, axes

    @cached
    def _inverse(self) -> tuple[Tensor, Tensor, Tensor]:
        growths = 1 + self.excess / self.scale[..., None]
        return self.axes, ((1 - 1 / growths) / self.scale[..., None]).unsqueeze(-2), growths

    @classmethod
    def shrunk(cls, values: Tensor, axes: Tensor, trace: float, weight: Tensor) -> "Spectrum":
        """weight × I + (1 − weight) × a matrix of which the leading eigenpairs are given.

        Its other eigenvalues are replaced by their mean.
        """
        others = axes.shape[1] - len(axes)
        floor = max(trace - float(values.sum()), 0) / others if others else 0.0
        excess = (1 - weight[..., None]) * (values - floor).clamp(min=0)
        return cls(weight + (1 - weight) * floor, excess, axes)

    @cached
    def spikes(self) -> Tensor:
        return self.axes * self.excess.sqrt()[..., None]

    def power(self, v: Tensor, exponent: float) -> Tensor:
        """Multiply the rows of `v` by a power of the matrix, which must be a single one."""
        scale = float(self.scale)
        if scale == 1 and not len(self.axes):
            return v
        change = (scale + self.excess) ** exponent - scale**exponent
        return torch.addmm(v, v @ self.axes.mT * change, self.axes, beta=scale**exponent)


def _product(factors: Sequence[Tensor], v: Tensor) -> Tensor:
    """The stack becomes the groups of a `KroneckerSum`."""
    stack = torch.broadcast_shapes(factors[0].shape[:-2], v.shape[:-2])

    def flat(m: Tensor) -> Tensor:
        return m.expand(*stack, -1, -1).reshape(math.prod(stack), *m.shape[-2:])

    product = KroneckerSum([flat(m)[None] for m in factors])(flat(v).transpose(0, 1))
    return product.transpose(0, 1).reshape(*stack, *v.shape[-2:])


def _cholesky(omega: Tensor, mode: int) -> Tensor:
    root, failed = torch.linalg.cholesky_ex(omega)
    if has_values(failed) and failed.any() and omega.isfinite().all():
        raise InputError(
            f"omegas[{mode}] is not positive definite; call project_() after each optimizer step"
        )
    return root


def triangular_inverse(root: Tensor) -> Tensor:
    identity = torch.eye(root.shape[-1], dtype=root.dtype, device=root.device)
    return torch.linalg.solve_triangular(root, identity, upper=False)
