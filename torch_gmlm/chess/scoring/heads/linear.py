"""Least squares."""

from typing import Self

import torch
from torch import Tensor

from torch_gmlm.chess.scoring.heads.base import Examples, Head, standardisation, standardised

# Features may be nearly collinear; this only keeps the solution unique.
_RIDGE = 1e-9


class LinearHead(Head):
    @classmethod
    def fit(cls, train: Examples, validation: Examples, seed: int = 0) -> Self:
        state = standardisation(train.features)
        level, size = train.scores.double().mean(), train.features.shape[1]
        gram = _RIDGE * len(train.scores) * torch.eye(size, dtype=torch.float64)
        moment = gram.new_zeros(size)
        for features, scores in zip(*(part.split(2**15) for part in train), strict=True):
            design = standardised(features, state).double()
            gram += design.mT @ design
            moment += design.mT @ (scores.double() - level)
        weights = torch.linalg.solve(gram, moment) * state["scale"]
        return cls({"weights": weights, "bias": level - weights @ state["mean"].double()})

    def predict(self, features: Tensor) -> Tensor:
        return features.to(self.state["weights"]) @ self.state["weights"] + self.state["bias"]
