"""The module that a search over statistics leaves: a weighted mean of their predictors."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torch_gmlm._support import checks
from torch_gmlm.prediction.components import Sample, mixing_weights
from torch_gmlm.prediction.predictor import Predictor
from torch_gmlm.statistics import Statistic
from torch_gmlm.statistics import base as statistic_files

_LEAST_PROBABILITY = 1e-12


class Branch(nn.Module):
    """A `statistic` of x, the `predictor` that takes it, and the `name` that they go by."""

    def __init__(self, name: str, statistic: Statistic, predictor: Predictor) -> None:
        super().__init__()
        self.name, self.statistic, self.predictor = name, statistic, predictor

    def forward(self, x: Tensor, covariates: Tensor | None = None) -> Tensor:
        return self.predictor(self.statistic(x), covariates)


class Stack(Predictor):
    """It takes x, as a `Predictor` does, and what it inherits belongs to the models of x itself.

    Attributes:
        branches: those of the statistics that were kept.
        shares: the weight of x itself, and then those of the branches.
        mixing, offsets: they turn the stack's evidence for each class into the components.
        any_length: whether the last mode may have any length.
    """

    shares: Tensor
    mixing: Tensor
    offsets: Tensor

    def __init__(
        self, raw: Predictor, branches: Sequence[Branch], shares: Tensor, any_length: bool
    ) -> None:
        buffers = dict(raw.named_buffers(recurse=False))
        super().__init__(raw.preparation, list(raw.rules), **buffers, adjustment=raw.adjustment)  # type: ignore[arg-type]
        self.branches, self.any_length = nn.ModuleList(branches), any_length
        self.register_buffer("shares", shares)
        self.register_buffer("mixing", shares.new_zeros(0, 0))
        self.register_buffer("offsets", shares.new_zeros(0))
        self._uses_raw = bool(shares[0])

    @property
    def statistics(self) -> dict[str, float]:
        names = ["raw", *(str(branch.name) for branch in self.branches)]
        pairs = sorted(zip(names, self.shares.tolist(), strict=True), key=lambda pair: -pair[1])
        return {name: share for name, share in pairs if share}

    @property
    def component_count(self) -> int:
        return len(self.mixing)

    def unweighted(self, x: checks.Array, covariates: Tensor | None = None) -> Tensor:
        return torch.stack([share * part for share, part in self._parts(x, covariates)]).sum(0)

    def find_components(self, predictions: Tensor, held_out: Sample, count: int | None) -> None:
        """From each part's predictions (parts, outputs, n) for samples that it had not seen.

        Beyond the components that the predictions have, those of x itself fill up the `count`.
        """
        features = torch.tensordot(self.shares, evidence(predictions.mT), 1)
        if (count or 0) > max(features.shape[1] - 1, 1):
            features = torch.cat([features, super().reduce(held_out.x)], 1)
        self.mixing, self.offsets = mixing_weights(features, *held_out[1:], count)

    def reduce(self, x: checks.Array) -> Tensor:
        features = torch.stack([share * evidence(part) for share, part in self._parts(x)]).sum(0)
        if self.mixing.shape[1] > features.shape[1]:
            features = torch.cat([features, super().reduce(self.cropped(x))], 1)
        return torch.addmm(self.offsets, features, self.mixing.mT)

    def impute(self, x: Tensor) -> Tensor:
        filled = super().impute(self.cropped(x))
        return torch.cat([filled[..., : x.shape[-1]], x[..., filled.shape[-1] :]], -1)

    def cropped(self, x: checks.Array) -> Tensor:
        """As the models of x itself take it: cut or padded to the longest training series."""
        x = checks.as_tensor("x", x).to(self.shares)
        return pad(x, (0, self.shape[-1] - x.shape[-1]), value=torch.nan) if self.any_length else x

    def _parts(
        self, given: checks.Array, w: Tensor | None = None
    ) -> Iterator[tuple[Tensor, Tensor]]:
        x, cropped = checks.as_tensor("x", given).to(self.shares), self.cropped(given)
        checks.check_batch_shape("x", cropped, self.shape)
        if self._uses_raw:
            yield self.shares[0], super().unweighted(cropped, w)
        for share, branch in zip(self.shares[1:], self.branches, strict=True):
            yield share, branch(x if branch.statistic.takes(x) else cropped, w)  # type: ignore[union-attr,operator]

    def to_data(self) -> dict[str, Any]:
        data = super().to_data()
        own = {name: data["buffers"].pop(name) for name in ("shares", "mixing", "offsets")}
        own["branches"] = [
            (b.name, statistic_files.to_data(b.statistic), b.predictor.to_data())  # type: ignore[union-attr,operator,arg-type]
            for b in self.branches
        ]
        # Under another key, so that an earlier release does not take the models of x for the whole.
        return {"raw": data, "any_length": self.any_length} | own


def predictor_from_data(data: dict[str, Any]) -> Predictor:
    if "raw" not in data:
        return Predictor.from_data(data)
    branches = [
        Branch(name, statistic_files.from_data(statistic), Predictor.from_data(predictor))
        for name, statistic, predictor in data["branches"]
    ]
    stack = Stack(Predictor.from_data(data["raw"]), branches, data["shares"], data["any_length"])
    stack.mixing, stack.offsets = data["mixing"], data["offsets"]
    return stack


def evidence(predictions: Tensor) -> Tensor:
    """A number as it is, and probabilities as logarithms, which do not crowd at 0 and 1."""
    if predictions.shape[-1] == 1:
        return predictions
    logs = (predictions + _LEAST_PROBABILITY).log()
    return logs - logs.mean(-1, keepdim=True)
