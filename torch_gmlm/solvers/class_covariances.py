"""Each class's own covariance, shrunk toward the common one by a `common_weight`.

Both kinds work in the coordinates of `Whitened`. They score held-out samples z (n, p) under the
class means (classes, p) for several weights at once, up to a term that is the same for all classes.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm.multilinear import mode_scatter, multi_mode_product
from torch_gmlm.solvers.relaxed import Shrunk, Spectrum, first_rows
from torch_gmlm.solvers.whitening import outer, principal_axes, unit_trace


class LowRankByClass:
    """The class's sample covariance, kept up to `rank`."""

    def __init__(self, shrunk: Shrunk, labels: Tensor, rank: int) -> None:
        self._common, self._rank = shrunk.covariance, rank
        residuals = self._common.power(shrunk.whitened.residuals, -0.5)
        self._spectra = [
            Spectrum.of(*principal_axes(rows, rank), trace=float(rows.norm()) ** 2)
            for rows in _by_class(residuals, labels, shrunk)
        ]

    def log_likelihoods(self, z: Tensor, means: Tensor, weights: Sequence[float]) -> Tensor:
        """(weights, classes, n)."""
        z, means = self._common.power(z, -0.5), self._common.power(means, -0.5)
        weight = z.new_tensor(weights)[:, None]
        distances = z.square().sum(1) - 2 * means @ z.mT + means.square().sum(1, keepdim=True)
        columns = []
        for spectrum, mean, distance in zip(self._spectra, means, distances, strict=True):
            floor = weight + (1 - weight) * spectrum.floor
            variances = floor + (1 - weight) * spectrum.excess
            along = (spectrum.axes @ z.mT).sub_((spectrum.axes @ mean)[:, None]).square_()
            log_det = (variances / floor).log().sum(1, keepdim=True) + z.shape[1] * floor.log()
            columns.append(
                torch.addmm(distance / floor + log_det, 1 / variances - 1 / floor, along)
            )
        return torch.stack(columns, 1) / -2

    def estimate(self, weights: Sequence[float]) -> tuple[Tensor, Tensor]:
        """The multiples of the common covariance (classes,), and spikes (classes, rank, p)."""
        spectra = list(map(Spectrum.toward_identity, self._spectra, weights))
        spikes = torch.stack(
            [first_rows(self._common.power(s.spikes, 0.5), self._rank) for s in spectra]
        )
        return spikes.new_tensor([s.floor for s in spectra]), spikes


class KroneckerByClass:
    """A Kronecker product, from one round of the flip-flop that starts at the common one."""

    def __init__(self, shrunk: Shrunk, labels: Tensor) -> None:
        self._shape = shape = shrunk.whitened.shape
        classes = [
            rows.unflatten(1, shape)
            for rows in _by_class(shrunk.whitened.residuals, labels, shrunk)
        ]
        self._sizes = torch.stack([rows.square().sum() / math.prod(shape) for rows in classes])
        self._modes = [
            torch.linalg.eigh(torch.stack([unit_trace(mode_scatter(rows, k)) for rows in classes]))
            for k in range(len(shape))
        ]

    def log_likelihoods(self, z: Tensor, means: Tensor, weights: Sequence[float]) -> Tensor:
        """(weights, classes, n)."""
        columns = []
        for label, mean in enumerate(means):
            variances = torch.stack([outer(self._variances(label, w)).flatten() for w in weights])
            axes = [vectors[label].mT for _, vectors in self._modes]
            along = multi_mode_product((z - mean).unflatten(1, self._shape), axes).flatten(1)
            log_det = variances.log().sum(1, keepdim=True)
            columns.append(torch.addmm(log_det, 1 / variances, along.square_().mT))
        return torch.stack(columns, 1) / -2

    def estimate(self, weights: Sequence[float]) -> list[Tensor]:
        """The factors (classes, p_k, p_k) of the inverse covariances."""
        variances = zip(*map(self._variances, range(len(weights)), weights), strict=True)
        return [
            vectors / torch.stack(values)[:, None] @ vectors.mT
            for values, (_, vectors) in zip(variances, self._modes, strict=True)
        ]

    def _variances(self, label: int, weight: float) -> list[Tensor]:
        first, *rest = (weight + (1 - weight) * v[label].clamp(min=0) for v, _ in self._modes)
        return [first * (weight + (1 - weight) * self._sizes[label]), *rest]


def _by_class(residuals: Tensor, labels: Tensor, shrunk: Shrunk) -> Sequence[Tensor]:
    """Each class's residuals, scaled so that their scatter is its covariance."""
    shares = labels.bincount(shrunk.whitened.regression.sample.weights)
    scaled = residuals * shares.rsqrt()[labels, None]
    return scaled[labels.argsort(stable=True)].split(labels.bincount().tolist())
