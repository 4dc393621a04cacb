"""The module that a search leaves: a weighted mean of Bayes rules, and a reduction."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from torch_gmlm._support import checks
from torch_gmlm.prediction import components
from torch_gmlm.prediction.bayes import BayesRule, rule_from_data, rule_to_data
from torch_gmlm.prediction.blocks import has_long_mode, in_blocks


class Preparation(nn.Module):
    """Turns samples as the user holds them into samples as the models take them."""

    mean: Tensor
    scale: Tensor

    def __init__(self, mean: Tensor, scale: Tensor) -> None:
        super().__init__()
        self.register_buffer("mean", mean)
        self.register_buffer("scale", scale)

    def forward(self, x: checks.Array) -> Tensor:
        x = checks.as_tensor("x", x).to(self.mean)
        checks.check_batch_shape("x", x, tuple(self.mean.shape))
        return in_blocks((x - self.mean) / self.scale) if has_long_mode(self.mean.shape) else x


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

    def forward(self, x: checks.Array) -> Tensor:
        x = self.preparation(x)
        return torch.stack([rule(x) for rule in self.rules], -1) @ self.weights

    def reduce(self, x: checks.Array) -> Tensor:
        """The components (n, count) of the best rule's reduction."""
        features = components.features(self.best, self.preparation(x))
        return torch.addmm(self.component_offsets, features, self.component_weights.mT)

    def to_data(self) -> dict[str, Any]:
        return {
            "preparation": dict(self.preparation.named_buffers(recurse=False)),
            "rules": [rule_to_data(rule) for rule in self.rules],  # type: ignore[arg-type]
            "buffers": dict(self.named_buffers(recurse=False)),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        rules = [rule_from_data(rule) for rule in data["rules"]]
        return cls(Preparation(**data["preparation"]), rules, **data["buffers"])
