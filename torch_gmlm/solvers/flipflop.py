"""The paper's flip-flop for the normal family, with its start, regularisation and projections."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torch_gmlm._support import progress
from torch_gmlm.multilinear import mode_scatter
from torch_gmlm.solvers.factors import Constraints, Estimate
from torch_gmlm.solvers.positive_definite import UNCONSTRAINED_OMEGA, project_precision
from torch_gmlm.solvers.regression import Regression, solve_gram

MAX_ITERATIONS = 100
TOLERANCE = 1e-6

_MAX_CONDITION = 25
_RIDGE = 0.2
_WORTH_ITERATING, _POWER_STEPS = 48, 40


def paper_fit(
    data: Regression,
    constraints: Constraints,
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
) -> tuple[Estimate, int, bool]:
    """The estimate, the number of rounds, and whether it settled."""
    last, rounds, settled = converge(_rounds(data, constraints), max_iterations, tolerance)
    omegas = map(project_precision, constraints.omegas, map(_inverse, last.omegas))
    return Estimate(last.betas, list(omegas)), rounds, settled


def _rounds(data: Regression, constraints: Constraints) -> Iterator[Estimate]:
    """Every β in turn, then all covariances at once from the residuals.

    The estimates hold covariances in Ω's place: a round needs no inverse, only a Cholesky factor.
    """
    modes = range(len(data.shape))
    noise_scatters = [mode_scatter(data.noise, mode) for mode in modes]
    betas = data.spectral_betas(noise_scatters)
    sigmas = [torch.eye(size).to(data.x) for size in data.shape]
    roots, loadings = list(sigmas), list(betas)
    axes = [beta[:, 0].clone() for beta in betas]
    while True:
        for mode in modes:
            free = solve_gram(*data.normal_equation(loadings, betas, mode))
            half = torch.linalg.solve_triangular(roots[mode], free, upper=False)
            beta = torch.linalg.solve_triangular(roots[mode].mT, half, upper=True)
            betas[mode] = constraints.betas[mode].project(beta)
            loadings[mode] = sigmas[mode] @ betas[mode]

        misfit = data.misfit(loadings)
        scatters = [mode_scatter(misfit, mode).add_(noise_scatters[mode]) for mode in modes]
        # Each scatter's trace is the sum of squares; the traces must multiply to its mean.
        squares = max(float(scatters[0].trace()), torch.finfo(misfit.dtype).tiny ** 0.25)
        scale = (squares / data.n) ** (1 / len(modes)) / squares
        for mode, manifold in enumerate(constraints.omegas):
            sigma = scatters[mode].mul_(scale)
            sigma.diagonal().add_(_ridge(sigma, axes[mode]))
            if type(manifold) not in UNCONSTRAINED_OMEGA:
                sigma = _inverse(project_precision(manifold, _inverse(sigma)))
            sigmas[mode], roots[mode] = sigma, torch.linalg.cholesky(sigma.mT)
            loadings[mode] = sigma @ betas[mode]
        yield Estimate(list(betas), list(sigmas))


def _inverse(positive_definite: Tensor) -> Tensor:
    return torch.cholesky_inverse(torch.linalg.cholesky(positive_definite)).contiguous()


def _ridge(covariance: Tensor, axis: Tensor) -> float:
    """What the paper adds to the diagonal. `axis` is a guess at the leading eigenvector."""
    highest = _by_power_iteration(covariance, axis) if len(axis) >= _WORTH_ITERATING else None
    # No eigenvalue need be known but the highest, if the diagonal shows a low one.
    if highest is None or highest < _MAX_CONDITION * covariance.diagonal().min():
        lowest, highest = torch.linalg.eigvalsh(covariance)[[0, -1]].tolist()
        if highest < _MAX_CONDITION * lowest:
            return 0.0
    return _RIDGE * highest or 1.0


def _by_power_iteration(covariance: Tensor, axis: Tensor) -> float | None:
    """The largest eigenvalue, unless it is slow to show. `axis` is improved in place.

    From the last round's axis a few products suffice, where `eigvalsh` would take half the fit.
    """
    previous = 0.0
    for _ in range(_POWER_STEPS):
        image = covariance @ axis
        if not (length := float(image.norm())):
            break
        torch.div(image, length, out=axis)
        if abs(length - previous) < 1e-12 * length:
            return length
        previous = length
    return None


def converge(
    iterates: Iterator[Estimate], max_iterations: int, tolerance: float
) -> tuple[Estimate, int, bool]:
    """Iterate until the squared relative change of B and Ω is below `tolerance`.

    Near a maximum, the likelihood changes by about as much. Gives the last estimate, the number
    of rounds, and whether it settled; `iterates` may also say so itself, by ending.
    """
    estimate = next(iterates)
    for count in range(2, max_iterations + 1):
        progress.step()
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
        squared += (float(torch.dist(old, new * (old_norm / new_norm))) / old_norm) ** 2
        growth *= new_norm / old_norm
    return squared + (growth - 1) ** 2
