"""Projections that change a matrix's singular values or eigenvalues, with finite derivatives.

Autograd's derivatives of the factors divide by the gaps between the values. That of the whole
projection needs only divided differences, which have a limit where values coincide.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_gmlm._support.checks import is_traced


class Spectrum(NamedTuple):
    """m = left diag(values) right, whose projection has `mapped` values, with these `slopes`."""

    left: Tensor
    values: Tensor
    right: Tensor
    mapped: Tensor
    slopes: Tensor
    projection: Tensor


Decomposition = Callable[[Tensor], Spectrum]


def projected(m: Tensor, decompose: Decomposition, symmetric: bool = False) -> Tensor:
    if not (m.requires_grad or is_traced()):
        return decompose(m).projection
    function = _Projection if torch.compiler.is_compiling() else _ProjectionWithForwardMode
    return function.apply(m, decompose, symmetric)


class _Projection(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(m: Tensor, decompose: Decomposition, symmetric: bool) -> Tensor:
        return decompose(m).projection

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        m, ctx.decompose, ctx.symmetric = inputs
        ctx.save_for_backward(m)
        if not torch.compiler.is_compiling():
            ctx.save_for_forward(m)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        # The derivative is self-adjoint. Decomposing again keeps second derivatives right.
        return _derivative(ctx.decompose(*ctx.saved_tensors), gradient, ctx.symmetric), None, None


class _ProjectionWithForwardMode(_Projection):
    """Apart, because `torch.compile` refuses a function that has `jvp`."""

    @staticmethod
    def jvp(ctx: Any, direction: Tensor, *_: None) -> Tensor:
        return _derivative(ctx.decompose(*ctx.saved_tensors), direction, ctx.symmetric)


def _derivative(spectrum: Spectrum, direction: Tensor, symmetric: bool) -> Tensor:
    left, values, right, mapped, slopes, _ = spectrum

    def pairs(v: Tensor, sign: int) -> Tensor:
        return v.unsqueeze(-1) + sign * v.unsqueeze(-2)

    inner, limits = left.mT @ direction @ right.mT, pairs(slopes, 1) / 2
    change = (inner + inner.mT) / 2 * _ratio(pairs(mapped, -1), pairs(values, -1), limits)
    if symmetric:
        return left @ change @ right
    change = change + (inner - inner.mT) / 2 * _ratio(pairs(mapped, 1), pairs(values, 1), limits)
    gains = _ratio(mapped, values, slopes)
    if left.shape[-2] > values.shape[-1]:
        outside = (direction @ right.mT - left @ inner) * gains.unsqueeze(-2)
        return (left @ change + outside) @ right
    if right.shape[-1] > values.shape[-1]:
        outside = gains.unsqueeze(-1) * (left.mT @ direction - inner @ right)
        return left @ (change @ right + outside)
    return left @ change @ right


def _ratio(above: Tensor, below: Tensor, limit: Tensor) -> Tensor:
    return torch.where(below == 0, limit, above / below.masked_fill(below == 0, 1))
