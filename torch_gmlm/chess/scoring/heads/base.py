"""What the heads share."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import torch
from torch import Tensor

from torch_gmlm.chess.scoring.responses import PAWNS_PER_LOGIT, RESPONSES

CHUNK = 4096


class Examples(NamedTuple):
    features: Tensor  # (n, d)
    scores: Tensor  # (n,)

    def at(self, rows: Tensor) -> "Examples":
        return Examples(self.features[rows], self.scores[rows])


class Head(ABC):
    """A regression of the score on a few features. All its state is tensors, by name."""

    def __init__(self, state: dict[str, Tensor]) -> None:
        self.state = state

    @classmethod
    @abstractmethod
    def fit(cls, train: Examples, validation: Examples, seed: int = 0) -> Self:
        """`validation` only chooses how strongly the fit is regularised."""

    @classmethod
    def fit_to_results(
        cls, train: Examples, validation: Examples, start: "Head | None" = None, rounds: int = 8
    ) -> Self:
        """Logistic regression by rounds of least squares, with Böhning's bound on the curvature."""
        head = cls.fit(_working(train, start), _working(validation, start))
        return cls.fit_to_results(train, validation, head, rounds - 1) if rounds > 1 else head

    @abstractmethod
    def predict(self, features: Tensor) -> Tensor:
        """In the dtype of the state, and by tensor operations alone, so that it can be exported."""

    def __call__(self, features: Tensor) -> Tensor:
        return torch.cat([self.predict(chunk) for chunk in features.split(CHUNK)]).float()


def _working(results: Examples, head: Head | None) -> Examples:
    """The scores whose least-squares fit lowers the cross-entropy from that of `head`."""
    pawns = head(results.features) if head else torch.zeros_like(results.scores)
    errors = results.scores - RESPONSES["result"].mean(pawns)
    return Examples(results.features, pawns + 2 * PAWNS_PER_LOGIT * errors)


def standardisation(features: Tensor) -> dict[str, Tensor]:
    """A constant feature, such as the number of kings, gets the scale zero."""
    deviation, mean = torch.std_mean(features, dim=0, correction=0)
    return {"mean": mean, "scale": torch.where(deviation > 1e-6 * mean.abs(), 1 / deviation, 0)}


def standardised(features: Tensor, state: dict[str, Tensor]) -> Tensor:
    return (features - state["mean"]) * state["scale"]


def r_squared(predictions: Tensor, scores: Tensor) -> float:
    """The share of the scores' variance that is explained; NaN if they are all the same."""
    scores = scores.double()
    total = float((scores - scores.mean()).square().sum())
    return 1 - float((predictions - scores).square().sum()) / total if total else float("nan")
