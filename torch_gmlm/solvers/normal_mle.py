"""Maximum likelihood for the normal family, one factor at a time.

Each step maximises the likelihood over one factor, or at least raises it. Shrinkage alone gives
that up.
"""

import math
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.manifolds import Euclidean, FixedRank, FullRank, Manifold
from torch_gmlm.multilinear import (
    map_eigenvalues,
    mode_scatter,
    multi_mode_product,
    symmetric_part,
    unfold,
)
from torch_gmlm.solvers.covariance import kronecker_log_det, log_density
from torch_gmlm.solvers.factors import Constraints, Estimate
from torch_gmlm.solvers.positive_definite import UNCONSTRAINED_OMEGA, project_precision
from torch_gmlm.solvers.regression import Regression, mean_information, solve_gram
from torch_gmlm.solvers.shrinkage import Shrinkage, is_singular
from torch_gmlm.solvers.units import has_units

# Sets that hold Ω·β whenever they hold β. For them, the mean can stay put while Ω moves.
_CLOSED_UNDER_OMEGA = (Euclidean, FullRank, FixedRank)
_TRIAL_ROUNDS = 3
_MAX_JOINT_ENTRIES = 600
_LEAST_VARIANCE = 1e-14


def likelihood_iterates(
    data: Regression,
    constraints: Constraints,
    shrinkage: Shrinkage,
    restarts: int,
    generator: torch.Generator,
) -> Iterator[tuple[Estimate, float]]:
    """The estimate and its mean log-likelihood after each round.

    It starts from the best of the paper's start and `restarts` random ones.
    """
    ascent = _BlockCoordinateAscent(data, constraints, shrinkage)
    modes = range(len(data.shape))
    starts = [data.spectral_betas([mode_scatter(data.noise, mode) for mode in modes])]
    for _ in range(restarts if len(modes) > 1 else 0):
        starts.append([torch.empty_like(m).normal_(generator=generator) for m in starts[0]])
    ascent.set_betas(min((ascent.trial(start) for start in starts), key=lambda t: t[0])[1])
    while True:
        ascent.update_betas()
        for mode in modes:
            ascent.update_omega(mode)
        yield Estimate(list(ascent.betas), list(ascent.omegas)), ascent.log_likelihood()


