"""The log-partition function of many sites, by annealed importance sampling (Neal, 2001)."""

import math

import torch
from torch import Tensor
from torch.nn.functional import softplus

from torch_gmlm._support.precision import in_float64, moved_like
from torch_gmlm.ising.moments import conditional_log_odds, fresh_chains
from torch_gmlm.ising.sweeps import run_chains
from torch_gmlm.multilinear import KroneckerSum

_CHUNK_ENTRIES = 2**20
_PILOT_SWEEPS = 40


@torch.no_grad()
def annealed_log_partition(
    field: Tensor,
    omega: KroneckerSum,
    *,
    chains: int = 128,
    stages: int = 200,
    generator: torch.Generator | None = None,
) -> tuple[Tensor, Tensor]:
    """log Z and its standard error for each field (n, groups, p): both (n, groups)."""
    # Classes and slices repeat their fields, and each distinct one needs one estimate only.
    distinct, index = field.unique(dim=0, return_inverse=True)
    chunks = distinct.split(max(1, _CHUNK_ENTRIES // (chains * distinct[0].numel())))
    log_weights = torch.cat(
        [_log_weights(chunk, omega, chains, stages, generator) for chunk in chunks], dim=1
    )
    estimate = log_weights.logsumexp(0) - math.log(chains)
    error = (log_weights - estimate).exp().std(0) / math.sqrt(chains)
    return moved_like(estimate, field)[index], moved_like(error, field)[index]


def _log_weights(
    field: Tensor, omega: KroneckerSum, chains: int, stages: int, generator: torch.Generator | None
) -> Tensor:
    """Anneal from independent sites that have the model's own means: (chains, n, groups)."""
    fields = field.repeat(chains, 1, 1)
    pilot = fresh_chains(fields, omega, _PILOT_SWEEPS, generator)
    means = conditional_log_odds(pilot, fields, omega).sigmoid().unflatten(0, (chains, -1)).mean(0)
    base = means.logit(eps=1e-4).repeat(chains, 1, 1)
    gap = fields - base

    state = torch.bernoulli(base.sigmoid(), generator=generator)
    log_weights = softplus(in_float64(base)).sum(-1)
    for stage in range(1, stages + 1):
        log_weights += in_float64((state * (gap + omega(state))).sum(-1) / stages)
        heat = stage / stages
        state = run_chains(state, base.add(gap, alpha=heat), omega.scaled(heat), 1, generator)
    return log_weights.unflatten(0, (chains, -1))
