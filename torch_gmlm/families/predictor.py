"""The linear predictor of a batch, which every family starts from."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm._support.caching import cached
from torch_gmlm.multilinear import KroneckerSum


@dataclass(frozen=True)
class LinearPredictor:
    """level + slope × f, kept in its parts: `level` is (groups, p), and `f` is (n, q)."""

    level: Tensor
    slope: KroneckerSum
    f: Tensor

    def values(self, shift: Tensor | float = 0.0) -> Tensor:
        """(n, groups, p), with `shift` added to the level."""
        level = self.level + shift
        if self.slope.is_small:
            flat = torch.addmm(level.flatten(), self.f, self.slope.dense.flatten(0, 1).mT)
            return flat.view(self.f.shape[0], *self.level.shape)
        return self._product + level

    def inner(self, x: Tensor) -> Tensor:
        """The sum of x × values, taken over the samples first where that makes backward cheap."""
        if self.slope.is_small:
            moments = self.f.mT @ x.flatten(1)
            of_slope = (moments.mT * self.slope.dense.flatten(0, 1)).sum()
        else:
            of_slope = x.flatten() @ self._product.flatten()
        return of_slope + (x.sum(0) * self.level).sum()

    @cached
    def _product(self) -> Tensor:
        return self.slope(self.f.unsqueeze(1).expand(-1, self.level.shape[0], -1))
