"""The normal family's information, in closed form.

With Ω_k = L Lᵀ, a direction U of β_k moves the whitened loading a = L⁻¹β_k by L⁻¹U. A direction V
of Ω_k moves the whitened precision by S = L⁻¹ V L⁻ᵀ, and the loading by −S a.
"""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm.inference.coordinates import Information, Remainder, Sandwich
from torch_gmlm.manifolds import Manifold, PositiveDefinite, Symmetric
from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import multi_mode_product
from torch_gmlm.solvers.covariates import Covariates
from torch_gmlm.solvers.regression import exact_mean, mean_information
from torch_gmlm.solvers.units import UNIT_FREE_BETA

_CHUNK_ENTRIES = 2**22


class _Mode:
    """One mode's directions, and what they do to the whitened loading and precision."""

    def __init__(self, model: GMLM, mode: int, n: int) -> None:
        spec, beta, omega = model.spec, model.betas[mode], model.omegas[mode]
        self.size, self.root = len(omega), torch.linalg.cholesky(omega)
        self.weight = n * spec.sites / (2 * self.size)
        whiten = functools.partial(torch.linalg.solve_triangular, self.root, upper=False)
        self.loading, self.remainder = whiten(beta), None
        manifold, rest = spec.omega_manifolds[mode], self.size - beta.shape[1]
        if type(manifold) in (Symmetric, PositiveDefinite) and rest > 1:
            self.white, self.complement = _directions_that_interact(self.loading)
            gram = self.root @ self.complement @ self.root.mT
            self.remainder = Remainder(gram, rest, self.weight)
            self.omega_basis = self.root @ self.white @ self.root.mT
        else:
            self.omega_basis = manifold.tangent_basis(omega)
            self.white = whiten(whiten(self.omega_basis).mT)
        self.beta_basis = _beta_basis(spec.beta_manifolds[mode], beta, omega)
        self.beta_moves = whiten(self.beta_basis).flatten(1)
        self.omega_moves = (-self.white @ self.loading).flatten(1)
        # S splits into its shape, which is the mode's own, and a scale that all modes share.
        self.traces = self.white.diagonal(dim1=1, dim2=2).mean(1)

    def shape_information(self) -> Tensor:
        flat = self.white.flatten(1)
        return self.weight * (flat @ flat.mT - self.size * self.traces.outer(self.traces))

    def precision_scores(self, fibres: Tensor) -> Tensor:
        """Each sample's (n, directions), from the fibres of its whitened residual."""
        chunks = fibres.split(max(_CHUNK_ENTRIES // self.size**2, 1))
        squares = torch.cat([(c @ c.mT).flatten(1) @ self.white.flatten(1).mT for c in chunks])
        return (fibres[0].numel() * self.traces - squares) / 2


def normal_information(
    model: GMLM, x: Tensor, f: Tensor, w: Tensor | None, is_sandwich: bool
) -> Information:
    spec, n = model.spec, len(f)
    modes = [_Mode(model, mode, n) for mode in range(len(spec.shape))]
    # Centring f maximises the intercept out.
    centred = f - (exact_mean(f) if spec.intercept else model.f_mean)
    profiled = int(spec.intercept)
    if w is not None:  # and so does taking the covariates out of f for Γ
        covariates = Covariates(w, spec.intercept)
        centred, profiled = covariates.removed_from(centred), profiled + covariates.rank
    of_betas = torch.block_diag(*(m.beta_moves for m in modes))
    moves = torch.cat([of_betas, torch.block_diag(*(m.omega_moves for m in modes))])
    matrix = moves @ mean_information(centred, [m.loading for m in modes]) @ moves.mT
    scales, first = torch.cat([m.traces for m in modes]), len(of_betas)
    matrix[first:, first:] += torch.block_diag(*(m.shape_information() for m in modes))
    matrix[first:, first:] += n * spec.sites / 2 * scales.outer(scales)
    residuals = x - model.conditional_mean(f, covariates=w) if is_sandwich else None
    return Information(
        matrix,
        [m.beta_basis for m in modes],
        [m.omega_basis for m in modes],
        {k: m.remainder for k, m in enumerate(modes) if m.remainder},
        spec.sites * profiled,
        None if residuals is None else _sandwich(modes, moves, residuals, centred),
    )


def _sandwich(modes: Sequence[_Mode], moves: Tensor, residuals: Tensor, f: Tensor) -> Sandwich:
    white = multi_mode_product(residuals, [m.root.mT for m in modes])
    by_loadings, by_precisions, remainders = [], [], {}
    for k, mode in enumerate(modes):
        fibres = _fibres(white, k)
        others = multi_mode_product(f, [m.loading for m in modes], skip=k)
        by_loadings.append((fibres @ _fibres(others, k).mT).flatten(1))
        by_precisions.append(mode.precision_scores(fibres))
        if mode.remainder:
            rest = mode.complement @ fibres
            remainders[k] = mode.root @ rest, rest.square().sum((1, 2))
    scores, of_omegas = torch.cat(by_loadings, 1) @ moves.mT, torch.cat(by_precisions, 1)
    scores[:, len(moves) - of_omegas.shape[1] :] += of_omegas
    of_mean = multi_mode_product(white, [m.root for m in modes]).flatten(1) / len(f)
    return Sandwich(scores, of_mean, remainders)


def _fibres(samples: Tensor, mode: int) -> Tensor:
    return samples.movedim(mode + 1, 1).reshape(len(samples), samples.shape[mode + 1], -1)


def _beta_basis(manifold: Manifold, beta: Tensor, omega: Tensor) -> Tensor:
    """Directions that mix rows of very different units would make the information look singular."""
    if type(manifold) not in UNIT_FREE_BETA:
        return manifold.tangent_basis(beta)
    units = omega.diagonal().sqrt()[:, None]
    return manifold.tangent_basis(beta / units) * units


def _directions_that_interact(loading: Tensor) -> tuple[Tensor, Tensor]:
    """Symmetric directions that move the loading or the trace: about p q of them, not p² / 2.

    Also gives the projection onto the complement of the loading's columns.
    """
    size, columns = loading.shape
    axes = torch.linalg.qr(loading, mode="complete")[0].mT
    first, second = torch.triu_indices(columns, size)
    halves = axes[first, :, None] * axes[second, None, :]
    complement = axes[columns:].mT @ axes[columns:]
    return torch.cat([halves + halves.mT, complement[None]]), complement
