"""Each class's own covariance, shrunk toward the common one by a `common_weight`.

Both kinds work in the coordinates of `Whitened`. They score held-out samples z (n, p) under the
class means (classes, p) for several weights at once, up to a term that is the same for all classes.
"""

import functools
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from torch_gmlm._support.chunks import in_chunks
from torch_gmlm.multilinear import kron, mode_scatter, multi_mode_product
from torch_gmlm.solvers.covariance import Diagonal, Spectrum
from torch_gmlm.solvers.relaxed import Shrunk, first_rows
from torch_gmlm.solvers.whitening import principal_axes, unit_trace


class LowRankByClass:
    """The class's sample covariance, kept up to `rank`."""

    def __init__(self, shrunk: Shrunk, labels: Tensor, rank: int) -> None:
        self._common, self._rank = shrunk.covariance, rank
        whiten = functools.partial(self._common.power, exponent=-0.5)
        self._spectra = [
            functools.partial(Spectrum.shrunk, *principal_axes(rows, rank), float(rows.norm()) ** 2)
            for rows in (in_chunks(whiten, own, out=own) for own in _by_class(shrunk, labels))
        ]

    def log_likelihoods(self, z: Tensor, means: Tensor, weights: Tensor) -> Tensor:
        """(weights, classes, n)."""
        z, means = self._common.power(z, -0.5), self._common.power(means, -0.5)
        pairs = zip(self._spectra, means, strict=True)
        return torch.stack([shrunk(weights).log_density(z - mean) for shrunk, mean in pairs], 1)

    def estimate(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The multiples of the common covariance (classes,), and spikes (classes, rank, p)."""
        spectra = [shrunk(weight) for shrunk, weight in zip(self._spectra, weights, strict=True)]
        spikes = [first_rows(self._common.power(s.spikes, 0.5), self._rank) for s in spectra]
        return torch.stack([s.scale for s in spectra]), torch.stack(spikes)


class KroneckerByClass:
    """A Kronecker product, from one round of the flip-flop that starts at the common one."""

    def __init__(self, shrunk: Shrunk, labels: Tensor) -> None:
        self._shape = shape = shrunk.whitened.shape
        scatters = [
            [mode_scatter(rows.unflatten(1, shape), k) for k in range(len(shape))]
            for rows in _by_class(shrunk, labels)
        ]
        self._sizes = torch.stack([own[0].trace() / math.prod(shape) for own in scatters])
        self._modes = [
            torch.linalg.eigh(torch.stack([unit_trace(own[k]) for own in scatters]))
            for k in range(len(shape))
        ]

    def log_likelihoods(self, z: Tensor, means: Tensor, weights: Tensor) -> Tensor:
        """(weights, classes, n). Along a class's own axes, its covariance is diagonal."""
        factors = [m.unsqueeze(-1) for m in self._variances(weights[:, None])]
        variances, columns = kron(factors).squeeze(-1), []
        for label, mean in enumerate(means):
            axes = [vectors[label].mT for _, vectors in self._modes]
            along = multi_mode_product((z - mean).unflatten(1, self._shape), axes).flatten(1)
            columns.append(Diagonal(variances[:, label]).log_density(along))
        return torch.stack(columns, 1)

    def estimate(self, weights: Tensor) -> list[Tensor]:
        """The factors (classes, p_k, p_k) of the inverse covariances."""
        pairs = zip(self._variances(weights), self._modes, strict=True)
        return [vectors / values[:, None] @ vectors.mT for values, (_, vectors) in pairs]

    def _variances(self, weights: Tensor) -> list[Tensor]:
        """For each mode, (…, classes, p_k). The weights broadcast against the classes."""
        weight = weights.unsqueeze(-1)
        first, *rest = (weight + (1 - weight) * v.clamp(min=0) for v, _ in self._modes)
        return [first * (weight + (1 - weight) * self._sizes[:, None]), *rest]


def _by_class(shrunk: Shrunk, labels: Tensor) -> Iterator[Tensor]:
    """A copy of each class's residuals, scaled so that their scatter is its covariance."""
    for label, share in enumerate(labels.bincount(shrunk.whitened.regression.sample.weights)):
        yield shrunk.whitened.residuals[labels == label].mul_(share.rsqrt())
