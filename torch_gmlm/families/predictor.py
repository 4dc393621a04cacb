"""The linear predictor of a batch, which every family starts from."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm._support.caching import cached
from torch_gmlm.multilinear import KroneckerSum


@dataclass(frozen=True)
class LinearPredictor:
    """level + slope × f + offset, kept in its parts.

    `level` is (groups, p), `f` is (n, q), and `offset`, the covariates' part, is (n, groups, p).
    """

    level: Tensor
    slope: KroneckerSum
    f: Tensor
    offset: Tensor | None

    def values(self, shift: Tensor | float = 0.0) -> Tensor:
        """(n, groups, p), with `shift` added to the level."""
        level = self.level + shift
        if self.slope.is_small:
            flat = torch.addmm(level.flatten(), self.f, self.slope.dense.flatten(0, 1).mT)
            values = flat.view(self.f.shape[0], *self.level.shape)
        else:
            values = self._product + level
        return values if self.offset is None else values + self.offset

    def inner(self, x: Tensor) -> Tensor:
        """The sum of x × values, taken over the samples first where that makes backward cheap."""
        if self.slope.is_small:
            moments = self.f.mT @ x.flatten(1)
            of_slope = (moments.mT * self.slope.dense.flatten(0, 1)).sum()
        else:
            of_slope = x.flatten() @ self._product.flatten()
        total = of_slope + (x.sum(0) * self.level).sum()
        return total if self.offset is None else total + (x * self.offset).sum()

    @cached
    def _product(self) -> Tensor:
        return self.slope(self.f.unsqueeze(1).expand(-1, self.level.shape[0], -1))
