"""Regression on the covariates, which takes them out of a normal fit.

By Frisch and Waugh's theorem, the regression of x on f and w together has the same slope and the
same residuals as that of x on f alone, once both x and f have lost what w explains of them.
"""

import torch
from torch import Tensor

from torch_gmlm.solvers.regression import exact_mean, response_span

# A remainder below this share is rounding, which may be that of data in float32.
_ROUNDING = 1e-5


class Covariates:
    """A sample's covariates `w` (n, c), centred if the model has an intercept."""

    def __init__(self, w: Tensor, is_centred: bool) -> None:
        self._is_centred = is_centred
        self.mean = exact_mean(w) * is_centred
        self.w = w - self.mean
        sizes = self.w.square().mean(0).sqrt()
        self.scale = sizes.where(sizes > 0, 1)
        left, values, right = torch.linalg.svd(self.w / self.scale, full_matrices=False)
        self.rank = rank = int((values > _ROUNDING * values[0]).sum())
        self._span = left[:, :rank]
        # (n, c): the weights on the samples that give each coefficient. Where the covariates are
        # collinear, they give the smallest coefficients of the standardised ones.
        self.weights = self._span / values[:rank] @ right[:rank] / self.scale
        # Whether the data determine each coefficient.
        self.is_determined = right[:rank].square().sum(0) > 1 - _ROUNDING

    def coefficients(self, values: Tensor) -> Tensor:
        """Those of least squares: (n, …) gives (c, …)."""
        return torch.tensordot(self.weights.mT, values - self._mean_of(values), 1)

    def removed_from(self, values: Tensor) -> Tensor:
        """`values` (n, …) less what the covariates explain. Centred ones leave the mean alone."""
        mean = self._mean_of(values)
        flat = (values - mean).flatten(1)
        rest = flat - self._span @ (self._span.mT @ flat)
        # An entry that they explain in full becomes constant, or its rounding would count as data.
        rest *= rest.norm(dim=0) > _ROUNDING * flat.norm(dim=0)
        return rest.view_as(values) + mean

    def explain_part_of(self, f: Tensor) -> bool:
        """Whether some combination of f's entries is one of the covariates too."""
        span = response_span(f - self._mean_of(f))
        rest = span - self._span @ (self._span.mT @ span)
        return bool((torch.linalg.svdvals(rest) < _ROUNDING).any())

    def _mean_of(self, values: Tensor) -> Tensor:
        return exact_mean(values) * self._is_centred
