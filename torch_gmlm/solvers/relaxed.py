"""Closed-form estimates of the normal model with its three relaxations.

Each class holds one step, and takes the step before it. A step's decomposition serves every value
of the settings that come later, so trying many settings costs little more than a few fits:

    Standardised → LeastSquares → Whitened (shrinkage) → Shrunk (kronecker_weight)
"""

import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_gmlm._support.chunks import in_chunks
from torch_gmlm.multilinear import kron, multi_mode_product, unfold
from torch_gmlm.solvers.covariance import Spectrum
from torch_gmlm.solvers.regression import solve_gram
from torch_gmlm.solvers.whitening import (
    kronecker_whitening,
    level_scales,
    outer,
    principal_axes,
    whiten,
)

# The variance, in standardised units, of residuals that are all zero.
_LEAST_VARIANCE = 1e-12
_DESCENT_STEPS = 500


class Standardised:
    """Weighted samples, centred, and with each level of each mode on a common scale."""

    def __init__(self, x: Tensor, weights: Tensor) -> None:
        self.count = float(weights.sum())
        self.weights = weights / self.count
        # Through x[0], so that a constant entry centres to exactly zero.
        centred = x - x[0]
        offset = torch.tensordot(self.weights, centred, 1)
        self.mean = x[0] + offset
        self.scales = level_scales(centred.sub_(offset), self.weights)
        self.x = centred.div_(outer(self.scales))

    def __call__(self, x: Tensor) -> Tensor:
        return (x - self.mean).div_(outer(self.scales))


class LeastSquares:
    """The unrestricted regression of x on f (n, m)."""

    def __init__(self, sample: Standardised, f: Tensor) -> None:
        self.sample = sample
        x, weights = sample.x.flatten(1), sample.weights[:, None]
        self.f_mean = f[0] + sample.weights @ (f - f[0])
        self._f = f = f - self.f_mean
        self.gram = (f * weights).mT @ f
        slopes = solve_gram(self.gram, x.mT @ (f * weights)).mT
        self.slopes = slopes.reshape(-1, *sample.mean.shape)

    def residuals(self) -> Tensor:
        """A new tensor, with the roots of the weights, so that its scatter is a covariance."""
        x, roots = self.sample.x, self.sample.weights.sqrt()[:, None]
        residuals = torch.addmm(x.flatten(1), self._f, self.slopes.flatten(1), alpha=-1)
        return residuals.mul_(roots).view_as(x)


class Whitened:
    """The regression in coordinates where the Kronecker part of the covariance is the identity."""

    def __init__(self, regression: LeastSquares, shrinkage: Sequence[float]) -> None:
        self.regression, self.shape = regression, regression.sample.mean.shape
        residuals = regression.residuals()
        self.matrices = kronecker_whitening(residuals, shrinkage)
        residuals = in_chunks(self, residuals, out=residuals.flatten(1))
        squares = float(residuals.norm()) ** 2
        size = math.sqrt(squares / residuals.shape[1] + _LEAST_VARIANCE)
        self.matrices[0] = self.matrices[0] / size
        self.residuals, self.trace = residuals.div_(size), squares / size**2
        self.slopes = self(regression.slopes)
        self._axes: dict[int, tuple[Tensor, Tensor]] = {}

    def __call__(self, standardised: Tensor) -> Tensor:
        return whiten(standardised, self.matrices).flatten(1)

    def principal_axes(self, rank: int) -> tuple[Tensor, Tensor]:
        if rank not in self._axes:
            self._axes[rank] = principal_axes(self.residuals, rank)
        return self._axes[rank]

    def transforms(self) -> list[Tensor]:
        """For each mode, the matrix that takes a centred x to these coordinates."""
        matrices = (m.diag() if m.ndim == 1 else m for m in self.matrices)
        return [m / scale for m, scale in zip(matrices, self.regression.sample.scales, strict=True)]


