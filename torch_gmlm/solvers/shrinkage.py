"""How far to shrink the normal family's covariances toward a multiple of the identity."""

import torch

from torch_gmlm.solvers.regression import Regression

_LEAST = 1e-3


def data_are_plenty(data: Regression) -> bool:
    """Whether the residuals could estimate the covariance even without the Kronecker structure."""
    return data.n - len(data.f) - 1 >= data.noise[0].numel()


def estimated_shrinkage(data: Regression) -> float:
    """Ledoit and Wolf's weight for each mode's covariance; the largest of them.

    Whole samples count as the independent units, and not fibres: that the fibres of one sample are
    independent is the very assumption that few samples cannot check.
    """
    weights = [_LEAST]
    for mode, size in enumerate(data.shape):
        fibres = data.noise.movedim(mode + 1, 1).reshape(data.n, size, -1)
        mean = torch.einsum("nif,njf->ij", fibres, fibres) / data.n
        # ‖A Aᵀ‖ = ‖Aᵀ A‖, so take whichever is smaller.
        each = fibres @ fibres.mT if size <= fibres.shape[2] else fibres.mT @ fibres
        error = (each.square().sum() / data.n - mean.square().sum()) / data.n
        distance = mean.square().sum() - mean.trace() ** 2 / size
        if size > 1:
            weights.append(float(error / distance) if distance > error else 1.0)
    return max(weights)
