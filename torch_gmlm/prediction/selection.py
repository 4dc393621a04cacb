"""From a training sample to a `Predictor`: validate the candidates, then refit the best."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torch_gmlm.prediction.components import component_weights
from torch_gmlm.prediction.fits import Fits
from torch_gmlm.prediction.predictor import Predictor
from torch_gmlm.prediction.preparation import Preparation
from torch_gmlm.prediction.search import Split, validate
from torch_gmlm.prediction.settings import candidates


@dataclass(frozen=True)
class Selection:
    """`table` has a column for each setting and each result, and a row for each candidate."""

    predictor: Predictor
    table: dict[str, list[Any]]
    constant_score: float


@torch.no_grad()
def select(
    x: Tensor,
    targets: Tensor,
    weights: Tensor,
    splits: Sequence[Split],
    fixed: dict[str, Any],
    *,
    temperature: float | None,
    ensemble_size: int,
    components: int | None,
    show_progress: bool,
) -> Selection:
    """`targets` are indicators (n, classes), or one column of numbers."""
    preparation = Preparation.fitted(x, weights, show_progress)
    x = preparation(x)
    class_counts = (weights @ targets).tolist() if targets.shape[1] > 1 else []
    tried = candidates(x.shape[1:], float(weights.sum()), class_counts, fixed)
    validation = validate(tried, x, targets, weights, splits, temperature, show_progress)
    shares, errors = validation.ensemble(ensemble_size), validation.errors()
    temperatures, noises = validation.temperatures.tolist(), validation.noises.tolist()

    fits = Fits(x, targets, weights)
    rules = {
        i: fits.rule(tried[i], temperatures[i], noises[i]) for i in shares.nonzero()[:, 0].tolist()
    }
    order = sorted(range(len(tried)), key=lambda i: (-float(shares[i]), float(errors[i])))
    chosen = order[: len(rules)]
    reduction = component_weights(rules[chosen[0]], x, targets, weights, components)
    predictor = Predictor(preparation, [rules[i] for i in chosen], shares[chosen], *reduction)

    results = {
        "temperature": temperatures,
        "score": validation.scores().tolist(),
        "error": errors.tolist(),
        "weight": shares.tolist(),
    }
    settings = {f.name: [getattr(s, f.name) for s in tried] for f in dataclasses.fields(tried[0])}
    table = {name: [column[i] for i in order] for name, column in (settings | results).items()}
    return Selection(predictor, table, validation.constant_score())
