"""The fit of a normal model with relaxations: a closed form, and a descent from there if needed."""

import dataclasses

import torch
from torch import Tensor

from torch_gmlm.fitting.descent import Descents
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.manifolds import Euclidean
from torch_gmlm.model import GMLM
from torch_gmlm.model.initialization import CentredSample, solve_gamma_
from torch_gmlm.model.relaxed_state import estimated_state, mode_shrinkages
from torch_gmlm.multilinear import KroneckerSum
from torch_gmlm.solvers.covariance import Kronecker
from torch_gmlm.solvers.positive_definite import UNCONSTRAINED_OMEGA

_MOST_HOLD = 0.99


def fit_from_closed_form(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    """The descent leaves the covariance as it is, unless Ω has a manifold or further terms."""
    spec, shrinkages = model.spec, mode_shrinkages(model.spec, len(x), options.shrinkage)
    w, weights = options.covariates, (options.kronecker_weight, options.common_weight)
    state = estimated_state(spec, x, f, shrinkages, *weights, w)
    model.load_state_dict(CentredSample(spec, x, f, w).completed([state], options.generator))
    is_free = all(type(m) in UNCONSTRAINED_OMEGA for m in spec.omega_manifolds)
    moves_omega = not is_free or (spec.terms[1] or 1) > 1
    is_plain = "terms" not in spec.kinds and all(type(m) is Euclidean for m in spec.beta_manifolds)
    asked = options.penalty, options.restarts, options.max_iterations, options.tolerance
    if is_free and is_plain and all(option is None for option in asked):
        solve_gamma_(model, x, f, w)
        return FitResult(converged=True, iterations=1, shrinkage=max(shrinkages))

    # Ω stays shrunk toward the closed form, as far as that is itself shrunk.
    hold = min(max(shrinkages), _MOST_HOLD)
    with torch.no_grad():
        targets = [[m[0].inverse() for m in omega.factors] for omega in _omegas(model)]
        # The mean is Ω⁻¹ B f, so B must follow Ω onto its manifold.
        projected = _omegas(model.project_())[0].factors
        for beta, omega, sigma in zip(model.betas, projected, targets[0], strict=True):
            beta.copy_(omega[0, 0] @ sigma[0] @ beta)

    def loss() -> Tensor:
        pairs = zip(_omegas(model), targets, strict=True) if moves_omega else ()
        pull = sum(Kronecker.cross_entropy(omega, sigmas) for omega, sigmas in pairs)
        return model.loss(x, f, covariates=w) + hold / (1 - hold) * pull

    parts = ["betas", "core", "gamma", *(["omegas", "by_class.omegas"] if moves_omega else [])]
    solve_gamma_(model.project_(), x, f, w)
    result = Descents(model, x, f, options, parts).minimise(loss)
    return dataclasses.replace(
        result, shrinkage=max(shrinkages), history=[] if moves_omega else result.history
    )


def _omegas(model: GMLM) -> list[KroneckerSum]:
    """The common one, and those of the classes as the groups of another."""
    own = list(model.by_class.omegas) if model.by_class else []
    common = KroneckerSum.of(list(model.omegas), model.spec.terms[1], None)
    return [common, KroneckerSum.of(own, None, len(own[0]))] if own else [common]
