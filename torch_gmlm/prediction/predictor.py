"""The module that a search leaves: a weighted mean of Bayes rules, and a reduction."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from torch_gmlm._support import checks
from torch_gmlm._support.precision import without_autocast
from torch_gmlm.prediction import components
from torch_gmlm.prediction.adjustment import Adjustment
from torch_gmlm.prediction.bayes import BayesRule, rule_from_data, rule_to_data
from torch_gmlm.prediction.preparation import Preparation


class Predictor(nn.Module):
    """Calling it gives the probabilities of the classes, or the response as a column.

    If it was fitted with covariates, they are its second argument. Without them it gives what x
    alone says of a sample whose covariates are average.

    Attributes:
        rules: the `BayesRule` of each model, the one of most weight first.
        weights: their weights, which add up to one.
        adjustment: what the covariates do, or None.
        class_weights: what the probabilities are multiplied by, or None.
    """

    weights: Tensor
    component_weights: Tensor
    component_offsets: Tensor
    class_weights: Tensor | None

    def __init__(
        self,
        preparation: Preparation,
        rules: Sequence[BayesRule],
        weights: Tensor,
        component_weights: Tensor,
        component_offsets: Tensor,
        adjustment: Adjustment | None = None,
        class_weights: Tensor | None = None,
    ) -> None:
        super().__init__()
        self.preparation, self.rules = preparation, nn.ModuleList(rules)
        self.register_buffer("weights", weights)
        self.register_buffer("component_weights", component_weights)
        self.register_buffer("component_offsets", component_offsets)
        self.register_buffer("class_weights", class_weights)
        self.adjustment = adjustment

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if not hasattr(self, "adjustment"):  # a pickle of an earlier release
            self.register_buffer("class_weights", None)
            self.adjustment = None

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

    def forward(self, x: checks.Array, covariates: Tensor | None = None) -> Tensor:
        predictions = self.unweighted(x, covariates)
        if self.class_weights is None:
            return predictions
        return weighted_by_class(predictions, self.class_weights)

    def unweighted(self, x: checks.Array, covariates: Tensor | None = None) -> Tensor:
        """The predictions before any `class_weights`."""
        x, adjustment = self.preparation(x), self.adjustment
        with without_autocast(x):
            if adjustment is None or covariates is None:
                return torch.stack([rule(x) for rule in self.rules], -1) @ self.weights
            x, ratios = adjustment(x, covariates), adjustment.prior.log_ratios
            each = [rule(x, log_prior=ratios(rule.values, covariates)) for rule in self.rules]  # type: ignore[arg-type]
            return torch.stack(each, -1) @ self.weights

    def reduce(self, x: checks.Array) -> Tensor:
        """The components (n, count) of the best rule's reduction."""
        features = components.features(self.best, self.preparation(x))
        return torch.addmm(self.component_offsets, features, self.component_weights.mT)

    def to_data(self) -> dict[str, Any]:
        return {
            "preparation": self.preparation.to_data(),
            "rules": [rule_to_data(rule) for rule in self.rules],  # type: ignore[arg-type]
            "buffers": dict(self.named_buffers(recurse=False)),
            "adjustment": self.adjustment and self.adjustment.to_data(),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        rules = [rule_from_data(rule) for rule in data["rules"]]
        adjustment = Adjustment.from_data(data["adjustment"]) if data.get("adjustment") else None
        preparation = Preparation.from_data(data["preparation"])
        return cls(preparation, rules, **data["buffers"], adjustment=adjustment)


def weighted_by_class(probabilities: Tensor, weights: Tensor) -> Tensor:
    """Those of a population in which each class is more frequent by its weight."""
    weighted = (probabilities + torch.finfo(probabilities.dtype).tiny) * (weights / weights.max())
    return weighted / weighted.sum(-1, keepdim=True)
