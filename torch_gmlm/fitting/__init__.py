"""Fitting a model to data that is in memory."""

import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Literal

import torch
from torch import Tensor

from torch_gmlm._support.checks import Array, as_tensor, check_count, check_fraction
from torch_gmlm._support.errors import ConvergenceWarning, InputError, InputWarning, check_choice
from torch_gmlm._support.progress import counting_steps, progress
from torch_gmlm.fitting import ising, ising_paper, missing, normal, relaxed
from torch_gmlm.fitting.descent import fit_by_descent
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.fitting.separation import Separated
from torch_gmlm.model import GMLM
from torch_gmlm.model.initialization import CentredSample, fixed_generator
from torch_gmlm.model.specification import Specification
from torch_gmlm.model.support import refusal
from torch_gmlm.multilinear import unfold
from torch_gmlm.solvers.covariates import Covariates
from torch_gmlm.solvers.regression import exact_mean, response_span

__all__ = ["FitResult", "fit"]

Fitter = Callable[[GMLM, Tensor, Tensor, Options], FitResult]

# Quicker or further methods than `fit_by_descent`, which serves any other family.
_FITTERS: dict[str, dict[str, Fitter]] = {
    "normal": {"auto": normal.fit_by_likelihood, "paper": normal.fit_by_paper},
    "ising": {
        "auto": ising.fit_by_likelihood,
        "paper": ising_paper.fit_by_paper,
        "gibbs": ising.fit_by_gibbs,
        "pseudo": ising.fit_by_pseudo_likelihood,
    },
}


