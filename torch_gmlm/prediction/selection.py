"""From a sample to a `Predictor`: screen statistics, validate candidates, and refit the best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from joblib import Parallel, delayed
from torch import Tensor

from torch_gmlm._support.chunks import in_chunks, most_samples
from torch_gmlm._support.progress import progress
from torch_gmlm.prediction import proposals
from torch_gmlm.prediction.adjustment import CovariatePrior
from torch_gmlm.prediction.components import Sample
from torch_gmlm.prediction.contest import Contest
from torch_gmlm.prediction.predictor import Predictor
from torch_gmlm.prediction.preparation import Preparation
from torch_gmlm.prediction.screening import screened
from torch_gmlm.prediction.search import Split, errors_behind
from torch_gmlm.prediction.settings import candidates
from torch_gmlm.prediction.stack import Branch, Stack
from torch_gmlm.prediction.stacking import stack_weights
from torch_gmlm.statistics import Statistic

_LEARNING_ENTRIES, _LEAST_LEARNING_SAMPLES = 2**21, 300
_LEAST_SHARE, _ENSEMBLE_OF_STATISTIC = 0.1, 3
# In standard errors behind the best, after the first fold.
_HOPELESS_STATISTIC = 3.5


@dataclass(frozen=True)
class Plan:
    """See `GMLMClassifier`. `statistics` and `ordered` are None where the data are to decide."""

    statistics: Sequence[str | Statistic] | None
    ordered: Sequence[int] | None
    any_length: bool
    fixed: dict[str, Any]
    temperature: float | None
    ensemble_size: int
    components: int | None
    n_jobs: int | None
    show_progress: bool


@dataclass(frozen=True)
class Selection:
    """`table` has a column for each setting and each result, and a row for each candidate.

    `residuals` are the held-out samples' targets less their predictions, of shape (n, outputs).
    """

    predictor: Predictor
    table: dict[str, list[Any]]
    constant_score: float
    tried: list[str]
    residuals: Tensor


@torch.no_grad()
def select(
    sample: Sample, covariates: Tensor | None, groups: Tensor, splits: Sequence[Split], plan: Plan
) -> Selection:
    statistics, tried = _statistics(_beyond(sample, covariates), groups, plan)
    contests = {"raw": _contest(sample, covariates, None, plan)}
    contests |= {
        name: _contest(sample, covariates, each, plan) for name, each in statistics.items()
    }
    uses_raw = plan.statistics is None or "raw" in plan.statistics
    with Parallel(plan.n_jobs, prefer="threads") as parallel:
        _validate(contests, splits[:1], parallel, plan)
        if statistics:
            _drop_hopeless(contests, uses_raw, may_drop_statistics=plan.statistics is None)
        _validate(contests, splits[1:], parallel, plan)
        shares = _shares(contests, uses_raw)
        if not shares["raw"]:
            contests["raw"].ensemble_size = 1
        kept = [name for name in contests if name == "raw" or shares[name]]
        refits = parallel(delayed(contests[name].refit)() for name in kept)
    raw, *others = refits
    predictor, rows = raw, torch.cat([test for _, test in splits])
    weights = sample.weights.new_tensor([shares[name] for name in kept])
    predictions = torch.stack([contests[name].predictions() for name in kept])
    if others or plan.any_length:
        branches = [Branch(n, statistics[n], p) for n, p in zip(kept[1:], others, strict=True)]
        predictor = Stack(raw, branches, weights, plan.any_length)
        predictor.find_components(predictions, Sample(*(v[rows] for v in sample)), plan.components)
    results = [
        row for name, contest in contests.items() for row in contest.rows(name, shares[name])
    ]
    results.sort(key=lambda row: (-row["weight"], row["error"]))
    table = {name: [row[name] for row in results] for name in results[0]}
    residuals = sample.targets[rows] - torch.tensordot(weights, predictions, 1).mT
    once = np.unique(rows.numpy(), return_index=True)[1]
    constant_score = contests["raw"].validation.constant_score()
    return Selection(predictor, table, constant_score, tried, residuals[once])


def _beyond(sample: Sample, covariates: Tensor | None) -> Sample:
    """With what the covariates leave of the targets, since a statistic must add to them."""
    if covariates is None:
        return sample
    prior = CovariatePrior.fitted(covariates, sample.targets, sample.weights)
    return sample._replace(targets=sample.targets - prior(covariates))


def _statistics(
    sample: Sample, groups: Tensor, plan: Plan
) -> tuple[dict[str, Statistic], list[str]]:
    """Those to search, fitted and by name, and the names of all that were looked at."""
    if plan.statistics is not None and all(given == "raw" for given in plan.statistics):
        return {}, ["raw"]
    # Rows in proportion to their weights, so that a whole number acts as that many repeats.
    most = most_samples(sample.x, _LEARNING_ENTRIES, _LEAST_LEARNING_SAMPLES)
    ends = sample.weights.cumsum(0)
    count = min(math.ceil(ends[-1] - 1e-6), most)
    rows = torch.searchsorted(ends, (torch.arange(count) + 0.5).to(ends) * ends[-1] / count)
    x, ordered = sample.x[rows].double(), plan.ordered
    if plan.statistics is None:
        chosen = proposed = [each.fit(x) for each in proposals.suitable(x, ordered)]
        chosen = chosen and screened(proposed, sample.x, sample.targets, sample.weights, groups)
    else:
        wanted = (given for given in plan.statistics if given != "raw")
        chosen = proposed = [proposals.named(given, x, ordered).fit(x) for given in wanted]
    by_name: dict[str, Statistic] = {}
    for number, each in enumerate(chosen, 1):
        by_name[f"{each.name} {number}" if each.name in by_name else each.name] = each
    return by_name, list(dict.fromkeys(["raw", *(each.name for each in proposed)]))


def _contest(
    sample: Sample, covariates: Tensor | None, statistic: Statistic | None, plan: Plan
) -> Contest:
    x, fixed, is_raw = sample.x, plan.fixed, statistic is None
    if statistic is not None:
        x = in_chunks(lambda part: statistic(part.double()), x)
        if isinstance(fixed.get("rank"), tuple):  # it is for the modes of x
            fixed = fixed | {"rank": max(fixed["rank"])}
    preparation = Preparation.fitted(x, sample.weights, plan.show_progress, not is_raw)
    x = in_chunks(preparation, x)
    class_counts = (sample.weights @ sample.targets).tolist() if sample.targets.shape[1] > 1 else []
    tried = candidates(x.shape[1:], float(sample.weights.sum()), class_counts, fixed, not is_raw)
    size = plan.ensemble_size if is_raw else min(plan.ensemble_size, _ENSEMBLE_OF_STATISTIC)
    count = plan.components if is_raw else None
    return Contest(
        sample._replace(x=x), covariates, preparation, tried, plan.temperature, size, count
    )


def _validate(
    contests: dict[str, Contest], splits: Sequence[Split], parallel: Parallel, plan: Plan
) -> None:
    tasks = [(contest, split) for contest in contests.values() for split in splits]
    shown = progress(tasks, "choosing settings", enabled=plan.show_progress)
    results = parallel(delayed(contest.held_out)(split) for contest, split in shown)
    for (contest, split), likelihoods in zip(tasks, results, strict=True):
        contest.add(split, likelihoods)


def _drop_hopeless(contests: dict[str, Contest], uses_raw: bool, may_drop_statistics: bool) -> None:
    """Of x itself the best candidate always stays, since it becomes `model_`."""
    first = contests["raw"].validation
    predictions = torch.stack([contest.predictions() for contest in contests.values()])
    behind = errors_behind(predictions, first.targets, first.weights).tolist()
    for (name, contest), distance in zip(list(contests.items()), behind, strict=True):
        is_hopeless = may_drop_statistics and distance > _HOPELESS_STATISTIC
        if is_hopeless and name != "raw":
            del contests[name]
        else:
            contest.drop_hopeless(all_but_best=name == "raw" and (is_hopeless or not uses_raw))


def _shares(contests: dict[str, Contest], uses_raw: bool) -> dict[str, float]:
    names, held_out = list(contests)[not uses_raw :], contests["raw"].validation
    predictions = torch.stack([contests[name].predictions() for name in names])
    shares = stack_weights(predictions, held_out.targets, held_out.weights)
    shares = shares.where(shares >= min(_LEAST_SHARE, float(shares.max())), 0)
    return {"raw": 0.0} | dict(zip(names, (shares / shares.sum()).tolist(), strict=True))
