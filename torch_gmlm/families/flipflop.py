"""The paper's flip-flop for the normal family, with its start, regularisation and projections."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torch_gmlm.families.base import Constraints, Estimate
from torch_gmlm.families.normal import Normal
from torch_gmlm.families.regression import Regression, solve_gram
from torch_gmlm.multilinear import mode_scatter, symmetric_part

MAX_ITERATIONS = 100
TOLERANCE = 1e-6

_MAX_CONDITION = 25
_RIDGE = 0.2


def paper_iterates(data: Regression, constraints: Constraints) -> Iterator[Estimate]:
    """The estimate after each round: every β in turn, then all Ω at once from the residuals."""
    modes = range(len(data.shape))
    noise_scatters = [mode_scatter(data.noise, mode) for mode in modes]
    betas = data.spectral_betas(noise_scatters)
    omegas = [torch.eye(size).to(data.x) for size in data.shape]
    loadings = list(betas)
    while True:
        for mode in modes:
            free = solve_gram(*data.normal_equation(loadings, betas, mode))
            betas[mode] = constraints.betas[mode].project(omegas[mode] @ free)
            loadings[mode] = torch.linalg.solve(omegas[mode], betas[mode])

        misfit = data.misfit(loadings)
        scatters = [noise_scatters[mode] + mode_scatter(misfit, mode) for mode in modes]
        # Each scatter's trace is the sum of squares; the traces must multiply to its mean.
        squares = scatters[0].trace().clamp(min=torch.finfo(misfit.dtype).tiny ** 0.25)
        scale = (squares / data.n) ** (1 / len(modes)) / squares
        for mode in modes:
            free = _regularised_inverse(scale * scatters[mode])
            omegas[mode] = Normal.project_omega(constraints.omegas[mode], free)
            loadings[mode] = torch.linalg.solve(omegas[mode], betas[mode])
        yield Estimate(list(betas), list(omegas))


def _regularised_inverse(covariance: Tensor) -> Tensor:
    lowest, highest = torch.linalg.eigvalsh(covariance)[[0, -1]].tolist()
    if highest >= _MAX_CONDITION * lowest:
        covariance = covariance.clone()
        covariance.diagonal().add_(_RIDGE * highest or 1)
    return symmetric_part(torch.cholesky_inverse(torch.linalg.cholesky(covariance)))


def converge(
    iterates: Iterator[Estimate], max_iterations: int, tolerance: float
) -> tuple[Estimate, int, bool]:
    """Iterate until the squared relative change of B and Ω is below `tolerance`.

    Near a maximum, the likelihood changes by about as much. Gives the last estimate, the number
    of rounds, and whether it settled; `iterates` may also say so itself, by ending.
    """
    estimate = next(iterates)
    for count in range(2, max_iterations + 1):
        previous, estimate = estimate, next(iterates, estimate)
        changes = map(
            _squared_change, (previous.betas, previous.omegas), (estimate.betas, estimate.omegas)
        )
        if max(changes) < tolerance:
            return estimate, count, True
    return estimate, max_iterations, False


def _squared_change(before: list[Tensor], after: list[Tensor]) -> float:
    """To first order, that of the Kronecker product: scale may pass freely between factors."""
    squared, growth = 0.0, 1.0
    for old, new in zip(before, after, strict=True):
        old_norm, new_norm = float(old.norm()), float(new.norm())
        if not old_norm or not new_norm:
            return float(old_norm != new_norm)
        squared += float(torch.dist(old / old_norm, new / new_norm)) ** 2
        growth *= new_norm / old_norm
    return squared + (growth - 1) ** 2
