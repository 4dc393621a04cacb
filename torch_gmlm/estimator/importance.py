"""Permutation importance (Breiman 2001) of the levels of each mode."""

from typing import Any

import numpy as np

_MOST_RUNS, _ROWS = 24, 200


def runs_of_levels(size: int) -> list[np.ndarray]:
    """Single levels, or runs of neighbours if the mode has many."""
    return np.array_split(np.arange(size), min(size, _MOST_RUNS))


def importances(fitted: Any, x: np.ndarray, y: np.ndarray, variance: float) -> list[np.ndarray]:
    """For each mode, how much the squared error rises when a run of levels is shuffled.

    The samples are held-out ones, and the rise is a share of `variance`.
    """
    rng = np.random.default_rng(0)
    rows = np.resize(rng.permutation(len(x)), min(_ROWS, 4 * len(x)))
    x, y, donors = fitted.impute(x[rows]), y[rows], rng.permutation(len(rows))
    before = _error(fitted, x, y)

    def rise(mode: int, levels: np.ndarray) -> float:
        shuffled, cut = x.copy(), (slice(None),) * (mode + 1) + (levels,)
        shuffled[cut] = x[cut][donors]
        return (_error(fitted, shuffled, y) - before) / variance

    return [
        np.array([rise(mode, levels) for levels in runs_of_levels(size)])
        for mode, size in enumerate(x.shape[1:])
    ]


def _error(fitted: Any, x: np.ndarray, y: np.ndarray) -> float:
    if hasattr(fitted, "classes_"):
        return np.square(fitted.predict_proba(x) - (y[:, None] == fitted.classes_)).sum(1).mean()
    return np.square(fitted.predict(x) - y).mean()