def fit(
    model: GMLM,
    x: Array,
    f: Array,
    method: str = "auto",
    *,
    covariates: Array | None = None,
    shrinkage: float | Literal["auto"] = "auto",
    penalty: Callable[[GMLM], Tensor] | None = None,
    restarts: int | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    generator: torch.Generator | None = None,
    kronecker_weight: float | None = None,
    common_weight: float | None = None,
) -> FitResult:
    """Fit a model to a sample in memory, in place.

    The fit finds its own starting values, so the model's earlier values do not matter. The work is
    done in float64, and the model keeps its dtype. Each group is fitted separately.

    A normal model with `basis_size`, `covariance_rank` or `classes` is fitted in closed form. That
    becomes the start of a descent if the model has manifolds or several terms, or if you give a
    `penalty`, `restarts`, `max_iterations` or a `tolerance`.

    Args:
        model: the `GMLM` to fit. All its parameters and means are set.
        x: samples, of shape (n, [groups,] *shape). In the normal family, NaN is an entry that is
            missing at random, and the fit is then by EM.
        f: the basis values of their responses, of shape (n, *reduced_shape); see `bases`. Samples
            with NaN in f are left out, with a warning.
        method: "auto" (the default) maximises the likelihood, and "paper" runs the paper's
            algorithm. The Ising family also has "pseudo", which maximises the pseudo-likelihood,
            and "gibbs", a Monte Carlo fit that "auto" uses above 20 sites.
        covariates: those of the samples, of shape (n, covariates), if the model has any. Their
            slope `gamma` is fitted together with B. `penalties.Ridge` shrinks it.
        shrinkage: how far each mode's covariance in the normal family is pulled toward a diagonal
            matrix, from 0 to 1. The default, "auto", estimates a weight for each mode, which fades
            to 0 as n grows unless the covariance is singular.
        penalty: a function of the model that is added to the mean loss; see `penalties`. By default
            there is none.
        restarts: how many random starts compete with the usual one. The default is 4. The method
            "paper" makes none.
        max_iterations: the limit on iterations. By default it is the method's own. In the normal
            family that is 1000, with 2000 more for a penalty or several terms, and 100 for "paper".
            In the Ising family it is 2000, but 100 rounds for "gibbs" and 5000 steps for "paper".
            With missing entries it limits the rounds of EM instead, by default to 200.
        tolerance: the progress below which the fit counts as converged. Each method measures
            progress on its own scale, and by default uses its own threshold. With missing entries
            it applies to the fit within each round.
        generator: the source of the restarts and the Gibbs draws. By default a fixed seed is used,
            so the same data give the same fit.
        kronecker_weight: for a model with `covariance_rank`, the weight of the Kronecker product
            in the covariance, above 0 and at most 1. The sample's covariance has the rest. The
            default is p / (p + n), for n samples of p entries.
        common_weight: for a model with `classes`, the weight of the common covariance in each
            class's, above 0 and at most 1. The default is p / (p + the class's n).

    Returns:
        A `FitResult`, with `converged`, `iterations`, `log_likelihood`, `history` and `shrinkage`.

    Warns:
        ConvergenceWarning: if the fit stops before it has converged, or if binary data are
            separated, so that the estimate of B is infinite.
        InputWarning: if f varies in fewer directions along a mode than `reduced_shape` has, or if
            the covariates are constant or collinear.

    Example:
        Only entry [0, 0] of x depends on the response, and the fit finds that entry.

        >>> import torch
        >>> from torch_gmlm import GMLM, fit
        >>> f, x = torch.randn(500, 1, 1), torch.randn(500, 3, 4)
        >>> x[:, :1, :1] += 2 * f
        >>> model = GMLM((3, 4), (1, 1))
        >>> fit(model, x, f).converged
        True
        >>> model.reduction_matrix().abs().argmax()
        tensor(0)

    See also:
        `Trainer` is for data that do not fit in memory. `inference.infer` gives the standard errors
        of a fit, and `BayesRule` predicts from it.

    References:
        Kapla and Bura (2025). Generalized multi-linear models for sufficient dimension reduction on
        tensor valued predictors. arXiv:2502.20216.
    """
    if not isinstance(model, GMLM):
        raise InputError(f"fit takes a GMLM, not a {type(model).__name__}; a MixedGMLM has .fit")
    if penalty is not None and not callable(penalty):
        raise InputError(f"penalty is {penalty!r}, but must be like Ridge(0.1) + Smoothness(1)")
    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"tolerance is {tolerance}, but must be zero or positive")
    spec = model.spec
    fitter = _fitter(spec, method, restarts)
    x, f, w, left_out = _checked_sample(model, x, f, covariates)
    f_mean = CentredSample(spec, missing.with_means(x), f, w).f_mean
    _check_enough_samples(f, w, spec.intercept)
    _warn_of_collinear(w, spec.intercept)
    _warn_of_empty_directions(
        f - exact_mean(f) if spec.intercept else f - f_mean, spec.reduced_shape
    )
    options = Options(
        _checked_shrinkage(shrinkage, spec),
        penalty,
        None if restarts is None else check_count("restarts", restarts, least=0),
        None if max_iterations is None else check_count("max_iterations", max_iterations),
        tolerance,
        generator or fixed_generator(x.device),
        _checked_weight("kronecker_weight", kronecker_weight, "covariance_rank", model),
        _checked_weight("common_weight", common_weight, "classes", model),
        w,
    )

    # The fit is better conditioned with a centred f, and an intercept can undo that for B.
    absorbs_centring, results, parts = spec.intercept and not spec.pair_terms, [], []
    for group in progress(x.unbind(1), "groups") if spec.groups else (x,):
        part = model.like(groups=None, center_f=spec.center_f or absorbs_centring).to(x)
        has_gaps = bool(group.isnan().any())
        with torch.enable_grad(), counting_steps("fitting"):
            fit_part = functools.partial(missing.fit_by_em, fitter) if has_gaps else fitter
            result = fit_part(part, group, f, options)
        with torch.no_grad():
            is_tractable = spec.sites <= spec.family_type.most_exact_sites
            if is_tractable and not has_gaps and result.log_likelihood is None:
                loss = part.loss(group, f, covariates=w)
                result = dataclasses.replace(result, log_likelihood=-float(loss))
            if part.intercept is not None and not spec.center_f:
                shift = part.whole_slope().linear((f_mean - part.f_mean).view(1, 1, -1))
                part.intercept.add_(shift.view(spec.shape))
            part.f_mean.copy_(f_mean)
        results.append(result)
        parts.append(part)
    model.load_groups(parts)

    _warn_unless_converged(results)
    return dataclasses.replace(_combined(results), left_out=left_out)


def _fitter(spec: Specification, method: str, restarts: int | None) -> Fitter:
    check_choice("method", method, ("auto", "paper", "gibbs", "pseudo"))
    spec.require("fit" if method == "auto" else method)
    if restarts and method == "paper":
        message = "the paper's algorithm has a single start, so restarts has no effect"
        warnings.warn(message, InputWarning, stacklevel=3)
    if spec.has_closed_form:
        return relaxed.fit_from_closed_form
    return _FITTERS.get(spec.family, {}).get(method, fit_by_descent)


def _checked_sample(
    model: GMLM, x: Array, f: Array, covariates: Array | None
) -> tuple[Tensor, Tensor, Tensor | None, int]:
    """Without the samples that have no response, and with their number."""
    x, f = as_tensor("x", x).detach(), as_tensor("f", f).detach()
    if (gaps := x.isnan()).any() and (reason := refusal("missing entries", model.family)):
        raise InputError(f"x{gaps.nonzero()[0].tolist()} is NaN or masked, and {reason}")
    x, checked = model.checked_sample(
        x.masked_fill(gaps, 0), f.masked_fill(f.isnan(), 0), torch.float64
    )
    x = x.masked_fill(gaps.view_as(x).to(x.device), math.nan)
    w = model.checked_covariates(covariates, torch.float64, x=x)
    kept = ~f.isnan().view_as(checked).flatten(1).any(1).to(x.device)
    if left_out := len(x) - int(kept.sum()):
        message = f"f is NaN for {left_out} of the {len(x)} samples, which are left out"
        warnings.warn(message, InputWarning, stacklevel=3)
        x, checked = x[kept], checked[kept]
    if len(x) and (unknown := x.isnan().all(0).nonzero()).numel():
        raise InputError(
            f"entry {unknown[0].tolist()} is NaN in all samples, so its mean cannot be estimated "
            f"(such entries: {len(unknown)}). Drop its level, or use GMLMClassifier or "
            "GMLMRegressor"
        )
    return x, checked, None if w is None else w.detach()[kept], left_out


