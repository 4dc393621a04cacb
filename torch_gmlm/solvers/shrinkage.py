"""How far to shrink each mode's covariance in the normal family, and toward what."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm.multilinear import mode_scatter
from torch_gmlm.solvers.regression import Regression
from torch_gmlm.solvers.whitening import shrunk_whitening, whiten

_LEAST = 1e-3
_ROUNDS = 2
# Residual degrees of freedom for each site, between which the weights fade to zero.
_FEW, _PLENTY = 1, 3


@dataclass(frozen=True)
class Shrinkage:
    """Mode k's covariance moves by `weights[k]` toward a multiple of diag(`variances[k]`)."""

    weights: Sequence[float]
    variances: Sequence[Tensor]

    def apply(self, covariance: Tensor, mode: int) -> Tensor:
        variances = self.variances[mode]
        target = (covariance.diagonal() / variances).mean() * variances.diag()
        return torch.lerp(covariance, target, self.weights[mode])

    def adjoint(self, omega: Tensor, mode: int) -> Tensor:
        """For each Ω of a batch, the matrix A with tr(A S) = tr(Ω apply(S)) for every S."""
        variances = self.variances[mode]
        sizes = (omega.diagonal(dim1=-2, dim2=-1) * variances).mean(-1, keepdim=True)
        return torch.lerp(omega, (sizes / variances).diag_embed(), self.weights[mode])


def faded_weights(data: Regression, variances: Sequence[Tensor]) -> list[float]:
    """The estimated weights, which fade as n grows, so that a large sample gets the exact maximum.

    A singular mode needs its weight at any n.
    """
    freedom = data.freedom / math.prod(data.shape)
    share = (_PLENTY - freedom) / (_PLENTY - _FEW)
    shares = [
        1.0 if is_singular(mode_scatter(data.noise, mode)) else min(max(share, 0.0), 1.0)
        for mode in range(len(data.shape))
    ]
    if not any(shares):
        return shares
    return [s * w for s, w in zip(shares, estimated_weights(data, variances), strict=True)]


def estimated_weights(data: Regression, variances: Sequence[Tensor]) -> list[float]:
    """Ledoit and Wolf's weight for each mode, with the other modes whitened as the fit does it."""
    modes = range(len(data.shape))
    noise, weights = whiten(data.noise, [v.rsqrt() for v in variances]), [0.0 for _ in modes]
    matrices = [torch.ones_like(v) for v in variances]
    for mode in [k for k in modes if data.shape[k] > 1] * _ROUNDS:
        white = whiten(noise, matrices, skip=mode)
        scatter = mode_scatter(white, mode)
        weights[mode] = max(_ledoit_wolf(white, scatter, mode), _LEAST)
        matrices[mode] = shrunk_whitening(scatter, weights[mode])
    return weights


def is_singular(covariance: Tensor) -> bool:
    """Whether some feature is, up to rounding, a combination of the others, in whatever units."""
    root, failed = torch.linalg.cholesky_ex(covariance)
    return bool(failed) or bool((root.diagonal().square() < 1e-11 * covariance.diagonal()).any())


def _ledoit_wolf(samples: Tensor, scatter: Tensor, mode: int) -> float:
    """The scatter's sampling error, as a share of its distance from a multiple of the identity.

    Whole samples count as the independent units, and not fibres: that the fibres of one sample are
    independent is the very assumption that few samples cannot check.
    """
    n, size = len(samples), len(scatter)
    fibres = samples.movedim(mode + 1, 1).reshape(n, size, -1)
    # ‖A Aᵀ‖ = ‖Aᵀ A‖, so take whichever is smaller.
    each = fibres @ fibres.mT if size <= fibres.shape[2] else fibres.mT @ fibres
    error = each.square().sum() - scatter.square().sum() / n
    distance = scatter.square().sum() - scatter.trace() ** 2 / size
    return float(error / distance) if distance > error.clamp(min=0) else 1.0