class Shrunk:
    """The covariance `weight` × its Kronecker part + (1 − `weight`) × that of the sample.

    The sample's is kept up to `rank`. The methods give the slope (m, …) of the natural parameter.
    """

    def __init__(self, whitened: Whitened, weight: float, rank: int) -> None:
        self.whitened = whitened
        rows, weight = whitened.residuals, weight if rank else 1
        values, axes = whitened.principal_axes(rank) if weight < 1 else (rows[0, :0], rows[:0])
        self.covariance = Spectrum.shrunk(values, axes, whitened.trace, rows.new_tensor(weight))
        self.free_slope = self.covariance.power(whitened.slopes, -1)

    def tucker(self, ranks: Sequence[int]) -> tuple[Tensor, list[Tensor]]:
        """The core (m, *ranks), and orthonormal factors (p_k, r_k), of a slope of these ranks."""
        factors = [
            torch.eye(size).to(axes) if rank == size else first_rows(axes, rank).mT
            for size, rank, axes in zip(self.whitened.shape, ranks, self._mode_axes, strict=True)
        ]

        def projected(rows: Tensor) -> Tensor:
            tensors = rows.unflatten(1, self.whitened.shape)
            return multi_mode_product(tensors, [m.mT for m in factors]).flatten(1)

        if all(rank >= len(axes) for rank, axes in zip(ranks, self._mode_axes, strict=True)):
            return projected(self.free_slope).unflatten(1, ranks), factors
        covariance = self.covariance
        if len(covariance.axes):
            covariance = Spectrum(covariance.scale, *principal_axes(projected(covariance.spikes)))
        return covariance.power(projected(self.whitened.slopes), -1).unflatten(1, ranks), factors

    def kronecker(self, f_shape: Sequence[int]) -> list[Tensor]:
        """The factors (p_k, q_k) of the most likely slope that is one Kronecker product."""
        gram, slopes = self.whitened.regression.gram, self.whitened.slopes
        factors = _nearest_kronecker(self.free_slope, self.whitened.shape, f_shape)
        descent = torch.optim.LBFGS(
            [m.requires_grad_() for m in factors],
            max_iter=_DESCENT_STEPS,
            tolerance_change=0,
            line_search_fn="strong_wolfe",
        )

        def loss() -> Tensor:
            descent.zero_grad()
            slope = kron(factors).mT
            value = (gram @ slope * (self.covariance.power(slope, 1) / 2 - slopes)).sum()
            value.backward()
            return value

        descent.step(loss)
        return [m.detach() for m in factors]

    @property
    def slope_ranks(self) -> list[int]:
        """The ranks at which `tucker` gives the free slope."""
        return [max(len(axes), 1) for axes in self._mode_axes]

    @functools.cached_property
    def _mode_axes(self) -> list[Tensor]:
        """The higher-order SVD of the free slope, weighted by how much each part of f varies."""
        values, vectors = torch.linalg.eigh(self.whitened.regression.gram)
        effects = (vectors * values.clamp(min=0).sqrt()).mT @ self.free_slope
        tensors = effects.unflatten(1, self.whitened.shape)
        return [principal_axes(unfold(tensors, k).mT)[1] for k in range(tensors.ndim - 1)]


def first_rows(rows: Tensor, count: int) -> Tensor:
    """With rows of zeros, if there are too few."""
    return pad(rows, (0, 0, 0, count - len(rows)))


def _nearest_kronecker(slope: Tensor, shape: Sequence[int], f_shape: Sequence[int]) -> list[Tensor]:
    """Van Loan and Pitsianis: with each (p_k, q_k) joined into one mode, it is of rank one."""
    order = len(shape)
    pairs = slope.reshape(*f_shape, *shape).permute(
        [a for k in range(order) for a in (order + k, k)]
    )
    joined = pairs.reshape(1, *(p * q for p, q in zip(shape, f_shape, strict=True)))
    leading = [first_rows(principal_axes(unfold(joined, k).mT)[1], 1) for k in range(order)]
    size = multi_mode_product(joined, leading).reshape(())
    leading[0] = leading[0] * size.sign()
    return [
        (m * size.abs() ** (1 / order)).reshape(p, q).contiguous()
        for m, p, q in zip(leading, shape, f_shape, strict=True)
    ]
