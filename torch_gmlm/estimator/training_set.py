"""The samples that an estimator learns from, in an order that depends on their values alone."""

import math
import numbers
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from sklearn.model_selection import check_cv
from torch import Tensor

from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError, InputWarning
from torch_gmlm.fitting.missing import with_means
from torch_gmlm.prediction.folds import inner_splits
from torch_gmlm.prediction.search import Split
from torch_gmlm.solvers.relaxed import Standardised


@dataclass(frozen=True)
class TrainingSet:
    """`rows` gives the place of each sample among the `given` ones that the user passed."""

    x: Tensor
    y: np.ndarray
    weights: Tensor
    groups: np.ndarray | None
    rows: np.ndarray
    given: int

    @classmethod
    def of(cls, x: Tensor, y: np.ndarray, weights: Tensor, groups: Any) -> Self:
        """Leaves out the samples that have no response, no weight or no entry."""
        rows = np.flatnonzero(pd.notna(y) & ((weights > 0) & ~x.isnan().flatten(1).all(1)).numpy())
        if len(rows) < 2:
            raise InputError(
                f"only {len(rows)} samples have a response, a weight and an entry that is not NaN. "
                "That is one class or value at most, and a fit needs two"
            )
        x = x[rows]  # still of its own type, since doubles of it would take twice the memory
        if ((x == x.nan_to_num(-math.inf).amax(0)) | x.isnan()).all():
            raise InputError("x is constant: it is the same for all samples")
        by_name = pd.factorize(np.concatenate([sorted_labels(y), y[rows]]))[0]
        labels = [by_name[-len(rows) :]]
        if groups is not None:
            groups = checks.as_array("groups", groups)
            if groups.shape != y.shape:
                raise InputError(f"groups has shape {groups.shape}, but x has {len(y)} samples")
            if pd.isna(groups[rows]).any():
                raise InputError("groups has missing values; give each such sample its own group")
            labels.append(pd.factorize(groups[rows])[0])
        order = _order(x, weights[rows], labels)
        rows = rows[order]
        groups = None if groups is None else groups[rows]
        return cls(x[order], y[rows], weights[rows], groups, rows, len(y))

    @property
    def group_numbers(self) -> Tensor:
        return torch.from_numpy(pd.factorize(self.rows if self.groups is None else self.groups)[0])

    def splits(self, cv: Any, targets: Tensor, seed: int) -> list[Split]:
        groups = self.group_numbers
        if cv is None or isinstance(cv, numbers.Integral):
            folds = None if cv is None else checks.check_count("cv", cv, least=2)
            return inner_splits(targets, groups, folds, torch.Generator().manual_seed(seed))
        splits = [(train, test) for train, test in self._splits_by(cv) if len(train) and len(test)]
        if not splits:
            raise InputError("cv gives no split that has samples in both of its parts")
        if self.groups is not None and any(np.isin(groups[a], groups[b]).any() for a, b in splits):
            message = "cv ignores groups: it puts samples of one group in both parts of a split"
            warnings.warn(message, InputWarning, stacklevel=5)
        return splits

    def _splits_by(self, cv: Any) -> list[Split]:
        """A splitter sees the samples that are kept, in the user's order."""
        order = self.rows.argsort()
        y = pd.Series(self.y[order]).infer_objects().to_numpy()  # None had made numbers objects
        groups = None if self.groups is None else self.groups[order]
        rows = self.rows[order]
        parts = list(check_cv(cv).split(rows[:, None], y, groups))
        # Folds that were fixed beforehand count the samples that are left out too.
        if not hasattr(cv, "split") or any(np.max(np.r_[a, b]) >= len(rows) for a, b in parts):
            rows = np.arange(self.given)
        return [(self._among(rows[train]), self._among(rows[test])) for train, test in parts]

    def _among(self, rows: np.ndarray) -> Tensor:
        return torch.from_numpy(np.flatnonzero(np.isin(self.rows, rows)))


def sorted_labels(y: np.ndarray) -> np.ndarray:
    """The distinct values, without the missing one."""
    labels = pd.unique(y[pd.notna(y)])
    try:
        return np.sort(labels)
    except TypeError:  # such as numbers beside strings
        return labels[np.argsort([str(label) for label in labels])]


def _order(x: Tensor, weights: Tensor, labels: list[np.ndarray]) -> np.ndarray:
    """Sort by standardised norm, then by the entries and the weight, then by each kind of label.

    A class or a group is known by the samples that it holds. Its number, which comes from its name
    or its place, decides only between two that hold the same.
    """
    norms = Standardised(with_means(x.double()), weights).x.flatten(1).norm(dim=1).float()
    _, ranks, counts = np.unique(norms.numpy(), return_inverse=True, return_counts=True)
    ranks, tied = ranks * len(x), np.flatnonzero(counts[ranks] > 1)
    entries = torch.column_stack([x[tied].double().flatten(1).nan_to_num(math.inf), weights[tied]])
    ranks[tied] += entries.unique(dim=0, return_inverse=True)[1].numpy()
    for label in labels:
        # A sum of hashes does not depend on the order. The hash of 0 is 0, and would not count.
        members = pd.Series(pd.util.hash_array(ranks + 1)).groupby(label).transform("sum")
        ranks = members.groupby([ranks, members, label]).ngroup().to_numpy()
    return ranks.argsort(kind="stable")
