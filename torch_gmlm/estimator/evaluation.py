"""Cross-validating an estimator beside its baselines, and finding the levels that it relies on."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.base import clone, is_classifier
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.progress import progress
from torch_gmlm.estimator.importance import Importance, modes_to_shuffle, rises
from torch_gmlm.estimator.parts import Part, named_axes, parts

FOLDS = 5

_RESAMPLES = 1000
_PENALTIES = np.logspace(-3, 5, 17)
_LEAST_SAMPLES = 10
_INDEX = ["fold", "sample"]


@dataclass(frozen=True)
class Evaluation:
    """What cross-validation found.

    Attributes:
        measure: "accuracy" or "R²".
        y, predictions: the responses, and the estimator's held-out predictions of them.
        scores: a row for each method. `score` has the 95% interval from `low` to `high`, and the
            estimator's `lead` over the method has that from `lead_low` to `lead_high`.
        importances: for each statistic that the estimator kept, one for each mode. Their samples
            are places in `y`.
        folds: their number.
    """

    measure: str
    y: np.ndarray
    predictions: np.ndarray
    scores: pd.DataFrame
    importances: dict[str, list[Importance]]
    folds: int


def evaluate(estimator: Any, x: np.ndarray, y: np.ndarray) -> Evaluation:
    """The estimator is fitted. Each fold chooses its settings anew, so the scores are fair."""
    usable = pd.notna(y) & ~np.isnan(x).reshape(len(x), -1).all(1)
    x, y, is_class = x[usable], y[usable], is_classifier(estimator)
    response, labels = pd.factorize(y) if is_class else (y.astype(float), None)
    flat, baselines = x.reshape(len(x), -1), _baselines(is_class)
    predictions = {name: np.empty_like(response) for name in ("GMLM", *baselines)}
    splits, survey = _splits(response, is_class), _Survey(estimator, x, response)
    for train, test in progress(splits, "cross-validation"):
        fitted = clone(estimator).set_params(progress=False).fit(x[train], response[train])
        predictions["GMLM"][test] = fitted.predict(x[test])
        survey.add_fold(fitted, train, test)
        for name, baseline in baselines.items():
            predictions[name][test] = baseline.fit(flat[train], response[train]).predict(flat[test])
    return Evaluation(
        "accuracy" if is_class else "R²",
        y if is_class else response,
        predictions["GMLM"] if labels is None else labels[predictions["GMLM"]],
        _scores(response, predictions, is_class),
        survey.importances(_variance(response, is_class)),
        len(splits),
    )


class _Survey:
    """Gathers, fold by fold, the importance of the levels of each statistic that was kept."""

    def __init__(self, estimator: Any, x: np.ndarray, response: np.ndarray) -> None:
        self._x, self._response = x, response
        self._parts = [part for part in parts(estimator) if part.share]
        axes = named_axes(estimator.layout_, x.shape[1:])
        self._modes = {p.name: modes_to_shuffle(p, axes, torch.tensor(x)) for p in self._parts}
        self._folds: dict[str, list[list[pd.DataFrame]]] = {name: [] for name in self._modes}

    def add_fold(self, fitted: Any, train: np.ndarray, test: np.ndarray) -> None:
        x, y = torch.from_numpy(self._x[test]).double(), self._response[test, None]
        targets = y == fitted.classes_[fitted._columns] if is_classifier(fitted) else y
        for part in self._parts:
            own = self._counterpart(part, fitted, train)
            found = rises(own, self._modes[part.name], x, torch.from_numpy(targets).double())
            self._folds[part.name].append([each.set_axis(test[each.index]) for each in found])

    def importances(self, variance: float) -> dict[str, list[Importance]]:
        return {
            name: [
                Importance(mode, pd.concat(dict(enumerate(folds)), names=_INDEX) / variance)
                for mode, *folds in zip(modes, *self._folds[name], strict=True)
            ]
            for name, modes in self._modes.items()
        }

    def _counterpart(self, part: Part, fitted: Any, train: np.ndarray) -> Part:
        """A fold that did not keep the statistic is fitted again, to that one alone."""
        for own in parts(fitted):
            if repr(own.statistic) == repr(part.statistic):
                return own
        alone = clone(fitted).set_params(statistics=part.statistic)
        return parts(alone.fit(self._x[train], self._response[train]))[0]


def _baselines(is_class: bool) -> dict[str, Any]:
    ridge = (RidgeClassifierCV if is_class else RidgeCV)(_PENALTIES)
    return {
        "ridge": make_pipeline(SimpleImputer(keep_empty_features=True), StandardScaler(), ridge),
        "constant guess": DummyClassifier() if is_class else DummyRegressor(),
    }


def _splits(response: np.ndarray, is_class: bool) -> list[tuple[np.ndarray, np.ndarray]]:
    if len(response) < _LEAST_SAMPLES:
        raise InputError(
            f"only {len(response)} samples have a response and a value, but cross-validation "
            f"needs {_LEAST_SAMPLES}"
        )
    if not is_class:
        return list(KFold(FOLDS, shuffle=True, random_state=0).split(response))
    counts = np.bincount(response)
    if (counts > 1).sum() < 2:
        raise InputError(
            f"cross-validation needs two classes of two samples or more, but of the {len(counts)} "
            f"in the response, {(counts > 1).sum()} have that many"
        )
    folds = StratifiedKFold(min(FOLDS, counts.max()), shuffle=True, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # of classes that are smaller than the folds
        return list(folds.split(response, response))


def _variance(response: np.ndarray, is_class: bool) -> float:
    """The squared error of the best constant guess."""
    if is_class:
        return float(1 - np.square(np.bincount(response) / len(response)).sum())
    return float(response.var())


def _scores(y: np.ndarray, predictions: dict[str, np.ndarray], is_class: bool) -> pd.DataFrame:
    """The intervals come from resampling the held-out predictions, the same way for all methods."""
    guesses = np.stack(list(predictions.values()))
    losses = guesses != y if is_class else np.square(guesses - y)

    def score(rows: np.ndarray) -> np.ndarray:
        return 1 - losses[:, rows].mean(1) / (1 if is_class else y[rows].var() or np.nan)

    rng = np.random.default_rng(0)
    found = score(np.arange(len(y)))
    resampled = np.array([score(rng.integers(len(y), size=len(y))) for _ in range(_RESAMPLES)])
    low, high = np.nanquantile(resampled, [0.025, 0.975], axis=0)
    lead_low, lead_high = np.nanquantile(resampled[:, :1] - resampled, [0.025, 0.975], axis=0)
    columns = {"score": found, "low": low, "high": high}
    leads = {"lead": found[0] - found, "lead_low": lead_low, "lead_high": lead_high}
    return pd.DataFrame(columns | leads, index=list(predictions))
