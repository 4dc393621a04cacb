"""Moments and draws of an Ising model, exact where the sites are few and by Gibbs otherwise."""

import torch
from torch import Tensor

from torch_gmlm._support.errors import check_choice
from torch_gmlm.ising.enumeration import MAX_SITES, exact_moments
from torch_gmlm.ising.sweeps import run_chains
from torch_gmlm.multilinear import KroneckerSum

BURN_IN = 100
DRAWS = 4096

_CHAINS_AT_ONCE = 1024
_THINNING = 2


def is_enumerated(method: str, sites: int) -> bool:
    check_choice("method", method, ("auto", "exact", "gibbs"))
    return method == "exact" or (method == "auto" and sites <= MAX_SITES)


def conditional_log_odds(x: Tensor, field: Tensor, omega: KroneckerSum) -> Tensor:
    """Each site's log-odds given all others: (n, groups, p)."""
    return field + 2 * omega(x) + omega.diagonal() * (1 - 2 * x)


@torch.no_grad()
def fresh_chains(
    field: Tensor, omega: KroneckerSum, sweeps: int, generator: torch.Generator | None
) -> Tensor:
    """Chains that start from coin flips, with the couplings turned up in stages.

    A sudden start would freeze a strongly coupled chain in whichever mode is nearest.
    """
    state = torch.bernoulli(torch.full_like(field, 0.5), generator=generator)
    stages = 10
    for stage in range(1, stages):
        heat = stage / stages
        state = run_chains(state, field * heat, omega.scaled(heat), sweeps // 20, generator)
    return run_chains(state, field, omega, sweeps - (stages - 1) * (sweeps // 20), generator)


@torch.no_grad()
def moments(
    field: Tensor,
    omega: KroneckerSum,
    *,
    method: str = "auto",
    draws: int = DRAWS,
    burn_in: int = BURN_IN,
    generator: torch.Generator | None = None,
) -> tuple[Tensor, Tensor]:
    """E[x] for each sample, (n, groups, p), and E[x xᵀ] averaged over samples, (groups, p, p)."""
    n, groups, sites = field.shape
    if is_enumerated(method, sites):
        return exact_moments(field, omega.dense)

    copies = min(draws, -(-_CHAINS_AT_ONCE // n))
    rounds = -(-draws // copies)
    fields = field.repeat(copies, 1, 1)
    state = fresh_chains(fields, omega, burn_in, generator)
    first = field.new_zeros(n, groups, sites)
    second = field.new_zeros(groups, sites, sites)
    for _ in range(rounds):
        state = run_chains(state, fields, omega, _THINNING, generator)
        first += state.unflatten(0, (copies, n)).sum(0)
        second += state.permute(1, 2, 0) @ state.transpose(0, 1)
    return first / (rounds * copies), second / (rounds * copies * n)
