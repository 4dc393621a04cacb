"""The module that a search leaves: a weighted mean of Bayes rules, and a reduction."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from torch_gmlm._support import checks
from torch_gmlm._support.precision import without_autocast
from torch_gmlm.prediction import components
from torch_gmlm.prediction.bayes import BayesRule, rule_from_data, rule_to_data
from torch_gmlm.prediction.preparation import Preparation


class Predictor(nn.Module):
    """Calling it gives the probabilities of the classes, or the response as a column.

    Attributes:
        rules: the `BayesRule` of each model, the one of most weight first.
        weights: their weights, which add up to one.
    """

    weights: Tensor
    component_weights: Tensor
    component_offsets: Tensor

    def __init__(
        self,
        preparation: Preparation,
        rules: Sequence[BayesRule],
        weights: Tensor,
        component_weights: Tensor,
        component_offsets: Tensor,
    ) -> None:
        super().__init__()
        self.preparation, self.rules = preparation, nn.ModuleList(rules)
        self.register_buffer("weights", weights)
        self.register_buffer("component_weights", component_weights)
        self.register_buffer("component_offsets", component_offsets)

    @property
    def best(self) -> BayesRule:
        return self.rules[0]  # type: ignore[return-value]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.preparation.mean.shape)

    @property
    def statistics(self) -> dict[str, float]:
        return {"raw": 1.0}

    @property
    def component_count(self) -> int:
        return len(self.component_weights)

    def impute(self, x: Tensor) -> Tensor:
        return self.preparation.impute(x)

    def forward(self, x: checks.Array) -> Tensor:
        x = self.preparation(x)
        with without_autocast(x):
            return torch.stack([rule(x) for rule in self.rules], -1) @ self.weights

    def reduce(self, x: checks.Array) -> Tensor:
        """The components (n, count) of the best rule's reduction."""
        features = components.features(self.best, self.preparation(x))
        return torch.addmm(self.component_offsets, features, self.component_weights.mT)

    def to_data(self) -> dict[str, Any]:
        return {
            "preparation": self.preparation.to_data(),
            "rules": [rule_to_data(rule) for rule in self.rules],  # type: ignore[arg-type]
            "buffers": dict(self.named_buffers(recurse=False)),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        rules = [rule_from_data(rule) for rule in data["rules"]]
        return cls(Preparation.from_data(data["preparation"]), rules, **data["buffers"])
