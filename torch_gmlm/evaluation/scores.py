"""Scores of held-out predictions, with intervals from resampling the groups."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import torch
from scipy import stats

from torch_gmlm.evaluation.cross_validation import CONSTANT
from torch_gmlm.evaluation.study import SEED, Study
from torch_gmlm.prediction.predictor import weighted_by_class

# Each sample helps to fit the models that predict the others, so held-out errors are dependent,
# and plain intervals are too narrow (Bates, Hastie and Tibshirani 2024).
WIDENING = 1.25
_RESAMPLES, _AT_ONCE, _TAIL = 1000, 100, 0.025
_RARE, _MEANS_OVER_CLASSES = 3, ("balanced accuracy", "AUC")

Metric = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From targets, predictions and rows of weights (resamples, n) to a score for each row."""


def _accuracy(targets: np.ndarray, predictions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return weights @ (predictions.argmax(1) == targets.argmax(1)) / weights.sum(1)


def _balanced(targets: np.ndarray, predictions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    is_right = predictions.argmax(1) == targets.argmax(1)
    return np.nanmean(weights @ (targets * is_right[:, None]) / (weights @ targets), 1)


def _auc(targets: np.ndarray, predictions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean over the classes of each one's against the rest. A tie counts half."""
    areas = []
    for is_case, values in zip(targets.T == 1, predictions.T.round(12), strict=True):
        order = np.flatnonzero(~is_case)[values[~is_case].argsort()]
        below = np.pad(weights[:, order].cumsum(1), ((0, 0), (1, 0)))
        ends = [values[order].searchsorted(values[is_case], side) for side in ("left", "right")]
        wins = (weights[:, is_case] * (below[:, ends[0]] + below[:, ends[1]]) / 2).sum(1)
        areas.append(wins / (weights[:, is_case].sum(1) * below[:, -1]))
    return np.ma.masked_invalid(areas).mean(0).filled(np.nan)


def _r_squared(targets: np.ndarray, predictions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Against the mean of all samples. That of a few resampled groups would be a lucky guess."""
    squares = np.square(targets - targets.mean())[:, 0]
    total, errors = weights @ squares, weights @ np.square(predictions - targets)[:, 0]
    return 1 - errors / np.where(total > 1e-9 * squares.sum(), total, np.nan)


METRICS: dict[str, Metric] = {
    "accuracy": _accuracy,
    "balanced accuracy": _balanced,
    "AUC": _auc,
    "R²": _r_squared,
}


class Scorer:
    """`names` are the metrics that suit the study. The first is the headline."""

    def __init__(self, study: Study, class_weights: np.ndarray | None = None) -> None:
        self._study, self._targets, self._class_weights = study, study.targets, class_weights
        self.names = ["R²"]
        if study.labels is not None:
            counts = self._targets.sum(0)[study.learnable]
            self.names = ["accuracy", "balanced accuracy", "AUC"]
            if counts.max() >= _RARE * counts.min() or class_weights is not None:
                self.names.reverse()

    def weighted(self, predictions: np.ndarray) -> np.ndarray:
        """As an estimator with the class weights gives them."""
        if self._class_weights is None:
            return predictions
        given = predictions.clip(0), self._class_weights
        return weighted_by_class(*map(torch.from_numpy, given)).numpy()

    def score(self, predictions: np.ndarray) -> float:
        return float(self._scores(self.names[0], predictions, np.ones((1, len(predictions))))[0])

    def standard_error(self, predictions: np.ndarray) -> float:
        return float(np.nanstd(self._resampled(self.names[0], [predictions])[0, 1:]))

    def table(self, name: str, predictions: dict[str, np.ndarray]) -> pd.DataFrame:
        """Each method's score and the first one's lead over it, with 95% intervals."""
        is_constant = np.array([method == CONSTANT for method in predictions])
        given = [
            each if as_it_is or name == "AUC" else self.weighted(each)
            for each, as_it_is in zip(predictions.values(), is_constant, strict=True)
        ]
        scores = self._resampled(name, given)
        freedom, leads = self._freedom(name), scores[0] - scores
        low, high = _interval(scores, freedom)
        lead_low, lead_high = _interval(leads, freedom)
        if name != "R²":  # resamples of a perfect score are all perfect, which proves too much
            low = low.clip(0, np.where(is_constant, 1, _TAIL ** (1 / self._trials(name))))
            if name in _MEANS_OVER_CLASSES:  # of which a constant's is known without error
                lead_low[is_constant] = low[0] - scores[is_constant, 0]
            lead_low, lead_high = lead_low.clip(min=-1), lead_high.clip(max=1)
        columns = {"score": scores[:, 0], "low": low, "high": high.clip(max=1), "lead": leads[:, 0]}
        return pd.DataFrame(
            columns | {"lead_low": lead_low, "lead_high": lead_high}, list(predictions)
        )

    def _freedom(self, name: str) -> float:
        """A mean over classes rests on the groups of the rare ones, by Welch's formula."""
        most = self._study.group_count - 1
        if name not in _MEANS_OVER_CLASSES:
            return most
        counts = self._study.groups_by_class()[self._study.learnable]
        return min((1 / counts).sum() ** 2 / (1 / counts**2 / (counts - 1)).sum(), most)

    def _trials(self, name: str) -> float:
        """How many lucky guesses a perfect score takes. A group of one class takes just one."""
        counts = pd.DataFrame(self._targets).groupby(self._study.groups).sum().to_numpy()
        others = counts.sum(1, keepdims=True) - counts
        trials = np.minimum(counts, others.clip(1)).sum(0)[self._study.learnable]
        return (
            len(trials) ** 2 / (1 / trials).sum() if name in _MEANS_OVER_CLASSES else trials.sum()
        )

    def _scores(self, name: str, predictions: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if name in _MEANS_OVER_CLASSES:
            weights = weights * self._study.learnable[self._study.response]
        with warnings.catch_warnings(action="ignore"):  # a resample may lack classes
            return METRICS[name](self._targets, predictions, weights)

    def _resampled(self, name: str, methods: list[np.ndarray]) -> np.ndarray:
        """The scores (methods, 1 + resamples) of each method's predictions."""
        blocks = [[self._scores(name, each, w) for each in methods] for w in self._weights()]
        return np.concatenate(blocks, axis=1)

    def _weights(self) -> Iterator[np.ndarray]:
        """The sample itself, and then the same resamples at every call."""
        rng, count = np.random.default_rng(SEED), self._study.group_count
        yield np.ones((1, len(self._targets)))
        for _ in range(_RESAMPLES // _AT_ONCE):
            draws = [
                np.bincount(row, minlength=count)
                for row in rng.integers(count, size=(_AT_ONCE, count))
            ]
            yield np.array(draws, float)[:, self._study.groups]


def _interval(resampled: np.ndarray, freedom: float) -> np.ndarray:
    """Percentiles, stretched as Student's t stretches a normal interval (Hesterberg 2015)."""
    stretch = stats.t.isf(_TAIL, freedom) / stats.norm.isf(_TAIL) * (1 + 1 / freedom) ** 0.5
    found, ends = resampled[:, 0], np.nanquantile(resampled[:, 1:], [_TAIL, 1 - _TAIL], axis=1)
    return found + WIDENING * stretch * (ends - found)
