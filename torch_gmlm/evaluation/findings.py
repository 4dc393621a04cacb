"""Which levels matter, with intervals that hold for all of them at once, and how few suffice."""

import bisect
import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import stats
from sklearn.base import clone

from torch_gmlm.estimator.parts import Part, named_axes, parts
from torch_gmlm.evaluation.cross_validation import Fold, pooled
from torch_gmlm.evaluation.importance import Mode, Shuffling, modes_to_shuffle
from torch_gmlm.evaluation.scores import WIDENING, Scorer
from torch_gmlm.evaluation.study import Study

ERROR_RATE = 0.05
_SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24)


@dataclass(frozen=True)
class Importance:
    """That of the levels of one mode, for the models of one statistic.

    Attributes:
        table: a row for each level, with its `importance` from `low` to `high`. It is NaN for a
            level that all fits depend on too little for it to be shuffled.
        reliance: how far shuffling each level moves each fit's predictions: (folds, levels).
    """

    mode: Mode
    table: pd.DataFrame
    reliance: np.ndarray

    @property
    def findings(self) -> pd.DataFrame:
        return self.table[self.table["low"] > 0].sort_values("importance", ascending=False)


@dataclass(frozen=True)
class Subset:
    """Some `levels` of a mode that has `count`, and the held-out `score` with only so many."""

    levels: list[str]
    count: int
    score: float


def importances(
    estimator: Any, folds: list[Fold], baseline: np.ndarray
) -> dict[str, list[Importance]]:
    """For each statistic that the estimator kept. `baseline` is what is predicted without x."""
    study = folds[0].study
    residuals, axes = study.targets - baseline, named_axes(estimator.layout_, study.x.shape[1:])
    residuals /= np.sqrt(np.square(residuals).sum(1).mean())
    x, found = torch.tensor(study.x), []
    for part in (part for part in parts(estimator) if part.share):
        shufflings = [_shuffling(part, fold, residuals) for fold in folds]
        for mode in modes_to_shuffle(part, axes, x):
            falls, moves = zip(*(each.of_mode(mode) for each in shufflings), strict=True)
            found.append((part.name, mode, pd.concat(falls), np.array(moves)))
    tests = sum(falls.shape[1] for _, _, falls, _ in found)
    by_statistic: dict[str, list[Importance]] = {name: [] for name in estimator.statistics_}
    for name, mode, falls, moves in found:
        table = _intervals(falls.fillna(0), residuals, study, tests).reindex(
            range(len(mode.levels))
        )
        by_statistic[name].append(Importance(mode, table.set_axis(mode.levels), moves))
    return by_statistic


def _shuffling(part: Part, fold: Fold, residuals: np.ndarray) -> Shuffling:
    """A fold that did not keep the statistic is fitted again, to that one alone."""
    own = next((p for p in parts(fold.fitted) if repr(p.statistic) == repr(part.statistic)), None)
    if own is None:
        alone = clone(fold.fitted).set_params(statistics=part.statistic)
        fold = Fold.of(alone, fold.study, fold.train, fold.test)
        own = parts(fold.fitted)[0]
    if fold.study.labels is not None:
        residuals = residuals[:, fold.fitted._predicted_classes]
    return Shuffling(own, fold.study.x, fold.w, residuals, fold.train, fold.test)


def _intervals(
    falls: pd.DataFrame, residuals: np.ndarray, study: Study, tests: int
) -> pd.DataFrame:
    """Student's t over the groups, with Bonferroni's correction for the number of tests."""
    mean, groups = falls.mean(), study.groups[falls.index]
    # A rare class carries nearly all of an effect, and that is no sign of uncertainty.
    classes = np.zeros(len(falls)) if study.labels is None else study.response[falls.index]
    counts = pd.Series(groups).groupby(classes).transform("nunique").to_numpy()[:, None]
    within = (falls - falls.groupby(classes).transform("mean")) * (
        counts / (counts - 1).clip(1)
    ) ** 0.5
    totals = (
        pd.DataFrame(np.where(counts > 1, within, falls), columns=falls.columns)
        .groupby(groups)
        .sum()
    )
    error = totals.pow(2).sum() ** 0.5 / len(falls)
    # Satterthwaite's degrees of freedom, which are few if few groups have large residuals.
    sizes = np.bincount(groups, np.square(residuals[falls.index]).sum(1))
    freedom = max(sizes.sum() ** 2 / (sizes @ sizes) - 1, 1)
    width = WIDENING * stats.t.isf(ERROR_RATE / 2 / tests, freedom) * error + 1e-9
    return pd.DataFrame({"importance": mean, "low": mean - width, "high": mean + width})


def smallest_sets(
    estimator: Any,
    folds: list[Fold],
    found: dict[str, list[Importance]],
    scorer: Scorer,
    predictions: np.ndarray,
) -> dict[str, Subset]:
    """For each mode of x, the fewest levels that score within a standard error of all."""
    least, subsets = scorer.score(predictions) - scorer.standard_error(predictions), {}
    axes = named_axes(estimator.layout_, folds[0].study.x.shape[1:])
    for number, (name, levels) in enumerate(axes):
        own = [
            (estimator.statistics_[statistic], each)
            for statistic, modes in found.items()
            for each in modes
            # Windows go by the name of the times, but their places are not those in x.
            if each.mode.name == name and sum(map(len, each.mode.runs)) == len(levels)
        ]
        if own:
            mode = dataclasses.replace(own[0][1].mode, number=number)
            reliance = np.sum([s * i.reliance for s, i in own if i.mode.levels == mode.levels], 0)
            if subset := _smallest_set(mode, reliance, folds, scorer, least):
                subsets[name] = subset
    return subsets


def _smallest_set(
    mode: Mode, reliance: np.ndarray, folds: list[Fold], scorer: Scorer, least: float
) -> Subset | None:
    """Each fit keeps the levels that it relies on most, and treats the others as missing."""
    scores: dict[int, float] = {}

    def predict(fold: Fold, kept: np.ndarray) -> np.ndarray:
        x, places = fold.study.x[fold.test], np.concatenate([mode.runs[k] for k in kept])
        masked, cut = np.full_like(x, np.nan), (slice(None),) * (mode.number + 1) + (places,)
        masked[cut] = x[cut]
        return fold.predict(masked)

    def suffices(size: int) -> bool:
        kept = np.argsort(-reliance, axis=1, kind="stable")[:, :size]
        scores[size] = scorer.score(pooled(folds, list(map(predict, folds, kept))))
        return scores[size] >= least

    sizes = [size for size in _SIZES if size < len(mode.levels)]
    if (place := bisect.bisect_left(sizes, True, key=suffices)) == len(sizes):
        return None
    foremost = np.argsort(-reliance.mean(0), kind="stable")[: sizes[place]]
    return Subset([mode.levels[k] for k in foremost], len(mode.levels), scores[sizes[place]])
