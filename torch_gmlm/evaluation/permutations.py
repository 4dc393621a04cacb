"""A permutation test: the whole cross-validation again, with the responses shuffled."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.progress import progress
from torch_gmlm.evaluation.cross_validation import COVARIATES, OURS, cross_validate, without_x
from torch_gmlm.evaluation.study import SEED, Study

_STRATUM = 10


def p_value(estimator: Any, study: Study, found: dict[str, np.ndarray], count: int) -> float:
    """The share of shuffled studies in which x adds as much as it does in the one `found`."""
    rng, observed, as_large = np.random.default_rng(SEED), _lead(study, found), 0
    for _ in progress(range(count), "permutations", enabled=estimator.progress):
        other = dataclasses.replace(study, response=permuted(study, found.get(COVARIATES), rng))
        predictions = cross_validate(estimator, other, False, with_ridge=False)[1]
        as_large += _lead(other, predictions) >= observed - 1e-12
    return (as_large + 1) / (count + 1)


def permuted(study: Study, expected: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """Groups that have one response swap it, and the samples of any other swap within it.

    With covariates, only those swap for which the covariates have `expected` about the same.
    """
    first = np.unique(study.groups, return_index=True)[1][study.groups]
    is_whole = pd.Series(study.response).groupby(study.groups).transform("nunique").to_numpy() == 1
    rows, places = np.unique(np.where(is_whole, first, range(len(first))), return_inverse=True)
    pools = np.where(is_whole, -1, study.groups)[rows]
    units = pd.DataFrame({"group": pools, "row": rows, "stratum": 0})
    if expected is not None:
        centred = expected[rows] - expected.mean(0)
        leading = pd.Series(centred @ np.linalg.svd(centred, full_matrices=False)[2][0])
        ranks = leading.groupby(units["group"]).rank(method="first", pct=True)
        sizes = units.groupby("group")["row"].transform("size")
        units["stratum"] = np.ceil(ranks * (sizes // _STRATUM).clip(lower=1))
    donors = units.groupby(["group", "stratum"])["row"].transform(rng.permutation).to_numpy()
    return study.response[donors[places]]


def _lead(study: Study, predictions: dict[str, np.ndarray]) -> float:
    """How much less the squared error is than without x. Unlike accuracy, it has no ties."""
    without = without_x(predictions)
    errors = [np.square(each - study.targets).sum() for each in (predictions[OURS], without)]
    return float(1 - errors[0] / errors[1])
