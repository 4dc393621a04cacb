"""The samples of a study that can be used, and the folds that they are cross-validated on."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from sklearn.model_selection import KFold, StratifiedKFold

from torch_gmlm._support.errors import InputError
from torch_gmlm.estimator.training_set import sorted_labels
from torch_gmlm.prediction.folds import fold_numbers
from torch_gmlm.tables.covariates import FEWEST_GROUPS

FOLDS, SEED = 5, 0
_LEAST_SAMPLES = 10

Split = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Study:
    """Samples that have a response and at least one value.

    Attributes:
        rows: their places among all that were given.
        response: numbers, or the places of the samples' classes among the `labels`.
        labels: the classes, or None for a number.
        groups: numbered from 0. Without any, each sample is its own.
    """

    rows: np.ndarray
    x: np.ndarray
    response: np.ndarray
    labels: np.ndarray | None
    groups: np.ndarray
    covariates: pd.DataFrame | None

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, is_class: bool, groups: Any, covariates: Any) -> Self:
        rows = np.flatnonzero(pd.notna(y) & ~np.isnan(x).reshape(len(x), -1).all(1))
        if len(rows) < _LEAST_SAMPLES:
            raise InputError(
                f"only {len(rows)} samples have a response and a value, but cross-validation "
                f"needs {_LEAST_SAMPLES}"
            )
        y, labels = y[rows], sorted_labels(y[rows]) if is_class else None
        response = y.astype(float) if labels is None else pd.Index(labels).get_indexer(y)
        groups = pd.factorize(rows if groups is None else np.asarray(groups)[rows])[0]
        covariates = None if covariates is None else covariates.iloc[rows]
        study = cls(rows, x[rows], response, labels, groups, covariates)
        study._check_sizes()
        return study

    @property
    def group_count(self) -> int:
        return int(self.groups.max()) + 1

    @property
    def has_groups(self) -> bool:
        return self.group_count < len(self.groups)

    @property
    def targets(self) -> np.ndarray:
        """Indicators (n, classes), or one column of numbers."""
        if self.labels is None:
            return self.response[:, None]
        return np.eye(len(self.labels))[self.response]

    @cached_property
    def learnable(self) -> np.ndarray:
        """For each class, whether a fit can see it while some of it is held out."""
        return self.groups_by_class() > 1

    def groups_by_class(self) -> np.ndarray:
        """In how many groups each class occurs."""
        return pd.Series(self.groups).groupby(self.response).nunique().to_numpy()

    def covariates_of(self, rows: np.ndarray) -> pd.DataFrame | None:
        return None if self.covariates is None else self.covariates.iloc[rows]

    def splits(self) -> list[Split]:
        if self.has_groups:
            return self.group_splits(np.arange(len(self.x)), FOLDS)
        if self.labels is None:
            return list(KFold(FOLDS, shuffle=True, random_state=SEED).split(self.response))
        count = min(FOLDS, np.bincount(self.response).max())
        folds = StratifiedKFold(count, shuffle=True, random_state=SEED)
        with warnings.catch_warnings(action="ignore"):  # of classes that are smaller than the folds
            return list(folds.split(self.response, self.response))

    def group_splits(self, rows: np.ndarray, count: int) -> list[Split]:
        """Places among the `rows`. Each fold gets its share of every class."""
        targets, groups = self.targets[rows], pd.factorize(self.groups[rows])[0]
        generator = torch.Generator().manual_seed(SEED)
        folds = fold_numbers(torch.tensor(targets), torch.tensor(groups), count, generator).numpy()
        return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]

    def _check_sizes(self) -> None:
        if self.group_count < FEWEST_GROUPS:
            raise InputError(
                f"the samples fall into {self.group_count} groups, but cross-validation needs "
                f"{FEWEST_GROUPS}. A variable of so few values, such as a site, may be a covariate"
            )
        if self.labels is not None and (enough := self.learnable.sum()) < 2:
            unit = "groups" if self.has_groups else "samples"
            raise InputError(
                f"cross-validation needs two classes of two {unit} or more, but of the "
                f"{len(self.labels)} in the response, {enough} have that many"
            )
