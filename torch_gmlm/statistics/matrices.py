"""Symmetric matrices: their triangle, their logarithm, and the names of their entries."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torch_gmlm._support.checks import is_traced
from torch_gmlm.multilinear import map_eigenvalues
from torch_gmlm.statistics.base import Axis

_FLOOR = 1e-4


def triangle(matrices: Tensor) -> Tensor:
    """The entries on and above the diagonal, row by row."""
    rows, columns = torch.triu_indices(*matrices.shape[-2:], device=matrices.device)
    return matrices[..., rows, columns]


def pair_axis(mode: str, levels: Sequence[Any]) -> Axis:
    """The names of the `triangle`. An entry of the diagonal has that of its level."""
    pairs = itertools.combinations_with_replacement(range(len(levels)), 2)
    return f"{mode} pair", [" & ".join(str(levels[k]) for k in sorted({*pair})) for pair in pairs]


def whitening(mean: Tensor) -> Tensor:
    """The inverse root, within the directions that vary. Being symmetric, it keeps the names."""
    tolerance = torch.finfo(mean.dtype).eps ** 0.5
    return map_eigenvalues(mean, lambda v: v.rsqrt().where(v > tolerance * v[..., -1:], 0))


def logarithm(matrices: Tensor, whitening: Tensor, shrinkage: float) -> Tensor:
    """That of the whitened matrices, in the directions that the whitening keeps."""
    white = whitening @ matrices @ whitening.mT
    lift = shrinkage * white.diagonal(0, -2, -1).mean(-1, True) + _FLOOR
    rows = whitening / whitening.norm(dim=-2, keepdim=True).clamp(min=1e-30)
    kept = rows @ torch.linalg.pinv(rows, rtol=1e-6)
    lifted = white + lift.expand(white.shape[:-1]).diag_embed()
    if is_traced():  # a graph cannot hold a gradient of our own
        return kept @ map_eigenvalues(lifted, lambda v: v.clamp(min=_FLOOR).log()) @ kept
    return kept @ _Logarithm.apply(lifted) @ kept


class _Logarithm(torch.autograd.Function):
    """The gradient of `eigh` is infinite where eigenvalues repeat, but the logarithm's is not."""

    @staticmethod
    def forward(ctx: Any, matrices: Tensor) -> Tensor:
        values, vectors = torch.linalg.eigh(matrices)
        ctx.save_for_backward(values := values.clamp(min=_FLOOR), vectors)
        return vectors * values.log().unsqueeze(-2) @ vectors.mT

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        # Daleckii and Krein: divided differences of the logarithm, in the basis of eigenvectors.
        values, vectors = ctx.saved_tensors
        ratios = values.unsqueeze(-1) / values.unsqueeze(-2) - 1
        slopes = (ratios.log1p() / ratios).where(ratios != 0, 1) / values.unsqueeze(-2)
        return vectors @ (vectors.mT @ gradient @ vectors * slopes) @ vectors.mT
