"""Ranks in place of values, for counts and other skewed data."""

import math

import torch
from torch import Tensor

from torch_gmlm.statistics.base import Axis, Statistic, sort

_MOST_KNOTS = 128


class NormalScores(Statistic):
    """Each entry's rank among the training samples, put through the normal quantile function.

    Equal values share their middle rank, and gaps stay gaps. The result has the shape of x. It is
    a step function of x, so no gradient passes through it.

    The estimators call it "scores".

    Example:
        >>> import torch
        >>> from torch_gmlm.statistics import NormalScores
        >>> NormalScores()(torch.tensor([[0.0], [10.0], [1e6]])).flatten()
        tensor([-0.6745,  0.0000,  0.6745])
    """

    name = "scores"
    description = "the rank of each entry among the samples"
    learned = ("knots",)
    knots: Tensor

    def learn(self, x: Tensor) -> None:
        # Of many samples, evenly spaced ones are kept. Infinity fills the places of gaps.
        ordered = sort(x.flatten(1).mT)
        counts = (~ordered.isnan()).sum(1, keepdim=True)
        places = (torch.arange(min(len(x), _MOST_KNOTS), device=x.device) + 0.5).double()
        places = (places * (counts / _MOST_KNOTS).clamp(min=1)).long()
        self.knots = ordered.gather(1, places).nan_to_num(math.inf)

    def compute(self, x: Tensor) -> Tensor:
        knots, values = self.knots.to(x), x.detach().flatten(1).mT.contiguous()
        below, up_to = (torch.searchsorted(knots, values, right=side) for side in (False, True))
        counts = knots.isfinite().sum(1, keepdim=True)
        scores = torch.special.ndtri((below + up_to + 1).to(x) / (2 * counts + 2))
        return scores.where(~values.isnan() & (counts > 0), math.nan).mT.reshape(x.shape)

    def output_axes(self, axes: list[Axis]) -> list[Axis]:
        return axes
