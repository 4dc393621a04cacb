"""K-PIR and FastPOI-C for one direction: as their users ran them, and in stronger forms.

The plain forms follow the R code of Pfeiffer, Kapla and Bura (2021), in the repository
enteentelauf/tensor_predictors on GitHub.
"""

import functools

import numpy as np
from scipy.optimize import minimize
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.model_selection import StratifiedKFold

from torch_gmlm._support.compiled import load_kernels
from torch_gmlm.studies.rivals.base import Problem, joint_axes

# The defaults of that R code.
_PENALTY_SHARE = 0.75
_MAX_SWEEPS = 400
_LEAST_CHANGE = 1e-3

_PENALTY_SHARES = 0.5 ** np.arange(1, 8)
_INNER_FOLDS = 3


def _nearest_kronecker(tensor: np.ndarray) -> np.ndarray:
    """The nearest outer product of one vector for each mode, flattened to a column."""
    unit = functools.reduce(np.kron, joint_axes(tensor[None], [1] * tensor.ndim))
    return unit * (tensor.ravel() @ unit)


def _centred_f(problem: Problem) -> np.ndarray:
    return problem.f[:, 0] - problem.f[:, 0].mean()


def kpir_ls(problem: Problem) -> np.ndarray:
    """K-PIR by least squares, for a scalar f: the Kronecker product nearest to x's slope on f."""
    f = _centred_f(problem)
    return _nearest_kronecker(np.tensordot(f, problem.centred, 1) / (f @ f))


def whitened_kpir_ls(problem: Problem) -> np.ndarray:
    """K-PIR's slope times the inverse covariance of the residuals, which makes it sufficient.

    That covariance is singular for p > n, so it is shrunk by Ledoit and Wolf's rule.
    """
    x, f, slope = problem.centred, _centred_f(problem), kpir_ls(problem)[:, 0]
    residuals = (x.reshape(len(x), -1) - np.outer(f, slope)) / np.sqrt(len(x))
    shrinkage = np.clip(ledoit_wolf_shrinkage(residuals, assume_centered=True), 1e-6, 1 - 1e-6)
    ridge = shrinkage / (1 - shrinkage) * np.square(residuals).sum() / len(slope)
    _, spreads, axes = np.linalg.svd(residuals, full_matrices=False)
    return (slope - (axes @ slope * spreads**2 / (spreads**2 + ridge)) @ axes)[:, None]


def fast_poi(problem: Problem) -> np.ndarray:
    """FastPOI-C (Jung, Ahn and Jeon, 2019) for a scalar f, cut to its nearest Kronecker product.

    It descends on zᵀΣz / 2 − zᵀv + λ‖z‖₁, where Σ is the covariance of x, v the unit slope of x
    on f, and λ is fixed. On thousands of correlated entries it stops far from the minimum.
    """
    # The result then depends on the order of the entries, so they are taken in R's, by columns.
    by_columns = problem.centred.T
    entries = by_columns.reshape(-1, len(problem.x)) / np.sqrt(len(problem.x))
    slope = entries @ _centred_f(problem)
    target = slope / np.linalg.norm(slope)
    penalty = _PENALTY_SHARE * np.abs(target).max()
    compiled = load_kernels("torch_gmlm.studies.rivals.kernel", "FastPOI-C in plain Python")
    descend = compiled.descend if compiled else coordinate_descent
    direction = descend(np.ascontiguousarray(entries, float), target, penalty)
    return _nearest_kronecker(direction.reshape(by_columns.shape[:-1]).T)


def coordinate_descent(entries: np.ndarray, target: np.ndarray, penalty: float) -> np.ndarray:
    """From z = target. Σ = entries entriesᵀ is never formed: the samples' scores stand for Σz."""
    z, variances = target.copy(), np.square(entries).sum(1)
    scores = z @ entries
    for _ in range(_MAX_SWEEPS):
        before = z.copy()
        for j in range(len(z)):
            pull = target[j] - entries[j] @ scores + variances[j] * z[j]
            excess = abs(pull) - penalty
            z[j] = np.sign(pull) * excess / variances[j] if excess > 0 else 0.0
            if z[j] != before[j]:
                scores += (z[j] - before[j]) * entries[j]
        if np.linalg.norm(z - before) < _LEAST_CHANGE:
            break
    return z


def tuned_fast_poi(problem: Problem) -> np.ndarray:
    """FastPOI-C as a sparse discriminant of two classes, solved to its minimum and left uncut.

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
