"""A fitted estimator as one part for each statistic of x, with the names of what the part sees."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torch_gmlm.prediction.blocks import from_blocks
from torch_gmlm.prediction.predictor import Predictor
from torch_gmlm.statistics import Statistic
from torch_gmlm.statistics.base import Axis


@dataclass(frozen=True)
class Part:
    """The models of one statistic, and their `share` of the predictions. x itself has None."""

    name: str
    share: float
    statistic: Statistic | None
    predictor: Predictor

    def values(self, x: Tensor) -> Tensor:
        return x if self.statistic is None else self.statistic(x)

    def predict(self, values: Tensor) -> Tensor:
        # A stack holds the models of x itself, but its own `unweighted` adds all the others.
        return Predictor.unweighted(self.predictor, values)

    def adjusted(self, values: Tensor, covariates: Tensor | None) -> Tensor:
        """Less the covariates' effects, so that `predict` tells what the values add to them."""
        adjustment, preparation = self.predictor.adjustment, self.predictor.preparation
        if adjustment is None or covariates is None:
            return values
        effects = from_blocks(adjustment.effects, self.predictor.shape, preparation.longest)
        return values - torch.tensordot(covariates, effects * preparation.scale, 1)

    def axes(self, of_x: list[Axis]) -> list[Axis]:
        return of_x if self.statistic is None else self.statistic.axes(of_x)


def parts(estimator: Any) -> list[Part]:
    """The one of most weight first. x itself is always among them, if only with a share of 0."""
    predictor, shares = estimator.predictor_, estimator.statistics_
    found = [Part("raw", shares.get("raw", 0.0), None, predictor)]
    for branch in getattr(predictor, "branches", ()):
        found.append(Part(branch.name, shares[branch.name], branch.statistic, branch.predictor))
    return sorted(found, key=lambda part: -part.share)


def named_axes(names: Any, shape: tuple[int, ...]) -> list[Axis]:
    """Those of x, from a layout or a labelled tensor. Without one they are numbered."""
    if names is None:
        return [(f"mode {mode}", range(size)) for mode, size in enumerate(shape)]
    return list(zip(names.modes, names.levels, strict=True))
