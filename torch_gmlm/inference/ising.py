"""The Ising family's information: the covariance, given f, of the energy's derivatives."""

import torch
from torch import Tensor

from torch_gmlm.inference.coordinates import Information
from torch_gmlm.ising.enumeration import all_states
from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import kron, multi_mode_product

_ENUMERATED_SITES = 12
_TOTAL_DRAWS = 100_000
_CHUNK_ENTRIES = 2**22


def ising_information(
    model: GMLM, f: Tensor, w: Tensor | None, generator: torch.Generator
) -> Information:
    """Exact up to 12 sites. Above that, the covariances come from draws of the model."""
    spec, sites = model.spec, model.spec.sites
    beta_bases = [m.tangent_basis(b) for m, b in zip(spec.beta_manifolds, model.betas, strict=True)]
    omega_bases = [
        m.tangent_basis(o) for m, o in zip(spec.omega_manifolds, model.omegas, strict=True)
    ]
    dim = sum(map(len, [*beta_bases, *omega_bases])) + sites * spec.intercept
    dim += sites * (spec.covariates or 0)
    is_exact = sites <= _ENUMERATED_SITES
    count = 2**sites if is_exact else max(-(-_TOTAL_DRAWS // len(f)), 8)

    matrix = f.new_zeros(dim, dim)
    for rows in torch.arange(len(f)).split(max(1, _CHUNK_ENTRIES // (count * max(dim, sites)))):
        chunk, repeats = f[rows], rows.repeat_interleave(count)
        repeated, covariates = f[repeats], None if w is None else w[repeats]
        if is_exact:
            states = all_states(sites, f).unsqueeze(0)
            every = states.expand(len(chunk), -1, -1).reshape(-1, *spec.shape)
            log_probs = model.log_prob(every, repeated, covariates=covariates)
            weights = log_probs.exp().reshape(len(chunk), count, 1)
        else:
            states = model.sample(repeated, generator, covariates=covariates)
            states = states.reshape(len(chunk), count, sites)
            weights = f.new_full((len(chunk), count, 1), 1 / count)
        own = None if w is None else w[rows]
        slopes = _energy_derivatives(model, states, chunk, own, beta_bases, omega_bases)
        # Subtracting one state's first keeps a derivative that never varies at exactly zero.
        slopes = slopes - slopes[:, :1]
        spread = ((slopes - (weights * slopes).sum(1, keepdim=True)) * weights.sqrt()).flatten(0, 1)
        matrix.addmm_(spread.mT, spread, alpha=1 if is_exact else count / (count - 1))
    return Information(matrix, beta_bases, omega_bases, {})


def _energy_derivatives(
    model: GMLM,
    states: Tensor,
    f: Tensor,
    w: Tensor | None,
    beta_bases: list[Tensor],
    omega_bases: list[Tensor],
) -> Tensor:
    """States (n or 1, count, p) give (n, count, coordinates)."""
    spec, betas, omegas = model.spec, list(model.betas), list(model.omegas)
    kept = spec.kept_interactions().to(f)
    columns = []
    for mode, basis in enumerate(beta_bases):
        for direction in basis:
            predictor = multi_mode_product(
                f - model.f_mean, [*betas[:mode], direction, *betas[mode + 1 :]]
            )
            columns.append((states * predictor.flatten(1).unsqueeze(1)).sum(-1))
    # Centring x would only add multiples of the intercept's columns, so it is left out.
    for mode, basis in enumerate(omega_bases):
        for direction in basis:
            coupling = kept * kron([*omegas[:mode], direction, *omegas[mode + 1 :]])
            columns.append((states @ coupling * states).sum(-1))
    if w is not None and model.w_mean is not None:
        columns += (states[..., None] * (w - model.w_mean)[:, None, None]).flatten(2).unbind(-1)
    if spec.intercept:
        columns += states.unbind(-1)
    return torch.stack([column.expand(len(f), -1) for column in columns], dim=-1)
