"""Two methods that use the full covariance of the flattened x, for one direction."""

import numpy as np
from scipy.optimize import minimize
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.model_selection import StratifiedKFold

from torch_gmlm.studies.rivals.base import Problem

_PENALTY_SHARES = 0.5 ** np.arange(1, 8)
_INNER_FOLDS = 3


def kpir_ls(problem: Problem) -> np.ndarray:
    """K-PIR by least squares (Pfeiffer, Kapla and Bura, 2021), for matrices and a scalar f.

    The slope is cut to its nearest Kronecker product and multiplied by the inverse covariance of
    the residuals. That is singular for p > n, so it is shrunk by Ledoit and Wolf's rule.
    """
    x, f = problem.centred, problem.f[:, 0] - problem.f[:, 0].mean()
    left, values, right = np.linalg.svd(np.tensordot(f, x, 1) / (f @ f), full_matrices=False)
    slope = values[0] * np.kron(left[:, 0], right[0])
    residuals = (x.reshape(len(x), -1) - np.outer(f, slope)) / np.sqrt(len(x))
    shrinkage = _shrinkage(residuals)
    ridge = shrinkage / (1 - shrinkage) * np.square(residuals).sum() / len(slope)
    _, spreads, axes = np.linalg.svd(residuals, full_matrices=False)
    return (slope - (axes @ slope * spreads**2 / (spreads**2 + ridge)) @ axes)[:, None]


def _shrinkage(residuals: np.ndarray) -> float:
    return float(np.clip(ledoit_wolf_shrinkage(residuals, assume_centered=True), 1e-6, 1 - 1e-6))


def fast_poi(problem: Problem) -> np.ndarray:
    """FastPOI-C (Jung, Ahn and Jeon, 2019) for two classes: a sparse discriminant direction.

    Its penalty is the one that best separates held-out samples, by Fisher's ratio.
    """
    x, y = problem.x.reshape(len(problem.x), -1), problem.y
    ratios = np.zeros(len(_PENALTY_SHARES))
    for train, held in StratifiedKFold(min(_INNER_FOLDS, *np.bincount(y))).split(x, y):
        scores = x[held] @ sparse_directions(x[train], y[train], _PENALTY_SHARES)
        gap, within = _between_and_within(scores, y[held])
        ratios += gap * np.abs(gap) / (np.square(within).sum(0) + 1e-300)
    return sparse_directions(x, y, _PENALTY_SHARES[: ratios.argmax() + 1])[:, -1:]


def sparse_directions(x: np.ndarray, y: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For each λ = share × max|v|, the z that minimises zᵀWz / 2 − zᵀv + λ‖z‖₁.

    v is the unit gap between the classes, and W the covariance within them plus the authors' small
    ridge. It is solved in the dual, which has n unknowns and not p.
    """
    gap, within = _between_and_within(x, y)
    target, gram = gap / np.linalg.norm(gap), within @ within.T
    variances = np.linalg.eigvalsh(gram)
    variances = variances[variances > 1e-10 * variances[-1]]
    ridge = min(np.log(len(gap)) / len(variances), variances[0] / 2)
    dual, directions = np.zeros(len(x)), []
    for penalty in shares * np.abs(target).max():

        def primal(u: np.ndarray, penalty: float = penalty) -> np.ndarray:
            pull = target - u @ within
            return np.sign(pull) * np.maximum(np.abs(pull) - penalty, 0) / ridge

        def cost(u: np.ndarray) -> tuple[float, np.ndarray]:
            z = primal(u)
            return (u @ u + ridge * z @ z) / 2, u - within @ z

        def curvature(u: np.ndarray) -> np.ndarray:
            active = within[:, primal(u) != 0]
            return np.eye(len(u)) + active @ active.T / ridge

        options = {"gtol": 1e-7, "maxiter": 100}
        dual = minimize(cost, dual, jac=True, hess=curvature, method="dogleg", options=options).x
        directions.append(primal(dual))
    return np.column_stack(directions)


def _between_and_within(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gap between the class means, and R with RᵀR the covariance within the classes."""
    means = np.stack([x[y == label].mean(0) for label in (0, 1)])
    return means[1] - means[0], (x - means[y]) / np.sqrt(len(x))