class _BlockCoordinateAscent:
    def __init__(self, data: Regression, constraints: Constraints, shrinkage: Shrinkage) -> None:
        self.data, self.constraints, self.shrinkage = data, constraints, shrinkage
        self.betas: list[Tensor] = []
        self.loadings: list[Tensor] = []
        self._last_noise_covariance, self._damping = torch.empty(0), 1e-3
        residuals = data.noise if data.freedom > 0 else torch.cat([data.noise, data.x])
        scale = (float(residuals.square().mean()) or 1.0) ** (-1 / len(data.shape))
        self.omegas = [
            project_precision(manifold, scale * torch.eye(size).to(data.x))
            for manifold, size in zip(constraints.omegas, data.shape, strict=True)
        ]
        self.roots = [torch.linalg.cholesky(omega) for omega in self.omegas]
        # Ω first, from what no mean can explain: starts are then compared in the right metric.
        for mode in range(len(data.shape)):
            self._fit_omega(mode, self._shrunk(self._covariance(mode, residuals), mode))

    def set_betas(self, betas: list[Tensor]) -> None:
        self.betas = list(betas)
        self.loadings = list(map(torch.cholesky_solve, betas, self.roots))

    def trial(self, start: list[Tensor]) -> tuple[float, list[Tensor]]:
        """The misfit and the β that a few rounds from `start` reach, with Ω held."""
        self.set_betas([m.project(b) for m, b in zip(self.constraints.betas, start, strict=True)])
        for _ in range(_TRIAL_ROUNDS):
            self.update_betas()
        return float(self._white_misfit().square().sum()), self.betas

    def update_betas(self) -> None:
        for mode in range(len(self.betas)):
            self._update_beta(mode)
        entries = sum(beta.numel() for beta in self.betas)
        if len(self.betas) > 1 and len(self.data.f) > 1 and entries <= _MAX_JOINT_ENTRIES:
            self._update_betas_jointly()

    def _white_misfit(self) -> Tensor:
        return multi_mode_product(self.data.misfit(self.loadings), [m.mT for m in self.roots])

    def _update_betas_jointly(self) -> None:
        """A Levenberg–Marquardt step. With a strong signal, one β at a time would only zigzag."""
        f, start, manifolds = self.data.f, self.betas, self.constraints.betas
        white = [root.mT @ m for root, m in zip(self.roots, self.loadings, strict=True)]
        misfit = self._white_misfit()
        bases = [m.tangent_basis(beta) for m, beta in zip(manifolds, start, strict=True)]
        to_white = torch.block_diag(
            *(
                torch.linalg.solve_triangular(root, basis, upper=False).flatten(1)
                for root, basis in zip(self.roots, bases, strict=True)
            )
        )
        if not len(to_white):
            return
        scores = [
            unfold(misfit, k) @ unfold(multi_mode_product(f, white, skip=k), k).mT
            for k in range(len(white))
        ]
        curvature = to_white @ mean_information(f, white) @ to_white.mT
        score = to_white @ torch.cat([score.flatten() for score in scores])
        for _ in range(4):
            damped = curvature + self._damping * curvature.diagonal().diag()
            weights = solve_gram(damped, score).split([len(basis) for basis in bases])
            moves = zip(manifolds, start, weights, bases, strict=True)
            self.set_betas(
                [m.project(b + torch.tensordot(w, basis, 1)) for m, b, w, basis in moves]
            )
            if self._white_misfit().norm() < misfit.norm():
                self._damping = max(self._damping / 5, 1e-10)
                return
            self._damping = min(self._damping * 5, 1.0)
        self.set_betas(start)

    def _update_beta(self, mode: int) -> None:
        manifold, omega, root = self.constraints.betas[mode], self.omegas[mode], self.roots[mode]
        gram, cross = self.data.normal_equation(self.loadings, self.betas, mode)
        if type(manifold) in _CLOSED_UNDER_OMEGA:
            loading = solve_gram(gram, cross)
            beta = omega @ loading
            if isinstance(manifold, FixedRank):
                # The nearest matrix of that rank in the likelihood's metric, not in Frobenius's.
                white = root.mT @ loading
                axes = torch.linalg.svd(white @ gram @ white.mT)[0][:, : manifold.rank]
                beta = root @ axes @ (axes.mT @ white)
            beta = beta if manifold.contains(beta) else manifold.project(beta)
        else:
            sigma = torch.cholesky_inverse(root)
            beta = _newton_step(
                manifold,
                self.betas[mode],
                cost=lambda m: float(((sigma @ m @ gram / 2 - cross) * m).sum()),
                gradient=sigma @ self.betas[mode] @ gram - cross,
                curvature=lambda directions: sigma @ directions @ gram,
            )
        self.betas[mode], self.loadings[mode] = beta, torch.cholesky_solve(beta, root)

    def update_omega(self, mode: int) -> None:
        data = self.data
        of_noise = self._last_noise_covariance = self._covariance(mode, data.noise)
        of_residuals = of_noise + self._covariance(mode, data.misfit(self.loadings))
        shrunk = self._shrunk(of_residuals, mode)
        if type(self.constraints.betas[mode]) in _CLOSED_UNDER_OMEGA:
            self._fit_omega(mode, shrunk)
            self.betas[mode] = self.omegas[mode] @ self.loadings[mode]
            return
        beta = self.betas[mode]
        gram, _ = data.normal_equation(self.loadings, self.betas, mode)
        of_x = of_noise + self._covariance(mode, data.x)
        self._fit_omega(
            mode, of_x + shrunk - of_residuals, beta @ gram @ beta.mT / data.fibres(mode)
        )
        self.loadings[mode] = torch.cholesky_solve(beta, self.roots[mode])

    def log_likelihood(self) -> float:
        """After a full round, whose last step has left the dear part of the sum behind."""
        last, sites = len(self.omegas) - 1, math.prod(self.data.shape)
        misfit = self._covariance(last, self.data.misfit(self.loadings))
        squares = (self.omegas[last] * (self._last_noise_covariance + misfit)).sum(0).mean()
        return float(log_density(sites * squares, kronecker_log_det(self.roots), sites))

    def _covariance(self, mode: int, samples: Tensor) -> Tensor:
        white = multi_mode_product(samples, [root.mT for root in self.roots], skip=mode)
        return mode_scatter(white, mode) / self.data.fibres(mode)

    def _shrunk(self, covariance: Tensor, mode: int) -> Tensor:
        shrunk = self.shrinkage.apply(covariance, mode)
        if is_singular(shrunk) or self._has_vanishing_level(shrunk, mode):
            raise SingularCovarianceError(
                f"the residual covariance of mode {mode} is singular: the samples are too few, or "
                "some features are constant or depend on others. Set shrinkage above zero"
            )
        if not self.shrinkage.weights[mode]:
            return covariance
        # Shrink the shape only. With any but the likeliest scale, scale drifts between modes.
        return shrunk * torch.linalg.solve(shrunk, covariance).diagonal().mean()

    def _has_vanishing_level(self, covariance: Tensor, mode: int) -> bool:
        """A block of constant sites lets the variance of a level fall for ever, round by round."""
        relative = covariance.diagonal() / self.shrinkage.variances[mode]
        is_free = has_units(self.constraints.omegas[mode])
        return is_free and bool(relative.min() < _LEAST_VARIANCE * relative.max())

    def _fit_omega(self, mode: int, covariance: Tensor, signal: Tensor | None = None) -> None:
        """Lower tr(Ω covariance) + tr(Ω⁻¹ signal) − log det Ω."""
        manifold = self.constraints.omegas[mode]
        if type(manifold) in UNCONSTRAINED_OMEGA:
            omega = _free_omega(covariance, signal)
        else:
            signal = torch.zeros_like(covariance) if signal is None else signal
            omega = _constrained_omega(manifold, self.omegas[mode], covariance, signal)
        self.omegas[mode], self.roots[mode] = omega, torch.linalg.cholesky(omega)


