"""The Ising family's maximum likelihood and pseudo-likelihood, for a model of one group."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from torch_gmlm.families import Ising
from torch_gmlm.fitting.bounds import Bounds
from torch_gmlm.fitting.descent import HALVING_TOLERANCE, MAX_ITERATIONS, Descents
from torch_gmlm.fitting.gradient_theorem import GradientTheorem
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.fitting.separation import Separated, explanation, separated_sites
from torch_gmlm.ising import losses
from torch_gmlm.ising.enumeration import MAX_SITES
from torch_gmlm.model import GMLM
from torch_gmlm.solvers.lbfgs import LBFGS
from torch_gmlm.solvers.parameter_vector import Objective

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


class Problem(Descents):
    """A sample, and a model that is set to the starting values of the method `start`."""

    def __init__(
        self, model: GMLM, x: Tensor, f: Tensor, options: Options, start: str = "auto"
    ) -> None:
        w = options.covariates
        model.initialize(x, f, covariates=w, method=start, generator=options.generator)
        super().__init__(model, x, f, options)
        self.bounds, self.theorem = Bounds(model, x), GradientTheorem(model, f, w)
        self.flat, self.size = x.flatten(1), len(self.vector.point())

    @functools.cached_property
    def exact(self) -> losses.Loss:
        return losses.Exact(self.flat, self.theorem.design)

    def pseudo(self, dtype: torch.dtype) -> losses.Loss:
        return losses.Pseudo(self.flat.to(dtype), self.theorem.design)

    def objective(self, loss: Any, *, bounded: bool = True) -> Objective:
        """`loss` as a function of the model's parameters, with the penalty."""
        plain = functools.partial(self.theorem, loss, self.bounds if bounded else None)
        zero = self.x.new_zeros((), requires_grad=True)
        return self._plus(plain, lambda: zero) if self.options.penalty else plain

    def _plus(self, plain: Objective, rest: Callable[[], Tensor]) -> Objective:
        """`plain` may leave out the last parameters. The rest and the penalty go by autograd."""
        penalised = self.vector.by_autograd(lambda: self.options.penalised(self.model, rest()))

        def both() -> tuple[float, np.ndarray]:
            (value, gradient), (more, total) = plain(), penalised()
            total[: len(gradient)] += gradient
            return value + more, total

        return both

    def best_descent(self, loss: Any) -> LBFGS:
        return self.finish(self.race(self.objective(loss), self.limit))

    def start_from_pseudo_likelihood(self) -> None:
        tolerance = max(_ROUGH_TOLERANCE * self.size / (2 * len(self.x)), HALVING_TOLERANCE)
        self.race(self.objective(self.pseudo(torch.float32)), MAX_ITERATIONS, tolerance).run(0, 0)

    def restarted(self, number: int) -> Sequence[Tensor]:
        """Every second restart keeps the slope."""
        slope = [*self.model.betas, *(self.model.pairs.factors if self.model.pairs else ())]
        return [*self.model.omegas, *(slope if number % 2 == 0 else ())]

    @torch.no_grad()
    def advance(self, state: Tensor, sweeps: int) -> Tensor:
        """Chains for several copies of the sample: `state` is (copies, n, p)."""
        return self.family().advance(state[:, :, None], sweeps, self.options.generator)[:, :, 0]

    def family(self) -> Ising:
        return cast(Ising, self.model.distribution(self.f, self.w))

    def contrast(self, draws: Tensor) -> losses.Loss:
        """The gradient needs all the draws, but a few for each parameter tell the curvature."""
        kept = max(math.ceil(_DRAWS_PER_PARAMETER * self.size / len(self.x)), _LEAST_KEPT_COPIES)
        if 2 * kept > len(draws):
            return losses.Contrast(self.flat, self.theorem.design, draws)
        return losses.ThinnedContrast(self.flat, self.theorem.design, draws, kept)

    def log_likelihood(self) -> float | None:
        is_tractable = self.model.spec.sites <= MAX_SITES
        return -self.exact(*self.theorem.natural_parameters())[0] if is_tractable else None

    @torch.no_grad()
    def result(self, converged: bool, iterations: int, history: Sequence[float] = ()) -> FitResult:
        slope, coupling = self.theorem.natural_parameters()
        values = iterations, self.log_likelihood(), list(history)
        is_penalised = self.options.penalised(self.model, self.x.new_zeros(())) > 0
        sample = self.flat.numpy(force=True), self.theorem.design.numpy(force=True)
        pairs = (
            self.model.whole_slope().couplings[0].numpy(force=True) if self.model.pairs else None
        )
        if not is_penalised and (sites := separated_sites(*sample, slope, coupling.dense, pairs)):
            return Separated(
                False, *values, reason=explanation(sites, self.model.shape, self.w is not None)
            )
        return FitResult(converged, *values)


class PairedProblem(Problem):
    """The written-out gradients know no pair terms, so here a loss is a function for autograd."""

    @functools.cached_property
    def exact(self) -> Any:
        return lambda: self.model.loss(self.x, self.f, covariates=self.w, method="exact")

    def pseudo(self, dtype: torch.dtype) -> Any:
        return lambda: self.model.loss(self.x, self.f, covariates=self.w, method="pseudo")

    def contrast(self, draws: Tensor) -> Any:
        candidates = torch.cat([self.flat[None], draws.to(self.flat)])[:, :, None]
        before = self.family().energy(candidates).detach()

        def loss() -> Tensor:
            change = (self.family().energy(candidates) - before)[..., 0]
            value, gradient = losses.ratio(change.detach())
            total = value + (gradient * (change - change.detach())).sum()
            return total * len(candidates) / len(draws) / len(self.x)

        return loss

    def objective(self, loss: Any, *, bounded: bool = True) -> Objective:
        bounds = functools.partial(self.theorem, lambda slope, _: (0.0, 0 * slope), self.bounds)
        return self._plus(bounds, loss)

    def log_likelihood(self) -> float | None:
        return None  # `fit` computes it


def _problem(model: GMLM, x: Tensor, f: Tensor, options: Options) -> Problem:
    return (PairedProblem if model.pairs else Problem)(model, x, f, options)


def fit_by_pseudo_likelihood(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    problem = _problem(model, x, f, options)
    descent = problem.best_descent(problem.pseudo(x.dtype))
    return problem.result(descent.converged, descent.iterations)


def fit_by_likelihood(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    if model.spec.sites > MAX_SITES:
        return fit_by_gibbs(model, x, f, options)
    problem = _problem(model, x, f, options)
    if model.spec.sites <= _CHEAP_SITES:
        descent = problem.best_descent(problem.exact)
    else:
        problem.start_from_pseudo_likelihood()
        descent = problem.finish(problem.descent(problem.objective(problem.exact)))
    return problem.result(descent.converged, descent.iterations, [-v for v in descent.values[1:]])


def fit_by_gibbs(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    """From the pseudo-likelihood's maximum, rounds of fresh draws and a descent on each.

    What a round gains is a score statistic. The fit has settled when that is no more than the
    draws' own noise explains; the rounds from there on are averaged.
    """
    problem = _problem(model, x, f, options)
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
        descent = problem.descent(problem.objective(problem.contrast(state)), descent)
        descent.run(iterations, noise / 10)
        if settled or descent.values[0] - descent.values[-1] < tolerance:
            settled.append(problem.vector.point())
    if settled:
        # A level that a group lasso has dropped by the last round stays dropped.
        problem.vector.move_to(np.mean(settled, axis=0) * (settled[-1] != 0))
    return problem.result(bool(settled), rounds)
