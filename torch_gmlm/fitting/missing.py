"""Fitting a normal model to samples with entries that are missing at random, by EM."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torch_gmlm._support.progress import progress
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.model import GMLM
from torch_gmlm.solvers.regression import design_matrix, response_span

MAX_ROUNDS, TOLERANCE = 200, 1e-3
# Below this, a change that has stopped falling is the noise of the draws.
_NOISE_LEVEL = 0.1


class Completion(NamedTuple):
    """The model's estimate is the one that `x` would give as a sample with nothing missing."""

    x: Tensor
    rounds: int
    converged: bool


def fit_by_em(
    method: Callable[[GMLM, Tensor, Tensor, Options], FitResult],
    model: GMLM,
    x: Tensor,
    f: Tensor,
    options: Options,
) -> FitResult:
    @torch.enable_grad()
    def maximise(complete: Tensor) -> FitResult:
        # The same restarts in each round, or the rounds would never settle.
        generator = torch.Generator(x.device).set_state(options.generator.get_state())
        of_round = dataclasses.replace(options, generator=generator, max_iterations=None)
        return method(model, complete, f, of_round)

    completion = expectation_maximisation(
        model, x, f, maximise, options.max_iterations or MAX_ROUNDS, w=options.covariates
    )
    last = maximise(completion.x)
    return FitResult(
        completion.converged and last.converged, completion.rounds, shrinkage=last.shrinkage
    )


def with_means(x: Tensor) -> Tensor:
    """Each NaN becomes its entry's mean over the samples, or zero if there is none."""
    missing = x.isnan()
    return torch.where(missing, x.nanmean(0).nan_to_num(0), x) if missing.any() else x


@torch.no_grad()
def expectation_maximisation(
    model: GMLM,
    x: Tensor,
    f: Tensor,
    maximise: Callable[[Tensor], object],
    max_rounds: int = MAX_ROUNDS,
    tolerance: float = TOLERANCE,
    show_progress: bool = True,
    w: Tensor | None = None,
) -> Completion:
    """`maximise` fits the model to a complete sample.

    Conditional means alone would understate the covariance, so each gets a conditional draw added.
    The draws use the same random numbers in each round, and are made orthogonal to f and to the
    covariates w, so that they move the covariance and not the mean.
    """
    missing, span = x.isnan(), response_span(design_matrix(f, w))
    f_twice, w_twice = torch.cat([f, f]), None if w is None else torch.cat([w, w])
    inflation = math.sqrt(len(x) / max(len(x) - span.shape[1], 1))
    complete = means = with_means(x)
    spread, change = means.std(0), math.inf
    for rounds in progress(range(1, max_rounds + 1), "missing entries", enabled=show_progress):
        maximise(complete)
        drawn = model.sample(f, torch.Generator(x.device).manual_seed(0), covariates=w)
        both = torch.cat([x, drawn.masked_fill(missing, math.nan)])
        earlier, previous = means, change
        means, expected = model.impute(
            both, f_twice, covariates=w_twice, tolerance=tolerance / 10
        ).chunk(2)
        errors = (drawn - expected).flatten(1)
        complete = means + inflation * (errors - span @ (span.mT @ errors)).view_as(x)
        steps = torch.where(spread > 0, (means - earlier) / spread, 0)
        change = float(steps[missing].square().mean().sqrt())
        if change < tolerance or _NOISE_LEVEL > change >= previous:
            return Completion(complete, rounds, True)
    return Completion(complete, max_rounds, False)
