"""From samples as the user holds them to samples as the models take them: complete, and small."""

import math
from typing import Any, Self

import torch
from torch import Tensor, nn

from torch_gmlm._support import checks
from torch_gmlm._support.chunks import most_samples
from torch_gmlm.fitting.missing import expectation_maximisation, with_means
from torch_gmlm.model import GMLM
from torch_gmlm.model.relaxed_state import estimated_state, mode_shrinkages
from torch_gmlm.prediction.blocks import (
    LONGEST_MODE,
    LONGEST_MODE_OF_STATISTIC,
    from_blocks,
    in_blocks,
)
from torch_gmlm.solvers.relaxed import Standardised
from torch_gmlm.solvers.whitening import outer

_SAMPLES, _SAMPLES_IF_COMPLETE, _SAMPLES_OF_STATISTIC, _RANK = 5000, 1000, 64, 48
_ENTRIES, _LEAST_SAMPLES = 2**21, 128
# Further rounds of EM, and closer conditional means, fill in held-out entries no better.
_ROUNDS, _ROUNDS_OF_STATISTIC, _ROUND_TOLERANCE, _TOLERANCE = 3, 1, 0.2, 1e-3


class Preparation(nn.Module):
    """Fills in missing entries, and cuts modes of more than `longest` levels into blocks.

    Attributes:
        marginal: a normal model of x alone, whose conditional means fill the gaps. It has not seen
            y, so training samples and new ones are filled alike.
        is_unknown: true for the entries that no training sample had. They are always treated as
            missing, since nothing was learned of them.
    """

    mean: Tensor
    scale: Tensor
    is_unknown: Tensor
    longest, tolerance = LONGEST_MODE, 1e-8  # as in the files and pickles of earlier releases

    def __init__(
        self,
        marginal: GMLM,
        mean: Tensor,
        scale: Tensor,
        is_unknown: Tensor,
        longest: int = longest,
        tolerance: float = tolerance,
    ) -> None:
        super().__init__()
        self.marginal, self.longest, self.tolerance = marginal, longest, tolerance
        self.register_buffer("mean", mean)
        self.register_buffer("scale", scale)
        self.register_buffer("is_unknown", is_unknown)

    @classmethod
    def fitted(
        cls, x: Tensor, weights: Tensor, show_progress: bool, of_statistic: bool = False
    ) -> Self:
        is_unknown, has_gaps = x.isnan().all(0), bool(x.isnan().any())
        longest = LONGEST_MODE_OF_STATISTIC if of_statistic else LONGEST_MODE
        if_complete = _SAMPLES_OF_STATISTIC if of_statistic else _SAMPLES_IF_COMPLETE
        most = most_samples(x, _ENTRIES, _LEAST_SAMPLES)
        step = math.ceil(len(x) / min(_SAMPLES if has_gaps else if_complete, most))
        mean, scale = weights.new_zeros(x.shape[1:]), weights.new_ones(x.shape[1:])
        if max(mean.shape) > longest:  # blocks no longer have a scale for each level
            sample = Standardised(with_means(x).double(), weights)
            mean, scale = sample.mean, outer(sample.scales)
            del sample
        # An entry that few samples have must not drop out of the thinned sample.
        thinned = x[::step].to(weights, copy=True)
        unseen = thinned.isnan().all(0)
        thinned[0, unseen] = x[:, unseen].double().nanmean(0)
        rounds = _ROUNDS_OF_STATISTIC if of_statistic else _ROUNDS
        marginal = _marginal(in_blocks((thinned - mean) / scale, longest), rounds, show_progress)
        return cls(marginal, mean, scale, is_unknown, longest, _TOLERANCE)

    def forward(self, x: checks.Array) -> Tensor:
        x = checks.as_tensor("x", x).to(self.mean)
        checks.check_batch_shape("x", x, tuple(self.mean.shape))
        if max(self.mean.shape) > self.longest:
            x = in_blocks((x - self.mean) / self.scale, self.longest)
        if checks.is_traced() or self.is_unknown.any():
            x = x.masked_fill(in_blocks(self.is_unknown[None], self.longest), math.nan)
        # Filling depends on the values, so a traced graph passes any gap on as NaN.
        return x if checks.is_traced() else self.marginal.impute(x, tolerance=self.tolerance)

    def impute(self, x: Tensor) -> Tensor:
        filled = from_blocks(self(x), self.mean.shape, self.longest) * self.scale + self.mean
        return torch.where(x.isnan() & ~self.is_unknown, filled, x)

    def to_data(self) -> dict[str, Any]:
        settings = {"longest": self.longest, "tolerance": self.tolerance}
        buffers = dict(self.named_buffers(recurse=False))
        return {"marginal": self.marginal.to_data()} | buffers | settings

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        others = {name: value for name, value in data.items() if name != "marginal"}
        return cls(GMLM.from_data(data["marginal"]), **others)


def _marginal(x: Tensor, rounds: int, show_progress: bool) -> GMLM:
    shape, f = x.shape[1:], x.new_zeros(len(x), 1)
    rank = min(_RANK, len(x), shape.numel())
    model = GMLM(shape, (1,) * len(shape), basis_size=1, covariance_rank=rank).to(x)

    def maximise(complete: Tensor) -> None:
        shrinkages = mode_shrinkages(model.spec, len(x))
        model.load_state_dict(estimated_state(model.spec, complete, f, shrinkages))

    if x.isnan().any():
        limits = rounds, _ROUND_TOLERANCE
        x = expectation_maximisation(model, x, f, maximise, *limits, show_progress).x
    maximise(x)
    return model
