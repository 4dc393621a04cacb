"""The held-out predictions of an estimator and of its baselines, on the same folds."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor

from torch_gmlm._support.errors import InputWarning
from torch_gmlm._support.progress import progress
from torch_gmlm.estimator import covariates as coding
from torch_gmlm.evaluation.study import Study
from torch_gmlm.prediction.adjustment import CovariatePrior

OURS, RIDGE, COVARIATES, CONSTANT = "GMLM", "ridge", "covariates alone", "constant guess"

_PENALTIES, _RIDGE_FOLDS = np.logspace(-3, 5, 17), 3


@dataclass(frozen=True)
class Fold:
    """An estimator that was fitted to the `train` samples, and all samples' encoded covariates."""

    study: Study
    train: np.ndarray
    test: np.ndarray
    fitted: Any
    w: Tensor | None

    @classmethod
    def of(cls, estimator: Any, study: Study, train: np.ndarray, test: np.ndarray) -> Self:
        """Class weights are left for later, so that the probabilities can be checked."""
        plain = {"progress": False} | ({} if study.labels is None else {"class_weight": None})
        fitted = clone(estimator).set_params(**plain)
        groups = study.groups[train] if study.has_groups else None
        fitted.fit(study.x[train], study.response[train], None, groups, study.covariates_of(train))
        table = coding.table_of(None, study.covariates, len(study.x))
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # of rare categories
            w = None if table is None else coding.encoded(table, fitted.covariates_)
        return cls(study, train, test, fitted, w)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Shaped like the targets. `x` stands for the held-out samples."""
        covariates = self.study.covariates_of(self.test)
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            if self.study.labels is None:
                return self.fitted.predict(x, covariates)[:, None]
            probabilities = np.zeros((len(x), len(self.study.labels)))
            probabilities[:, self.fitted.classes_] = self.fitted.predict_proba(x, covariates)
        return probabilities

    def ridge(self) -> np.ndarray:
        """On the cells and the covariates. For classes it is scikit-learn's ridge classifier."""
        study, train = self.study, self.train
        flat = study.x.reshape(len(study.x), -1)
        flat = flat if self.w is None else np.hstack([flat, self.w.numpy()])
        ridge = RidgeCV(_PENALTIES)
        if study.has_groups:  # leaving out single samples would reward recognising the groups
            folds = study.group_splits(train, _RIDGE_FOLDS)
            ridge = RidgeCV(_PENALTIES[::2], cv=folds, scoring="neg_mean_squared_error")
        steps = make_pipeline(SimpleImputer(keep_empty_features=True), StandardScaler(), ridge)
        predictions = steps.fit(flat[train], study.targets[train]).predict(flat[self.test])
        return predictions.reshape(len(self.test), -1)

    def covariates_alone(self) -> np.ndarray:
        assert self.w is not None
        targets = torch.from_numpy(self.study.targets[self.train])
        prior = CovariatePrior.fitted(self.w[self.train], targets, targets.new_ones(len(targets)))
        return prior(self.w[self.test]).numpy()


def cross_validate(
    estimator: Any, study: Study, show_progress: bool, with_ridge: bool = True
) -> tuple[list[Fold], dict[str, np.ndarray]]:
    """Each fold chooses its settings anew. The predictions are shaped like the targets."""
    splits = progress(study.splits(), "cross-validation", enabled=show_progress)
    folds = [Fold.of(estimator, study, *split) for split in splits]
    found = {OURS: [fold.predict(study.x[fold.test]) for fold in folds]}
    if with_ridge:
        found[RIDGE] = [fold.ridge() for fold in folds]
    if study.covariates is not None:
        found[COVARIATES] = [fold.covariates_alone() for fold in folds]
    # The best constant in hindsight. One fitted to the other folds leans away from the held-out
    # one, and with few groups it is so much worse than chance that anything beats it.
    constant = np.tile(study.targets.mean(0), (len(study.x), 1))
    return folds, {name: pooled(folds, each) for name, each in found.items()} | {CONSTANT: constant}


def pooled(folds: list[Fold], parts: list[np.ndarray]) -> np.ndarray:
    """What each fold found for its held-out samples, in the order of the study."""
    return np.concatenate(parts)[np.concatenate([fold.test for fold in folds]).argsort()]


def without_x(predictions: dict[str, np.ndarray]) -> np.ndarray:
    """Those of the covariates alone, if there are any, and otherwise the constant guess."""
    return predictions.get(COVARIATES, predictions[CONSTANT])
