"""The Ising family's maximum likelihood and pseudo-likelihood, for a model of one group."""

import functools
import math
from collections.abc import Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor

from torch_gmlm.families import Ising
from torch_gmlm.fitting.bounds import Bounds
from torch_gmlm.fitting.geometry import parameter_vector
from torch_gmlm.fitting.gradient_theorem import GradientTheorem
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.fitting.separation import Separated, explanation, separated_sites
from torch_gmlm.ising import losses
from torch_gmlm.ising.enumeration import MAX_SITES
from torch_gmlm.ising.sweeps import run_chains
from torch_gmlm.model import GMLM
from torch_gmlm.solvers.lbfgs import LBFGS
from torch_gmlm.solvers.parameter_vector import Objective

_MAX_ITERATIONS = 2000
_TOLERANCE = 1e-9
_HALVING_ROUNDS = ((20, 2), (120, 1))  # iterations, and how many starts go on
_HALVING_TOLERANCE = 1e-5
# For a fit that only serves as a start, as a share of what fitting the sample's noise gains.
_ROUGH_TOLERANCE = 0.02
# Up to here, enumeration is no dearer than the pseudo-likelihood.
_CHEAP_SITES = 10

_DRAWS = 2**15
_MAX_ROUNDS = 100
# Sweeps and iterations in a round. Once the fit has settled, the chains have little to catch up on.
_MOVING_ROUND, _SETTLED_ROUND = (30, 25), (10, 8)
_AVERAGED_ROUNDS = 5
_DRAWS_PER_PARAMETER = 16
_LEAST_KEPT_COPIES = 3


class Problem:
    """A sample, and a model that is set to the starting values of the method `start`."""

    def __init__(
        self, model: GMLM, x: Tensor, f: Tensor, options: Options, start: str = "auto"
    ) -> None:
        model.initialize(x, f, method=start, generator=options.generator)
        self.model, self.x, self.f, self.options = model, x, f, options
        self.bounds, self.vector = Bounds(model, x), parameter_vector(model, x, f)
        self.flat, self.size = x.flatten(1), len(self.vector.point())
        self.theorem = GradientTheorem(model, f)

    @functools.cached_property
    def exact(self) -> losses.Loss:
        return losses.Exact(self.flat, self.theorem.design)

    def pseudo(self, dtype: torch.dtype) -> losses.Loss:
        return losses.Pseudo(self.flat.to(dtype), self.theorem.design)

    def objective(self, loss: losses.Loss, *, bounded: bool = True) -> Objective:
        """`loss` as a function of the model's parameters, with the penalty."""
        plain = functools.partial(self.theorem, loss, self.bounds if bounded else None)
        if not self.options.penalty:
            return plain
        zero = self.x.new_zeros((), requires_grad=True)
        penalty = self.vector.by_autograd(lambda: self.options.penalised(self.model, zero))

        def penalised() -> tuple[float, np.ndarray]:
            (value, gradient), (more, steeper) = plain(), penalty()
            return value + more, gradient + steeper

        return penalised

    def descent(self, loss: losses.Loss) -> LBFGS:
        return LBFGS(self.vector, self.objective(loss))

    def finish(self, descent: LBFGS) -> LBFGS:
        options = self.options
        tolerance = _TOLERANCE if options.tolerance is None else options.tolerance
        return descent.run(options.max_iterations or _MAX_ITERATIONS, tolerance)

    def best_descent(self, loss: losses.Loss) -> LBFGS:
        limit = self.options.max_iterations or _MAX_ITERATIONS
        return self.finish(self._race(loss, limit, _HALVING_TOLERANCE))

    def start_from_pseudo_likelihood(self) -> None:
        tolerance = max(_ROUGH_TOLERANCE * self.size / (2 * len(self.x)), _HALVING_TOLERANCE)
        self._race(self.pseudo(torch.float32), _MAX_ITERATIONS, tolerance).run(0, 0)

    def _race(self, loss: losses.Loss, limit: int, tolerance: float) -> LBFGS:
        """Successive halving: a short run from every start, then longer ones from the best."""
        first, descents = self.vector.point(), []
        for number in range(self.options.restarts + 1):
            self.vector.move_to(first)
            if number:
                self._random_restart(number)
            descents.append(self.descent(loss))
        for iterations, survivors in _HALVING_ROUNDS:
            stop = min(iterations, limit)
            descents.sort(key=lambda descent: descent.run(stop, tolerance).values[-1])
            del descents[survivors:]
        return descents[0]

    @torch.no_grad()
    def _random_restart(self, number: int) -> None:
        """Other signs and directions at the same size. Every second restart keeps β."""
        for factor in [*self.model.omegas, *(self.model.betas if number % 2 == 0 else ())]:
            size = factor.square().mean(dim=(-2, -1), keepdim=True).sqrt()
            factor.normal_(generator=self.options.generator).mul_(size)
        self.model.project_()

    @torch.no_grad()
    def advance(self, state: Tensor, sweeps: int) -> Tensor:
        """Chains for several copies of the sample: `state` is (copies, n, p)."""
        family = cast(Ising, self.model.distribution(self.f))
        fields = family.field.to(state).repeat(len(state), 1, 1)
        chains = state.view(fields.shape)
        return run_chains(chains, fields, family.omega, sweeps, self.options.generator).view_as(
            state
        )

    def contrast(self, draws: Tensor) -> losses.Loss:
        """The gradient needs all the draws, but a few for each parameter tell the curvature."""
        kept = max(math.ceil(_DRAWS_PER_PARAMETER * self.size / len(self.x)), _LEAST_KEPT_COPIES)
        if 2 * kept > len(draws):
            return losses.Contrast(self.flat, self.theorem.design, draws)
        return losses.ThinnedContrast(self.flat, self.theorem.design, draws, kept)

    def result(self, converged: bool, iterations: int, history: Sequence[float] = ()) -> FitResult:
        slope, coupling = self.theorem.natural_parameters()
        is_tractable = len(slope) <= MAX_SITES
        log_likelihood = -self.exact(slope, coupling)[0] if is_tractable else None
        with torch.no_grad():
            is_penalised = self.options.penalised(self.model, self.x.new_zeros(())) > 0
        sample = self.flat.numpy(force=True), self.theorem.design.numpy(force=True)
        if not is_penalised and (sites := separated_sites(*sample, slope, coupling.dense)):
            reason = explanation(sites, self.model.shape)
            return Separated(False, iterations, log_likelihood, list(history), reason=reason)
        return FitResult(converged, iterations, log_likelihood, list(history))


