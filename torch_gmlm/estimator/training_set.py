"""The samples that an estimator learns from, in an order that depends on their values alone."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from sklearn.model_selection import check_cv
from torch import Tensor

from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError
from torch_gmlm.fitting.missing import with_means
from torch_gmlm.prediction.folds import inner_splits
from torch_gmlm.prediction.search import Split
from torch_gmlm.solvers.relaxed import Standardised


@dataclass(frozen=True)
class TrainingSet:
    """`rows` gives the place of each sample among those that the user passed."""

    x: Tensor
    y: np.ndarray
    weights: Tensor
    rows: np.ndarray

    @classmethod
    def of(cls, x: Tensor, y: np.ndarray, weights: Tensor) -> Self:
        """Leaves out the samples that have no response, no weight or no entry."""
        rows = np.flatnonzero(pd.notna(y) & ((weights > 0) & ~x.isnan().flatten(1).all(1)).numpy())
        if len(rows) < 2:
            raise InputError(
                f"only {len(rows)} samples have a response, a weight and an entry that is not NaN. "
                "That is one class or value at most, and a fit needs two"
            )
        x = x[rows].double()
        if ((x == x.nan_to_num(-math.inf).amax(0)) | x.isnan()).all():
            raise InputError("x is constant: it is the same for all samples")
        # Sorted, so that shuffling the samples does not change the folds.
        norms = Standardised(with_means(x), weights[rows]).x.flatten(1).norm(dim=1)
        order = norms.float().argsort(stable=True).numpy()
        return cls(x[order], y[rows[order]], weights[rows[order]], rows[order])

    def splits(
        self, cv: Any, targets: Tensor, y: np.ndarray, groups: Any, seed: int
    ) -> list[Split]:
        """`y` and `groups` are as the user passed them."""
        if groups is not None:
            groups = checks.as_array("groups", groups)
            if groups.shape != y.shape:
                raise InputError(f"groups has shape {groups.shape}, but x has {len(y)} samples")
            if pd.isna(groups[self.rows]).any():
                raise InputError("groups has missing values; give each such sample its own group")
        if cv is None or isinstance(cv, numbers.Integral):
            folds = None if cv is None else checks.check_count("cv", cv, least=2)
            numbered = pd.factorize(self.rows if groups is None else groups[self.rows])[0]
            generator = torch.Generator().manual_seed(seed)
            return inner_splits(targets, torch.from_numpy(numbered), folds, generator)
        numbers_ = np.arange(len(y))
        given = check_cv(cv).split(numbers_[:, None], y, groups)
        splits = [(self._among(numbers_[a]), self._among(numbers_[b])) for a, b in given]
        if not (splits := [(train, test) for train, test in splits if len(train) and len(test)]):
            raise InputError("cv gives no split that has samples in both of its parts")
        return splits

    def _among(self, rows: np.ndarray) -> Tensor:
        return torch.from_numpy(np.flatnonzero(np.isin(self.rows, rows)))
