"""The normal family's information, in closed form.

With Ω_k = L Lᵀ, a direction U of β_k moves the whitened loading a = L⁻¹β_k by L⁻¹U. A direction V
of Ω_k moves the whitened precision by S = L⁻¹ V L⁻ᵀ, and the loading by −S a.
"""

import torch
from torch import Tensor

from torch_gmlm.inference.coordinates import Information, Remainder
from torch_gmlm.manifolds import PositiveDefinite, Symmetric
from torch_gmlm.model import GMLM
from torch_gmlm.solvers.regression import exact_mean, mean_information


def normal_information(model: GMLM, f: Tensor) -> Information:
    spec, n = model.spec, len(f)
    # Centring f maximises the intercept out.
    f = f - (exact_mean(f) if spec.intercept else model.f_mean)
    beta_bases, omega_bases, remainders = [], [], {}
    loadings, beta_moves, omega_moves, shapes, traces = [], [], [], [], []
    for mode, (beta, omega) in enumerate(zip(model.betas, model.omegas, strict=True)):
        root = torch.linalg.cholesky(omega)
        inverse_root, size = torch.linalg.inv(root), len(omega)
        loading, weight = inverse_root @ beta, n * spec.sites / (2 * size)
        manifold, rest = spec.omega_manifolds[mode], size - beta.shape[1]
        if type(manifold) in (Symmetric, PositiveDefinite) and rest > 1:
            white, complement = _directions_that_interact(loading)
            remainders[mode] = Remainder(root @ complement @ root.mT, rest, weight)
            omega_bases.append(root @ white @ root.mT)
        else:
            omega_bases.append(manifold.tangent_basis(omega))
            white = inverse_root @ omega_bases[-1] @ inverse_root.mT
        beta_bases.append(spec.beta_manifolds[mode].tangent_basis(beta))
        loadings.append(loading)
        beta_moves.append((inverse_root @ beta_bases[-1]).flatten(1))
        omega_moves.append((-white @ loading).flatten(1))
        # S splits into its shape, which is the mode's own, and a scale that all modes share.
        traces.append(white.diagonal(dim1=1, dim2=2).mean(1))
        flat = white.flatten(1)
        shapes.append(weight * (flat @ flat.mT - size * traces[-1].outer(traces[-1])))

    moves = torch.cat([torch.block_diag(*beta_moves), torch.block_diag(*omega_moves)])
    matrix = moves @ mean_information(f, loadings) @ moves.mT
    scales = torch.cat(traces)
    first = len(matrix) - len(scales)
    matrix[first:, first:] += torch.block_diag(*shapes) + n * spec.sites / 2 * scales.outer(scales)
    return Information(matrix, beta_bases, omega_bases, remainders, spec.sites * spec.intercept)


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
