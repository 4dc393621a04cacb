"""Logistic PCA and its convex relaxation (Landgraf and Lee, 2020).

Both model the log-odds as μ + (S − μ) H, where S = ±m are the saturated model's log-odds and H
projects on the reduction. They minimise the Bernoulli deviance.
"""

import numpy as np
from scipy.special import expit, logit

from torch_gmlm.studies.rivals.base import Problem, leading_axes

SATURATION = 4.0
_MAX_ITERATIONS = 1000
_TOLERANCE = 1e-7


class _Patterns:
    """The distinct rows of x, with their shares of the sample."""

    def __init__(self, problem: Problem) -> None:
        flat = problem.x.reshape(len(problem.x), -1)
        self.x, counts = np.unique(flat, axis=0, return_counts=True)
        self.shares = counts / len(flat)
        self.saturated = SATURATION * (2 * self.x - 1)

    def cross(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a.T @ (self.shares[:, None] * b)

    def deviance(self, log_odds: np.ndarray) -> float:
        return 2 * self.shares @ (np.logaddexp(0, log_odds) - self.x * log_odds).sum(1)


def lpca(problem: Problem) -> np.ndarray:
    """By majorisation: the logistic loss lies below a quadratic of curvature 1/4."""
    data = _Patterns(problem)
    level = data.shares @ data.saturated
    centred = data.saturated - level
    axes, deviance = leading_axes(data.cross(centred, centred), problem.dimension), np.inf
    for _ in range(_MAX_ITERATIONS):
        log_odds = level + centred @ axes @ axes.T
        before, deviance = deviance, data.deviance(log_odds)
        if before - deviance < _TOLERANCE:
            break
        working = log_odds + 4 * (data.x - expit(log_odds))
        level = data.shares @ (working - data.saturated @ axes @ axes.T)
        centred = data.saturated - level
        cross = data.cross(centred, working - level)
        axes = leading_axes(cross + cross.T - data.cross(centred, centred), problem.dimension)
    return axes


def clpca(problem: Problem) -> np.ndarray:
    return leading_axes(convex_projection(problem), problem.dimension)


def convex_projection(problem: Problem) -> np.ndarray:
    """H within the convex hull of the projections, by accelerated projected gradient."""
    data = _Patterns(problem)
    level = logit(np.clip(data.shares @ data.x, expit(-SATURATION), expit(SATURATION)))
    centred = data.saturated - level
    scatter = data.cross(centred, centred)
    axes, step = leading_axes(scatter, problem.dimension), 4 / np.linalg.norm(scatter, 2)
    current = previous = axes @ axes.T
    for count in range(_MAX_ITERATIONS):
        ahead = current + count / (count + 3) * (current - previous)
        gradient = data.cross(centred, expit(level + centred @ ahead) - data.x)
        previous = current
        current = _into_fantope(ahead - step * (gradient + gradient.T) / 2, problem.dimension)
        if np.abs(current - ahead).max() < 10 * _TOLERANCE:
            break
    return current


def _into_fantope(symmetric: np.ndarray, trace: int) -> np.ndarray:
    """The nearest matrix with eigenvalues in [0, 1] that sum to `trace`."""
    values, vectors = np.linalg.eigh(symmetric)
    # The clipped sum is piecewise linear in the shift, with its corners here.
    corners = np.sort(np.concatenate([values, values - 1]))[::-1]
    shift = np.interp(trace, np.clip(values - corners[:, None], 0, 1).sum(1), corners)
    return vectors * np.clip(values - shift, 0, 1) @ vectors.T
