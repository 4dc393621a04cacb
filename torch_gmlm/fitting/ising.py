"""The Ising family's maximum likelihood and pseudo-likelihood, for a model of one group."""

from typing import cast

import numpy as np
import torch
from torch import Tensor

from torch_gmlm.families import Ising
from torch_gmlm.fitting.bounds import Bounds
from torch_gmlm.fitting.geometry import parameter_vector
from torch_gmlm.fitting.gradient_theorem import GradientTheorem
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.ising.enumeration import MAX_SITES
from torch_gmlm.ising.sweeps import run_chains
from torch_gmlm.model import GMLM
from torch_gmlm.solvers.lbfgs import LBFGS
from torch_gmlm.solvers.parameter_vector import Objective

_MAX_ITERATIONS = 2000
_TOLERANCE = 1e-9
_HALVING_ROUNDS = ((20, 2), (120, 1))  # iterations, and how many starts go on
_HALVING_TOLERANCE = 1e-5
# Up to here, enumeration is no dearer than the pseudo-likelihood.
_CHEAP_SITES = 10

_DRAWS = 2**15
_MAX_ROUNDS = 100
_ROUND_SWEEPS = 30
_ROUND_ITERATIONS = 25
_AVERAGED_ROUNDS = 5
_CAUTION = 0.3


class Problem:
    def __init__(self, model: GMLM, x: Tensor, f: Tensor, options: Options) -> None:
        self.model, self.x, self.f, self.options = model, x, f, options
        self.bounds, self.vector = Bounds(model, x), parameter_vector(model, x, f)
        self.flat = x.reshape(len(x), 1, -1)

    def objective(self, method: str, *, bounded: bool) -> Objective:
        """`GMLM.loss` with the penalty, but without checking the same data again and again."""

        def loss() -> Tensor:
            mean = self.family().loss(self.flat, method, None, 0, None) / len(self.x)
            total = self.options.penalised(self.model, mean)
            return total + self.bounds.excess() if bounded else total

        general = self.vector.by_autograd(loss)
        if (
            method != "exact"
            or self.options.penalty
            or not GradientTheorem.serves(self.model, self.x)
        ):
            return general
        quick = GradientTheorem(self.model, self.x, self.f)
        return lambda: general() if bounded and self.bounds.are_exceeded() else quick()

    def descent(self, method: str) -> LBFGS:
        return LBFGS(self.vector, self.objective(method, bounded=True))

    def finish(self, descent: LBFGS) -> LBFGS:
        options = self.options
        tolerance = _TOLERANCE if options.tolerance is None else options.tolerance
        return descent.run(options.max_iterations or _MAX_ITERATIONS, tolerance)

    def best_descent(self, method: str, rough: bool = False) -> LBFGS:
        """Successive halving: a short run from every start, then longer ones from the best.

        A `rough` fit, which only serves as a start, ends there.
        """
        self.model.initialize(self.x, self.f, generator=self.options.generator)
        first, descents = self.vector.point(), []
        for number in range(self.options.restarts + 1):
            self.vector.move_to(first)
            if number:
                self._random_restart(number)
            descents.append(self.descent(method))
        for iterations, survivors in _HALVING_ROUNDS:
            limit = (
                iterations if rough else min(iterations, self.options.max_iterations or iterations)
            )
            descents.sort(key=lambda descent: descent.run(limit, _HALVING_TOLERANCE).values[-1])
            del descents[survivors:]
        return descents[0].run(0, 0) if rough else self.finish(descents[0])

    @torch.no_grad()
    def _random_restart(self, number: int) -> None:
        """Other signs and directions at the same size. Every second restart keeps β."""
        for factor in [*self.model.omegas, *(self.model.betas if number % 2 == 0 else ())]:
            size = factor.square().mean(dim=(-2, -1), keepdim=True).sqrt()
            factor.normal_(generator=self.options.generator).mul_(size)
        self.model.project_()

    def family(self) -> Ising:
        return cast(Ising, self.model.distribution(self.f))

    @torch.no_grad()
    def advance(self, state: Tensor, sweeps: int) -> Tensor:
        """Chains for several copies of the sample, one after the other."""
        family = self.family()
        fields = family.field.repeat(len(state) // len(self.x), 1, 1)
        return run_chains(state, fields, family.omega, sweeps, self.options.generator)

    def contrast(self, draws: Tensor) -> Objective:
        """A stand-in for the loss near the present parameters, with the Gibbs gradient there.

        It is the importance-sampling estimate of the likelihood ratio. Counting each sample among
        its own draws bounds it, and a penalty on the weights' spread keeps the step short.
        """
        candidates = torch.cat([self.flat, draws]).unflatten(0, (-1, len(self.x)))
        with torch.no_grad():
            before = self.family().energy(candidates)

        def loss() -> Tensor:
            change = self.family().energy(candidates) - before
            ratio = change.logsumexp(0) - change[0] + _CAUTION * change.var(0) / 2
            total = ratio.mean() * len(candidates) / (len(candidates) - 1)
            return self.options.penalised(self.model, total) + self.bounds.excess()

        return self.vector.by_autograd(loss)


def _result(descent: LBFGS, is_likelihood: bool) -> FitResult:
    history = [-value for value in descent.values[1:]] if is_likelihood else []
    return FitResult(descent.converged, descent.iterations, history=history)


def fit_by_pseudo_likelihood(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    return _result(Problem(model, x, f, options).best_descent("pseudo"), False)


def fit_by_likelihood(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    if model.spec.sites > MAX_SITES:
        return fit_by_gibbs(model, x, f, options)
    problem = Problem(model, x, f, options)
    if model.spec.sites <= _CHEAP_SITES:
        return _result(problem.best_descent("exact"), True)
    problem.best_descent("pseudo", rough=True)
    return _result(problem.finish(problem.descent("exact")), True)


def fit_by_gibbs(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    """From the pseudo-likelihood's maximum, rounds of fresh draws and a descent on each.

    What a round gains is a score statistic. The fit has settled when that is no more than the
    draws' own noise explains; the rounds from there on are averaged.
    """
    problem = Problem(model, x, f, options)
    problem.best_descent("pseudo", rough=True)
    copies = min(max(_DRAWS // len(x), 8), 256)
    state = problem.flat.repeat(copies, 1, 1)
    noise = len(problem.vector.point()) / (2 * len(x) * copies)
    tolerance = 2 * noise if options.tolerance is None else options.tolerance
    settled: list[np.ndarray] = []
    rounds = 0
    while len(settled) < _AVERAGED_ROUNDS and rounds < (options.max_iterations or _MAX_ROUNDS):
        rounds += 1
        state = problem.advance(state, _ROUND_SWEEPS)
        descent = LBFGS(problem.vector, problem.contrast(state)).run(_ROUND_ITERATIONS, noise / 10)
        if settled or descent.values[0] - descent.values[-1] < tolerance:
            settled.append(problem.vector.point())
    if settled:
        problem.vector.move_to(np.mean(settled, axis=0))
    return FitResult(bool(settled), rounds)