def _warn_unless_converged(results: Sequence[FitResult]) -> None:
    messages = [
        f"group {group}: {result.reason}" if len(results) > 1 else result.reason
        for group, result in enumerate(results)
        if isinstance(result, Separated)
    ]
    if counts := [r.iterations for r in results if not (r.converged or isinstance(r, Separated))]:
        messages.append(
            f"the fit has not converged in {max(counts)} iterations; raise max_iterations"
        )
    for message in messages:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def _warn_of_empty_directions(centred: Tensor, reduced_shape: tuple[int, ...]) -> None:
    """A factor of B is determined only on the span of f's fibres along its mode."""
    if not centred.any():  # a model without a response
        return
    if centred.shape[1:] == reduced_shape:
        fibres = (unfold(centred, mode).mT for mode in range(len(reduced_shape)))
        ranks = [response_span(along_mode).shape[1] for along_mode in fibres]
    else:  # a learned core can spread each direction of f over all the other modes
        entries = response_span(centred).shape[1] * math.prod(reduced_shape)
        ranks = [min(size, entries // size) for size in reduced_shape]
    short = [
        f"{rank} of the {size} directions of mode {mode}"
        for mode, (rank, size) in enumerate(zip(ranks, reduced_shape, strict=True))
        if rank < size
    ]
    if short:
        warnings.warn(
            f"reduced_shape is {reduced_shape}, but f varies in only {' and '.join(short)}. The "
            "data do not determine the others, so those parts of the reduction are empty or "
            f"arbitrary. Use reduced_shape {tuple(ranks)}, or a richer basis; a constant entry of "
            "f does not count",
            InputWarning,
            stacklevel=3,
        )


def _warn_of_collinear(w: Tensor | None, has_intercept: bool) -> None:
    if w is not None and not (is_determined := Covariates(w, has_intercept).is_determined).all():
        warnings.warn(
            f"the covariates {(~is_determined).nonzero()[:, 0].tolist()} are constant or "
            "collinear, as the indicators of all of a variable's categories are. The data do not "
            "determine their separate parts of gamma, but that does no harm to B",
            InputWarning,
            stacklevel=3,
        )


def _checked_shrinkage(shrinkage: float | str, spec: Specification) -> float | None:
    if shrinkage == "auto":
        return None
    if isinstance(shrinkage, str) or not 0 <= shrinkage <= 1:
        raise InputError(f"shrinkage is {shrinkage!r}, but must be 'auto' or from 0 to 1")
    if shrinkage:
        spec.require("shrinkage")
    return float(shrinkage)


def _checked_weight(name: str, weight: float | None, relaxation: str, model: GMLM) -> float | None:
    if weight is not None and relaxation not in model.relaxations:
        raise InputError(f"{name} applies only to a model with {relaxation}")
    return None if weight is None else check_fraction(name, weight)


def _check_enough_samples(f: Tensor, w: Tensor | None, has_intercept: bool) -> None:
    coefficients = response_span(f - exact_mean(f) * has_intercept).shape[1] + has_intercept
    if len(f) <= coefficients + (0 if w is None else Covariates(w, has_intercept).rank):
        raise InputError(
            f"too few samples: {'f' if w is None else 'f and the covariates'} can explain these "
            f"{len(f)} exactly, which leaves nothing to estimate Ω from; use more samples or a "
            "smaller basis"
        )


def _combined(results: Sequence[FitResult]) -> FitResult:
    likelihoods = [r.log_likelihood for r in results if r.log_likelihood is not None]
    histories = [r.history for r in results if r.history]
    # A group that has stopped keeps its last value.
    padded = [itertools.chain(history, itertools.repeat(history[-1])) for history in histories]
    length = max(map(len, histories), default=0)
    return FitResult(
        converged=all(r.converged for r in results),
        iterations=max(r.iterations for r in results),
        log_likelihood=math.fsum(likelihoods) if likelihoods else None,
        history=[math.fsum(next(values) for values in padded) for _ in range(length)],
        shrinkage=max(r.shrinkage for r in results),
    )
