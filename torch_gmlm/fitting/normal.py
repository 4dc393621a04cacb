"""Fits of the normal family, for a model of one group."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.fitting.descent import Descents
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.model import GMLM
from torch_gmlm.model.initialization import CentredSample, balanced, solve_gamma_
from torch_gmlm.multilinear import KroneckerSum
from torch_gmlm.solvers import flipflop
from torch_gmlm.solvers.covariance import Kronecker
from torch_gmlm.solvers.factors import Estimate
from torch_gmlm.solvers.normal_mle import SingularCovarianceError, likelihood_iterates
from torch_gmlm.solvers.regression import Regression
from torch_gmlm.solvers.shrinkage import Shrinkage, estimated_weights, faded_weights
from torch_gmlm.solvers.units import Units

_MAX_ITERATIONS = 1000
_TOLERANCE = 1e-13
_GAIN_TOLERANCE = 1e-9
_PATIENCE = 10
# The weight of the divergence in `_shrunk_loss`, as a multiple of the largest shrinkage.
_HOLD = 10


def fit_by_paper(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    if options.penalty or options.shrinkage is not None:
        raise InputError("the paper's flip-flop takes no penalty and no shrinkage")
    sample = CentredSample(model.spec, x, f, options.covariates)
    data = Regression.of(sample.groups[0], sample.f)
    estimate, iterations, converged = flipflop.paper_fit(
        data,
        model.spec.constraints,
        options.max_iterations or flipflop.MAX_ITERATIONS,
        flipflop.TOLERANCE if options.tolerance is None else options.tolerance,
    )
    model.load_state_dict(sample.state([estimate], options.generator))
    solve_gamma_(model, x, f, options.covariates)
    return FitResult(converged, iterations, data.log_likelihood(estimate))


def fit_by_likelihood(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    """Starts, shrinkage and stopping rules all see standardised levels, so no unit affects them."""
    sample = CentredSample(model.spec, x, f, options.covariates)
    covariates = sample.covariates
    data = Regression.of(sample.groups[0], sample.f, covariates.rank if covariates else 0)
    units = Units.of(data, model.spec.constraints)
    standardised = units.standardised(data)
    estimate, result, shrinkage = _shrunk_fit(model, standardised, units.variances, options)
    model.load_state_dict(sample.state([estimate], options.generator))
    model.x_mean.div_(units.of_sites)
    if has_sums := "terms" in model.spec.kinds:
        model.project_()
    if has_sums and not options.penalty:
        rest, f_rest, at_mean = x, f, options
        if covariates:  # Γ stays out of the descent, which a strong covariate would slow down
            rest, f_rest = covariates.removed_from(x), sample.f + sample.f_mean
            at_mean = dataclasses.replace(options, covariates=covariates.mean.expand(len(x), -1))
        result = _refine(model, rest / units.of_sites, f_rest, shrinkage, at_mean, result)
    _restore_units(model, units)
    model.x_mean.copy_(sample.x_mean)
    solve_gamma_(model, x, f, options.covariates)
    if options.penalty:  # it is stated in the units of x
        variances = [v * s.square() for v, s in zip(units.variances, units.scales, strict=True)]
        return _refine(model, x, f, Shrinkage(shrinkage.weights, variances), options, result)
    log_volume = units.log_volume
    return dataclasses.replace(result, history=[value - log_volume for value in result.history])


def _shrunk_fit(
    model: GMLM, data: Regression, variances: Sequence[Tensor], options: Options
) -> tuple[Estimate, FitResult, Shrinkage]:
    def attempt(weights: Sequence[float]) -> tuple[Estimate, FitResult, Shrinkage]:
        shrinkage = Shrinkage(weights, variances)
        return *_flip_flop(model, data, shrinkage, options), shrinkage

    if options.shrinkage is not None:
        return attempt([options.shrinkage] * len(data.shape))
    try:
        return attempt(faded_weights(data, variances))
    except SingularCovarianceError:
        return attempt(estimated_weights(data, variances))


def _flip_flop(
    model: GMLM, data: Regression, shrinkage: Shrinkage, options: Options
) -> tuple[Estimate, FitResult]:
    gain = _GAIN_TOLERANCE * model.spec.sites if options.tolerance is None else options.tolerance
    history: list[float] = []

    def recorded() -> Iterator[Estimate]:
        for estimate, log_likelihood in likelihood_iterates(
            data, model.spec.constraints, shrinkage, options.restart_count, options.generator
        ):
            history.append(log_likelihood)
            yield estimate
            # Along a ridge of the likelihood, the factors can drift on with nothing to gain.
            if len(history) > _PATIENCE and abs(history[-1] - history[-1 - _PATIENCE]) < gain:
                return

    estimate, _, converged = flipflop.converge(
        recorded(),
        options.max_iterations or _MAX_ITERATIONS,
        _TOLERANCE if options.tolerance is None else options.tolerance,
    )
    largest = max(shrinkage.weights)
    return estimate, FitResult(converged, len(history), history=history, shrinkage=largest)


@torch.no_grad()
def _restore_units(model: GMLM, units: Units) -> None:
    factors = [*model.betas, *model.omegas]
    restored = units.restored(Estimate(list(model.betas), list(model.omegas)))
    values = balanced(restored.betas, model.spec.beta_manifolds)
    values += balanced(restored.omegas, model.spec.omega_manifolds)
    for factor, value in zip(factors, values, strict=True):
        factor.copy_(value)
    if model.intercept is not None:
        model.intercept.div_(units.of_sites)


def _shrunk_loss(
    model: GMLM, x: Tensor, f: Tensor, w: Tensor | None, shrinkage: Shrinkage
) -> Callable[[], Tensor]:
    """The loss for a sum in Ω, with two penalties that vanish with the shrinkage.

    One shrinks the residuals' covariance along every mode, as the flip-flop does. The other is the
    Kullback–Leibler divergence from the first term's start, which holds the further terms back.
    """

    def squares() -> tuple[Tensor, Tensor]:
        residuals = (x - model.conditional_mean(f, covariates=w)).reshape(len(x), 1, -1)
        plain = [omega.unsqueeze(1) for omega in model.omegas]
        shrunk = [shrinkage.adjoint(omega, mode) for mode, omega in enumerate(plain)]
        first, second = ((KroneckerSum(m)(residuals) * residuals).sum() for m in (plain, shrunk))
        return first / (2 * len(x)), second / (2 * len(x))

    # As in the flip-flop, only the shape is shrunk, and the scale stays the likeliest.
    scale = torch.div(*squares()).detach()
    sigmas = [torch.linalg.inv(omega[0].detach()) for omega in model.omegas]

    def cross_entropy() -> Tensor:
        return Kronecker.cross_entropy(KroneckerSum([m[:, None] for m in model.omegas]), sigmas)

    hold, at_start = _HOLD * max(shrinkage.weights), cross_entropy().detach()

    def loss() -> Tensor:
        plain, shrunk = squares()
        held = hold * (cross_entropy() - at_start)
        return model.loss(x, f, covariates=w) - plain + scale * shrunk + held

    return loss


def _refine(
    model: GMLM, x: Tensor, f: Tensor, shrinkage: Shrinkage, options: Options, start: FitResult
) -> FitResult:
    """Sums and penalties have no closed steps. A shrunk Ω of one term is final already."""
    w = options.covariates
    parts, loss = ["betas", "gamma", "omegas"], lambda: model.loss(x, f, covariates=w)
    if start.shrinkage and (model.spec.terms[1] or 1) > 1:
        loss = _shrunk_loss(model, x, f, w, shrinkage)
    elif start.shrinkage:
        parts.remove("omegas")
    result = Descents(model, x, f, options, parts).minimise(loss, with_restarts=False)
    converged = result.converged and (start.converged or "omegas" in parts)
    return dataclasses.replace(result, converged=converged, shrinkage=start.shrinkage)
