"""Quadratic forms Σ_(i≠j) M_ij x_i x_j, where each M is a sum of Kronecker products.

`factors` are (terms, p_k, p_k), and form m has the weight core[t, m] on term t.
"""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torch_gmlm.multilinear import KroneckerSum


def dense_forms(x: Tensor, factors: Sequence[Tensor], core: Tensor) -> Tensor:
    """For any x (n, p), at a cost in proportion to p."""
    terms = KroneckerSum([m[None] for m in factors])  # as groups, so that they are not summed
    images = terms(x[:, None].expand(-1, core.shape[0], -1))
    return ((images @ x[:, :, None])[..., 0] - x.square() @ terms.diagonal().mT) @ core


def pair_table(values: Sequence[Tensor], core: Tensor) -> Tensor:
    """The distinct entries of all M, (d_0 d_1 …, forms), from the factors' own (terms, d_k)."""
    rest = functools.reduce(
        lambda a, b: (a[:, :, None] * b[:, None]).flatten(1),
        values[1:],
        core.new_ones(len(core), 1),
    )
    return torch.einsum("tam,tb->abm", values[0][:, :, None] * core[:, None], rest).flatten(0, 1)


def pair_codes(places: Sequence[Tensor]) -> Tensor:
    """Each pair's row of the table, (p, p), from where each factor's values stand (p_k, p_k)."""

    def joined(a: Tensor, b: Tensor) -> Tensor:
        return (a[:, None, :, None] * (b.max() + 1) + b[:, None]).flatten(2).flatten(0, 1)

    return functools.reduce(joined, places)


def sparse_forms(x: Tensor, symmetric_table: Tensor, codes: Tensor) -> Tensor:
    """For a binary x (n, p), at a cost in proportion to its pairs of ones.

    A row of the table holds M_ij + M_ji, so each pair is visited once.
    """
    samples, sites = x.nonzero().unbind(1)
    counts = samples.bincount(minlength=len(x))
    first_of_sample = (counts.cumsum(0) - counts)[samples]
    earlier = torch.arange(len(sites), device=x.device) - first_of_sample
    later = torch.repeat_interleave(earlier)
    shifts = first_of_sample - (earlier.cumsum(0) - earlier)
    partners = shifts.index_select(0, later).add_(torch.arange(len(later), device=x.device))
    places = (sites * len(codes)).index_select(0, later).add_(sites.index_select(0, partners))
    pairs = counts * (counts - 1) // 2
    return _Lookup.apply(symmetric_table, codes.flatten().index_select(0, places), pairs)


class _Lookup(torch.autograd.Function):
    """Sums of rows of a table. The backward pass is three times as fast as `embedding_bag`'s."""

    @staticmethod
    def forward(ctx: Any, table: Tensor, rows: Tensor, counts: Tensor) -> Tensor:
        ctx.save_for_backward(rows, counts)
        ctx.size = len(table)
        return _sums(table, rows, counts)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        rows, counts = ctx.saved_tensors
        samples = torch.repeat_interleave(counts).index_select(0, rows.int().argsort(stable=True))
        return _sums(gradient.contiguous(), samples, rows.bincount(minlength=ctx.size)), None, None


def _sums(table: Tensor, rows: Tensor, counts: Tensor) -> Tensor:
    return embedding_bag(rows, table.detach(), counts.cumsum(0) - counts, mode="sum")
