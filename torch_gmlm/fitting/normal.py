"""Fits of the normal family, for a model of one group."""

import dataclasses
from collections.abc import Iterator

from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.fitting.geometry import parameter_vector
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.model import GMLM
from torch_gmlm.model.initialization import CentredSample
from torch_gmlm.solvers import flipflop
from torch_gmlm.solvers.factors import Estimate
from torch_gmlm.solvers.lbfgs import LBFGS
from torch_gmlm.solvers.normal_mle import SingularCovarianceError, likelihood_iterates
from torch_gmlm.solvers.regression import Regression
from torch_gmlm.solvers.shrinkage import data_are_plenty, estimated_shrinkage

_MAX_ITERATIONS = 1000
_TOLERANCE = 1e-13
_GAIN_TOLERANCE = 1e-9
_PATIENCE = 10


def fit_by_paper(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    if options.penalty or options.shrinkage is not None or _has_sums(model):
        raise InputError("the paper's flip-flop takes no penalty, no shrinkage and no terms")
    sample = CentredSample(model.spec, x, f)
    data = Regression.of(sample.groups[0], sample.f)
    estimate, iterations, converged = flipflop.paper_fit(
        data,
        model.spec.constraints,
        options.max_iterations or flipflop.MAX_ITERATIONS,
        flipflop.TOLERANCE if options.tolerance is None else options.tolerance,
    )
    model.load_state_dict(sample.state([estimate], options.generator))
    return FitResult(converged, iterations, data.log_likelihood(estimate))


def fit_by_likelihood(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    sample = CentredSample(model.spec, x, f)
    data = Regression.of(sample.groups[0], sample.f)

    gain = _GAIN_TOLERANCE * model.spec.sites if options.tolerance is None else options.tolerance

    def flip_flop(shrinkage: float) -> FitResult:
        history: list[float] = []

        def recorded() -> Iterator[Estimate]:
            for estimate, log_likelihood in likelihood_iterates(
                data, model.spec.constraints, shrinkage, options.restarts, options.generator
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
        model.load_state_dict(sample.state([estimate], options.generator))
        return FitResult(converged, len(history), history=history, shrinkage=shrinkage)

    if options.shrinkage is not None:
        result = flip_flop(options.shrinkage)
    else:
        try:
            result = flip_flop(0.0 if data_are_plenty(data) else estimated_shrinkage(data))
        except SingularCovarianceError:
            result = flip_flop(estimated_shrinkage(data))
    if options.penalty or _has_sums(model):
        return _refine(model.project_(), x, f, options, result)
    return result


def _has_sums(model: GMLM) -> bool:
    return any(terms and terms > 1 for terms in model.spec.terms)


def _refine(model: GMLM, x: Tensor, f: Tensor, options: Options, start: FitResult) -> FitResult:
    """Sums and penalties have no closed steps. A shrunk Ω is held: descent would unshrink it."""
    vector = parameter_vector(model, x, f, ["betas"] if start.shrinkage else ["betas", "omegas"])
    descent = LBFGS(vector, vector.by_autograd(lambda: options.penalised(model, model.loss(x, f))))
    tolerance = (
        _GAIN_TOLERANCE * model.spec.sites if options.tolerance is None else options.tolerance
    )
    descent.run(options.max_iterations or 2 * _MAX_ITERATIONS, tolerance)
    return dataclasses.replace(
        start,
        converged=descent.converged,
        iterations=descent.iterations,
        history=[-value for value in descent.values[1:]],
    )
