"""The scale of each level of each mode, so that a fit does not depend on the units of x."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm.manifolds import (
    Band,
    Euclidean,
    FixedRank,
    FullRank,
    Manifold,
    PositiveDefinite,
    Symmetric,
)
from torch_gmlm.solvers.factors import Constraints, Estimate
from torch_gmlm.solvers.regression import Regression
from torch_gmlm.solvers.whitening import level_scales, outer

# Sets that keep their members when a level changes its unit, which scales a row of β, and both a
# row and a column of Ω.
UNIT_FREE_BETA = (Euclidean, FullRank, FixedRank)
_UNIT_FREE_OMEGA = (*UNIT_FREE_BETA, Symmetric, PositiveDefinite, Band)

_SIGNAL_SHARE = 1e-4
_MAX_SWEEPS, _TOLERANCE = 500, 1e-13


@dataclass(frozen=True)
class Units:
    """Dividing x by the outer product of `scales` leaves its levels with the given `variances`.

    Both hold a vector (p_k,) for each mode. A mode whose manifolds tie its levels to a common unit
    is not rescaled, and its variances count as equal if it is Ω's manifold that ties them.
    """

    scales: Sequence[Tensor]
    variances: Sequence[Tensor]

    @classmethod
    def of(cls, data: Regression, constraints: Constraints) -> "Units":
        found = _level_variances(data)
        sizes = [v.log().mean().exp() for v in found]
        scales, variances, free = [], [], []
        for mode, (beta, omega) in enumerate(
            zip(constraints.betas, constraints.omegas, strict=True)
        ):
            ones, relative = torch.ones_like(found[mode]), found[mode] / sizes[mode]
            is_free = type(beta) in UNIT_FREE_BETA and has_units(omega)
            scales.append(relative.sqrt() if is_free else ones)
            variances.append(relative if has_units(omega) and not is_free else ones)
            free += [mode] * is_free
        for mode in free:
            scales[mode] = scales[mode] * torch.stack(sizes).prod() ** (0.5 / len(free))
        return cls(scales, variances)

    @property
    def of_sites(self) -> Tensor:
        return outer(self.scales)

    @property
    def log_volume(self) -> float:
        """What standardising adds to the log-density of a sample."""
        return float(self.of_sites.log().sum())

    def standardised(self, data: Regression) -> Regression:
        return Regression(data.f, data.x / self.of_sites, data.noise / self.of_sites, data.removed)

    def restored(self, estimate: Estimate) -> Estimate:
        """The estimate for x, from that for the standardised x."""
        return Estimate(
            [m / s[:, None] for m, s in zip(estimate.betas, self.scales, strict=True)],
            [m / s.outer(s) for m, s in zip(estimate.omegas, self.scales, strict=True)],
        )


def has_units(omega: Manifold) -> bool:
    return type(omega) in _UNIT_FREE_OMEGA


def _level_variances(data: Regression) -> list[Tensor]:
    """The squares of the residuals' `level_scales`. A constant level gets the geometric mean."""
    # A trace of the signal gives a scale to a site that f explains exactly.
    residuals = torch.cat([data.noise, _SIGNAL_SHARE * data.x])
    squares = residuals.square().mean(0)
    # `level_scales` has local solutions, so it starts from one that is unique.
    rough = _product_fit(squares)
    weights = residuals.new_full((len(residuals),), 1 / len(residuals))
    scales = level_scales(residuals.div_(outer(rough).sqrt()), weights)
    variances = []
    for mode, (first, scale) in enumerate(zip(rough, scales, strict=True)):
        found, varies = first * scale.square(), _level_sums(squares, mode) > 0
        variances.append(found.where(varies, found[varies].log().mean().nan_to_num().exp()))
    return variances


def _product_fit(squares: Tensor) -> list[Tensor]:
    """The likeliest outer product for the variances of the sites that are not constant."""
    counts = [_level_sums((squares > 0).to(squares), mode) for mode in range(squares.ndim)]
    variances = [torch.ones_like(count) for count in counts]
    for _ in range(_MAX_SWEEPS):
        change = 0.0
        for mode, count in enumerate(counts):
            ratio = (_level_sums(squares / outer(variances), mode) / count).nan_to_num(nan=1.0)
            variances[mode] = variances[mode] * ratio
            change = max(change, float((ratio - 1).abs().max()))
        if change < _TOLERANCE:
            break
    return variances


def _level_sums(sites: Tensor, mode: int) -> Tensor:
    return sites.movedim(mode, 0).reshape(sites.shape[mode], -1).sum(1)
