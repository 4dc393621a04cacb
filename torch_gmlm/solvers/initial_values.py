"""Starting values for one group, from samples that are centred as the model centres them."""

import math

import torch
from torch import Tensor

from torch_gmlm.manifolds import PositiveDefinite
from torch_gmlm.multilinear import mode_scatter, multi_mode_product
from torch_gmlm.solvers import flipflop
from torch_gmlm.solvers.factors import Constraints, Estimate
from torch_gmlm.solvers.normal_mle import likelihood_iterates
from torch_gmlm.solvers.regression import Regression, exact_mean
from torch_gmlm.solvers.shrinkage import Shrinkage
from torch_gmlm.solvers.units import Units


def normal_paper_start(x: Tensor, f: Tensor, constraints: Constraints, _: object) -> Estimate:
    return flipflop.paper_fit(Regression.of(x, f), constraints, max_iterations=1)[0]


def normal_start(
    x: Tensor, f: Tensor, constraints: Constraints, generator: torch.Generator
) -> Estimate:
    data = Regression.of(x, f)
    units = Units.of(data, constraints)
    shrinkage = Shrinkage([0.1] * len(data.shape), units.variances)
    estimate = _rough_normal_fit(units.standardised(data), constraints, shrinkage, generator)
    return units.restored(estimate)


def ising_start(
    x: Tensor,
    f: Tensor,
    constraints: Constraints,
    generator: torch.Generator,
    by_paper: bool = False,
) -> Estimate:
    """β from a normal fit that takes x as continuous, and Ω from each mode's moments."""
    modes = range(x.ndim - 1)
    centred = x - exact_mean(x)
    data = Regression.of(centred, f - exact_mean(f))
    as_normal = Constraints(constraints.betas, [PositiveDefinite() for _ in modes])
    if not centred.any():
        return flat_start(x, f, constraints, generator)
    if by_paper:
        fitted, *_ = flipflop.paper_fit(data, as_normal)
        return Estimate(fitted.betas, [_pairwise_log_odds(x, mode) for mode in modes])

    # Sites that are nearly always off have tiny variances, and so wild slopes, unless held in.
    shrinkage = Shrinkage([0.5 for _ in modes], [x.new_ones(size) for size in data.shape])
    betas = _rough_normal_fit(data, as_normal, shrinkage, generator).betas
    spread = float(multi_mode_product(f, betas).square().mean().sqrt())
    betas[0] = betas[0] / max(spread, 1.0)
    # Ω = 0 is a stationary point, so the couplings start weak but not there.
    weak = 0.05 ** (1 / len(modes))
    return Estimate(betas, [weak * _correlation(centred, mode) for mode in modes])


def flat_start(x: Tensor, f: Tensor, _: object, generator: torch.Generator) -> Estimate:
    """Every site alike: the reduction starts as a count, and sites repel each other a little."""
    shape, reduced_shape = x.shape[1:], f.shape[1:]
    betas = [
        x.new_empty(p, q).normal_(std=0.01, generator=generator)
        for p, q in zip(shape, reduced_shape, strict=True)
    ]
    for beta in betas:
        beta[:, 0] += 0.3
    omegas = [x.new_full((p, p), 0.01 ** (1 / len(shape))) for p in shape]
    return Estimate(betas, [-omegas[0], *omegas[1:]])


def marginal_log_odds(x: Tensor) -> Tensor:
    """Each site's log-odds. Half a count keeps them finite where a site never changes."""
    return ((x.sum(0) + 0.5) / (len(x) + 1)).logit()


def _rough_normal_fit(
    data: Regression, constraints: Constraints, shrinkage: Shrinkage, generator: torch.Generator
) -> Estimate:
    iterates = likelihood_iterates(data, constraints, shrinkage, 2, generator)
    return flipflop.converge((estimate for estimate, _ in iterates), 3, 1e-6)[0]


def _pairwise_log_odds(x: Tensor, mode: int) -> Tensor:
    """The paper's start for Ω_k. A moment of 0 or 1 counts as one occurrence, or all but one."""
    fibres = max(x.numel() // x.shape[mode + 1], 2)
    second = (mode_scatter(x, mode) / fibres).clamp(1 / fibres, 1 - 1 / fibres)
    independent = second.diagonal().outer(second.diagonal())
    if len(second) == 1:  # without pairs, the paper's zero diagonal would switch all of Ω off
        return torch.ones_like(second)
    return (second.logit() - independent.logit()).fill_diagonal_(0)


def _correlation(centred: Tensor, mode: int) -> Tensor:
    scatter = mode_scatter(centred, mode)
    scale = scatter.diagonal().clamp(min=math.ulp(1.0)).rsqrt()
    return (scatter * scale.outer(scale)).fill_diagonal_(1)