class SingularCovarianceError(InputError):
    """Without shrinkage, the likelihood has no maximum."""


def _free_omega(covariance: Tensor, signal: Tensor | None) -> Tensor:
    root = torch.linalg.cholesky(covariance)
    if signal is None:
        return symmetric_part(torch.cholesky_inverse(root))
    # With W = rootᵀ Ω root, the gradient vanishes where W² − W = rootᵀ signal root.
    white = map_eigenvalues(root.mT @ signal @ root, lambda v: 0.5 + (0.25 + v.clamp(0)).sqrt())
    inverse_root = torch.linalg.inv(root)
    return symmetric_part(inverse_root.mT @ white @ inverse_root)


def _constrained_omega(
    manifold: Manifold, omega: Tensor, covariance: Tensor, signal: Tensor
) -> Tensor:
    def cost(m: Tensor) -> float:
        root, failed = torch.linalg.cholesky_ex(m)
        if failed:
            return math.inf
        traces = (m * covariance).sum() + torch.cholesky_solve(signal, root).trace()
        return float(traces - 2 * root.diagonal().log().sum())

    sigma = torch.linalg.inv(omega)
    spread = sigma @ signal @ sigma
    return _newton_step(
        manifold,
        omega,
        cost=cost,
        gradient=covariance - sigma - spread,
        curvature=lambda directions: sigma @ directions @ (sigma + 2 * spread),
    )


def _newton_step(
    manifold: Manifold,
    point: Tensor,
    *,
    cost: Callable[[Tensor], float],
    gradient: Tensor,
    curvature: Callable[[Tensor], Tensor],
) -> Tensor:
    """One Newton step in the tangent space, shortened for as long as that lowers `cost`."""
    basis = manifold.tangent_basis(point)
    if not len(basis):
        return point
    flat = basis.flatten(1)
    hessian = symmetric_part(flat @ curvature(basis).flatten(1).mT)
    step = (solve_gram(hessian, flat @ gradient.flatten()) @ flat).reshape(point.shape)
    best, lowest = point, cost(point)
    for halvings in range(30):
        trial = manifold.project(point - step / 2**halvings)
        if (value := cost(trial)) < lowest:
            best, lowest = trial, value
        elif best is not point:
            break
    return best
