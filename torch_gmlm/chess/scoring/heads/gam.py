"""A generalized additive model: for each feature, a line plus a penalised cubic spline."""

import itertools
from typing import Self

import numpy as np
import torch
from torch import Tensor

from torch_gmlm.chess.scoring.heads.base import CHUNK, Examples, Head, standardisation, standardised

_SPLINES = 10
# Between two evenly spaced knots, four cubic B-splines are not zero. Row k has their coefficients
# of the k-th power, times six.
_CUBICS = ((1, 4, 1, 0), (-3, 0, 3, 0), (3, -6, 3, 0), (-1, 3, -3, 1))
_TAIL = 0.001
_ROUGHNESS_WEIGHTS = np.logspace(-5, 1, 13)
_LINE_WEIGHTS = (1e-9, 1e-6, 1e-4, 1e-3)


class GamHead(Head):
    """Beyond a feature's range in training, its spline is constant and its line goes on.

    The smoothing is chosen on validation games. Cross-validation over positions would choose too
    little, since the positions of one game are nearly copies of each other.
    """

    @classmethod
    def fit(cls, train: Examples, validation: Examples, seed: int = 0) -> Self:
        state = standardisation(train.features)
        spread = standardised(train.features[:: 1 + len(train.scores) // 100_000], state)
        low, high = torch.from_numpy(np.quantile(spread.numpy(), [_TAIL, 1 - _TAIL], axis=0))
        state |= {"low": low, "width": (high - low).clamp(min=1e-3)}

        gram, moment = _normal_equations(train, state)
        held_gram, held_moment = _normal_equations(validation, state)

        def solve(roughness: float, lines: float) -> Tensor:
            root = torch.linalg.cholesky(gram + _penalty(len(low), roughness, lines))
            return torch.cholesky_solve(moment[:, None], root)[:, 0]

        fits = itertools.starmap(solve, itertools.product(_ROUGHNESS_WEIGHTS, _LINE_WEIGHTS))
        weights = min(fits, key=lambda w: float(w @ held_gram @ w - 2 * w @ held_moment))
        return cls(state | {"weights": weights})

    def predict(self, features: Tensor) -> Tensor:
        weights = self.state["weights"]
        return _design(features, self.state, weights.dtype) @ weights


def _design(features: Tensor, state: dict[str, Tensor], dtype: torch.dtype) -> Tensor:
    """A constant, the features, and each feature's splines."""
    lines = standardised(features, state).to(dtype)
    places = ((lines - state["low"]) / state["width"]).clamp(0, 1) * (_SPLINES - 3)
    first = places.long().clamp(0, _SPLINES - 4).unsqueeze(-1)
    t = places.unsqueeze(-1) - first
    values = torch.cat([torch.ones_like(t), t, t**2, t**3], -1) @ (t.new_tensor(_CUBICS) / 6)
    columns = first + torch.arange(4).to(first)
    splines = t.new_zeros(*places.shape, _SPLINES).scatter_(-1, columns, values)
    return torch.cat([torch.ones_like(lines[:, :1]), lines, splines.flatten(1)], dim=1)


def _normal_equations(examples: Examples, state: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
    size = 1 + examples.features.shape[1] * (1 + _SPLINES)
    gram = torch.zeros(size, size, dtype=torch.float64)
    moment = gram.new_zeros(size)
    for features, scores in zip(*(part.split(CHUNK) for part in examples), strict=True):
        design = _design(features, state, gram.dtype)
        gram.addmm_(design.mT, design)
        moment.addmv_(design.mT, scores.double())
    return gram / len(examples.scores), moment / len(examples.scores)


def _penalty(features: int, roughness: float, lines: float) -> Tensor:
    identity = torch.eye(_SPLINES, dtype=torch.float64)
    bends = identity.diff(2, dim=0)
    # The small ridge leaves levels and slopes, which do not bend, to the constant and the lines.
    spline = roughness * (bends.mT @ bends + 0.01 * identity)
    constant_and_lines = torch.tensor([0.0, *[lines] * features], dtype=torch.float64).diag()
    return torch.block_diag(constant_and_lines, *[spline] * features)
