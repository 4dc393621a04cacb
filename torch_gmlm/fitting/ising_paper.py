"""The paper's Ising fit: RMSprop on the whole sample, from the paper's start."""

import math

import numpy as np
from torch import Tensor

from torch_gmlm._support import progress
from torch_gmlm._support.errors import InputError
from torch_gmlm.fitting.ising import Problem
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.ising.enumeration import MAX_SITES
from torch_gmlm.ising.losses import Contrast
from torch_gmlm.model import GMLM
from torch_gmlm.penalties import lasso_weights

_LEARNING_RATE, _SMOOTHING, _EPSILON = 1e-3, 0.9, 1.49e-8
_MAX_ITERATIONS = 5000
_WINDOW = 50
_CHAINS = 2048
_SWEEPS = 2
# In the log-likelihood of the whole sample, which must move by 1/2 for one standard error.
_GAIN_TOLERANCE = 0.05
_SCORE_TOLERANCE = 0.1


def fit_by_paper(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    """The paper states no stopping rule. Ours asks whether the last 50 steps achieved anything."""
    if lasso_weights(options.penalty, model):
        raise InputError("the paper's RMSprop sets nothing to zero, so it takes no GroupLasso")
    problem = Problem(model, x, f, options, start="paper")
    vector, is_exact = problem.vector, model.spec.sites <= MAX_SITES
    copies = 1 if is_exact else -(-_CHAINS // len(x))
    state, design = problem.flat.float().repeat(copies, 1, 1), problem.theorem.design

    def gibbs_gradient() -> tuple[float, np.ndarray]:
        state.copy_(problem.advance(state, _SWEEPS))
        return problem.objective(Contrast(problem.flat, design, state), bounded=False)()

    objective = problem.objective(problem.exact, bounded=False) if is_exact else gibbs_gradient
    power, gradients, history = np.zeros_like(vector.point()), [], []
    for count in range(1, (options.max_iterations or _MAX_ITERATIONS) + 1):
        progress.step()
        loss, gradient = objective()
        power += (1 - _SMOOTHING) * (gradient**2 - power)
        vector.move_to(vector.point() - _LEARNING_RATE * gradient / (np.sqrt(power) + _EPSILON))
        if problem.bounds.are_exceeded():
            problem.bounds.enforce_()
            model.project_()

        if is_exact:
            history.append(-loss)
        else:
            gradients.append(vector.tangent(gradient))
        if count % _WINDOW == 0:
            if is_exact:
                gain, tolerance = history[-1] - history[-_WINDOW + 1], _GAIN_TOLERANCE / len(x)
            else:
                gain, tolerance = _score(gradients[-_WINDOW:], copies), _SCORE_TOLERANCE
            if gain < (tolerance if options.tolerance is None else options.tolerance):
                return problem.result(True, count, history)
    return problem.result(False, count, history)


def _score(gradients: list[np.ndarray], copies: int) -> float:
    """The mean gradient in units of its sampling error in the data.

    With one chain for each sample, the gradient varies from step to step as it would from one
    sample of data to the next.
    """
    mean, variance = np.mean(gradients, axis=0), copies * np.var(gradients, axis=0)
    moving = variance > 0
    return math.sqrt((mean[moving] ** 2 / variance[moving]).sum() / max(moving.sum(), 1))
