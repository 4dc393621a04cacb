"""Regularised covariances in factored form: scales of levels, Kronecker factors, principal axes."""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm._support.chunks import chunks
from torch_gmlm.multilinear import mode_product, mode_scatter
from torch_gmlm.solvers.covariance import triangular_inverse

_SCALING_ROUNDS, _SCALING_TOLERANCE = 100, 1e-6
_FLIP_FLOP_ROUNDS = 2
_NEGLIGIBLE, _LEAST_SHRINKAGE = 1e-12, 1e-8
_OVERSAMPLING, _POWER_STEPS = 16, 1


def outer(vectors: Sequence[Tensor]) -> Tensor:
    """The tensor whose entry [i, j, …] is vectors[0][i] × vectors[1][j] × …."""
    return functools.reduce(lambda product, vector: product.unsqueeze(-1) * vector, vectors)


def level_scales(centred: Tensor, weights: Tensor) -> list[Tensor]:
    """A scale for each level of each mode, which follows any change of that level's unit.

    It is √(E x⁴ / E x²), and not the standard deviation: that would blow up a level which is
    nearly always constant, such as the edge of an image.
    """
    shape = centred.shape[1:]
    moments = centred.new_zeros(2, *shape)
    for rows in chunks(centred):
        squares = centred[rows].square()
        moments[0] += torch.tensordot(weights[rows], squares, 1)
        moments[1] += torch.tensordot(weights[rows], squares.square_(), 1)
    variances = [centred.new_ones(size) for size in shape]
    for _ in range(_SCALING_ROUNDS):
        steps = []
        for mode, size in enumerate(shape):
            second, fourth = moments.movedim(mode + 1, 1).reshape(2, size, -1).sum(2)
            steps.append((fourth / second).nan_to_num_(1))
            variances[mode] *= steps[-1]
            step = steps[-1].view(-1, *[1] * (len(shape) - mode - 1))
            moments /= step
            moments[1] /= step
        if torch.cat(steps).log().abs().max() < 2 * _SCALING_TOLERANCE:
            break
    return [variance.sqrt() for variance in variances]


def whiten(x: Tensor, matrices: Sequence[Tensor], skip: int | None = None) -> Tensor:
    """Apply a matrix along each mode. A vector stands for a diagonal matrix."""
    for mode, matrix in enumerate(matrices):
        if mode != skip and matrix.ndim == 1:
            x = x * matrix.view(-1, *[1] * (x.ndim - mode - 2))
        elif mode != skip:
            x = mode_product(x, matrix, mode)
    return x


def kronecker_whitening(residuals: Tensor, shrinkage: Sequence[float]) -> list[Tensor]:
    """For each mode, a W with W Σ Wᵀ ∝ I, where Σ is shrunk toward a multiple of the identity.

    A few rounds of the flip-flop suffice, since the shrinkage matters far more than convergence.
    """
    shape = residuals.shape[1:]
    matrices = [residuals.new_ones(size) for size in shape]
    # The short modes first: their covariances are the best determined.
    modes = [k for k, size in enumerate(shape) if size > 1 and shrinkage[k] < 1]
    modes.sort(key=shape.__getitem__)
    for mode in modes * (_FLIP_FLOP_ROUNDS if len(modes) > 1 else 1):
        parts = (whiten(residuals[rows], matrices, skip=mode) for rows in chunks(residuals))
        scatter = functools.reduce(torch.add, (mode_scatter(part, mode) for part in parts))
        matrices[mode] = shrunk_whitening(scatter, max(shrinkage[mode], _LEAST_SHRINKAGE))
    return matrices


def shrunk_whitening(scatter: Tensor, weight: float) -> Tensor:
    covariance = unit_trace(scatter).lerp(torch.eye(len(scatter)).to(scatter), weight)
    return triangular_inverse(torch.linalg.cholesky(covariance))


def unit_trace(scatter: Tensor) -> Tensor:
    """The multiple whose diagonal has mean 1. Zero stays zero."""
    return scatter / scatter.diagonal().mean().clamp(min=torch.finfo(scatter.dtype).tiny)


def principal_axes(rows: Tensor, limit: int | None = None) -> tuple[Tensor, Tensor]:
    """The nonzero eigenvalues (r,) and eigenvectors (r, p) of rowsᵀ rows, the largest first.

    Of far more than `limit`, the leading ones are approximated, in time linear in n and p.
    """
    if limit is not None and min(rows.shape) > limit + (limit if limit > 100 else _OVERSAMPLING):
        rows = _leading_span(rows, limit + _OVERSAMPLING).mT @ rows
    is_tall = len(rows) >= rows.shape[1]
    values, vectors = torch.linalg.eigh(rows.mT @ rows if is_tall else rows @ rows.mT)
    rank = int((values > _NEGLIGIBLE * values[-1:]).sum())
    values, vectors = values.flip(0)[:rank][:limit], vectors.flip(1)[:, :rank][:, :limit]
    return values, vectors.mT if is_tall else (vectors / values.sqrt()).mT @ rows


def _leading_span(rows: Tensor, size: int) -> Tensor:
    """Subspace iteration (Halko, Martinsson and Tropp 2011) from a fixed random start."""
    generator = torch.Generator(rows.device).manual_seed(0)
    span = rows @ rows.new_empty(rows.shape[1], size).normal_(generator=generator)
    for _ in range(_POWER_STEPS):
        span = rows @ (rows.mT @ torch.linalg.qr(span).Q)
    return torch.linalg.qr(span).Q
