"""The choice of β's ranks by an information criterion."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from torch_gmlm._support.checks import Array
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm.fitting import fit
from torch_gmlm.inference.results import check_covered, infer
from torch_gmlm.manifolds import FixedRank
from torch_gmlm.model import GMLM


@dataclass(frozen=True)
class RankSelection:
    """The outcome of `select_ranks`.

    Attributes:
        ranks: the candidate with the lowest criterion, as one rank for each mode.
        model: the model that was fitted with those ranks.
        scores: the value of the criterion for each candidate.
    """

    ranks: tuple[int, ...]
    model: GMLM
    scores: dict[tuple[int, ...], float]


def select_ranks(
    model: GMLM,
    x: Array,
    f: Array,
    criterion: str = "bic",
    candidates: Iterable[Sequence[int]] | None = None,
    *,
    covariates: Array | None = None,
    **fit_options: Any,
) -> RankSelection:
    """Choose the rank of each factor of B by an information criterion.

    A new model is fitted for each candidate, so the time grows with their number.

    Args:
        model: a `GMLM` whose arguments the new models take, except that their `beta_manifolds` are
            `FixedRank`. It must suit `infer`, need not be fitted, and is not changed.
        x: samples, of shape (n, *shape).
        f: the basis values of their responses, of shape (n, *reduced_shape).
        criterion: "bic" (the default) or "aic".
        candidates: the ranks to try, each with one number for each mode. The default is every
            combination of ranks from 1 to min(p_k, q_k).
        covariates: those of the samples, of shape (n, covariates), if the model has any.
        **fit_options: keywords for `fit`, such as `restarts`.

    Returns:
        A `RankSelection`, with the best `ranks`, their fitted `model`, and all `scores`.

    Example:
        f has two entries, but x depends on them through their sum alone.

        >>> import torch
        >>> from torch_gmlm import GMLM, inference
        >>> f = torch.randn(500, 2)
        >>> x = torch.randn(500, 4) + f.sum(1, keepdim=True)
        >>> inference.select_ranks(GMLM(4, 2), x, f).ranks
        (1,)
    """
    check_covered("select_ranks", model)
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
        fit(candidate, x, f, covariates=covariates, **fit_options)
        scores[ranks] = getattr(infer(candidate, x, f, covariates=covariates), criterion)
    best = min(scores, key=scores.__getitem__)
    return RankSelection(best, models[best], scores)