def fit_by_pseudo_likelihood(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    problem = Problem(model, x, f, options)
    descent = problem.best_descent(problem.pseudo(x.dtype))
    return problem.result(descent.converged, descent.iterations)


def fit_by_likelihood(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    if model.spec.sites > MAX_SITES:
        return fit_by_gibbs(model, x, f, options)
    problem = Problem(model, x, f, options)
    if model.spec.sites <= _CHEAP_SITES:
        descent = problem.best_descent(problem.exact)
    else:
        problem.start_from_pseudo_likelihood()
        descent = problem.finish(problem.descent(problem.exact))
    return problem.result(descent.converged, descent.iterations, [-v for v in descent.values[1:]])


def fit_by_gibbs(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    """From the pseudo-likelihood's maximum, rounds of fresh draws and a descent on each.

    What a round gains is a score statistic. The fit has settled when that is no more than the
    draws' own noise explains; the rounds from there on are averaged.
    """
    problem = Problem(model, x, f, options)
    problem.start_from_pseudo_likelihood()
    copies = min(max(_DRAWS // len(x), 8), 256)
    state = problem.flat.float().repeat(copies, 1, 1)
    noise = problem.size / (2 * len(x) * copies)
    tolerance = 2 * noise if options.tolerance is None else options.tolerance
    settled: list[np.ndarray] = []
    rounds, descent = 0, None
    while len(settled) < _AVERAGED_ROUNDS and rounds < (options.max_iterations or _MAX_ROUNDS):
        rounds += 1
        sweeps, iterations = _SETTLED_ROUND if settled else _MOVING_ROUND
        state = problem.advance(state, sweeps)
        descent = LBFGS(problem.vector, problem.objective(problem.contrast(state)), descent)
        descent.run(iterations, noise / 10)
        if settled or descent.values[0] - descent.values[-1] < tolerance:
            settled.append(problem.vector.point())
    if settled:
        problem.vector.move_to(np.mean(settled, axis=0))
    return problem.result(bool(settled), rounds)
