"""The choice of β's ranks by an information criterion."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from torch_gmlm._support.checks import Array
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm.fitting import fit
from torch_gmlm.inference.results import infer
from torch_gmlm.manifolds import FixedRank
from torch_gmlm.model import GMLM


@dataclass(frozen=True)
class RankSelection:
    """The best `ranks` with their fitted `model`, and every candidate's criterion."""

    ranks: tuple[int, ...]
    model: GMLM
    scores: dict[tuple[int, ...], float]


def select_ranks(
    model: GMLM,
    x: Array,
    f: Array,
    criterion: str = "bic",
    candidates: Iterable[Sequence[int]] | None = None,
    **fit_options: Any,
) -> RankSelection:
    """Fit a model like `model` for each candidate, by default all ranks; `model` is left alone."""
    check_choice("criterion", criterion, ("aic", "bic"))
    if candidates is None:
        limits = map(min, model.shape, model.reduced_shape)
        candidates = itertools.product(*(range(1, limit + 1) for limit in limits))
    models = {
        tuple(ranks): model.like(beta_manifolds=[FixedRank(rank) for rank in ranks])
        for ranks in candidates
    }
    if not models:
        raise InputError("candidates is empty")
    scores = {}
    for ranks, candidate in models.items():
        fit(candidate, x, f, **fit_options)
        scores[ranks] = getattr(infer(candidate, x, f), criterion)
    best = min(scores, key=scores.__getitem__)
    return RankSelection(best, models[best], scores)
