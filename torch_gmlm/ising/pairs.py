"""Quadratic forms Σ_(i≠j) M_ij x_i x_j, where each M is a sum of Kronecker products.

`factors` are (terms, p_k, p_k), and form m has the weight core[t, m] on term t.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, pad

from torch_gmlm._support.compiled import load_kernels
from torch_gmlm.multilinear import KroneckerSum

# A few samples do not repay the loading of numba, and very many forms compile slowly.
_LEAST_COMPILED, _WIDEST_COMPILED = 256, 128
_CACHE_LINE = 16  # in float32; rows that straddle lines are added half as fast


@dataclass(frozen=True)
class Ones:
    """Binary samples, by the `sites` of their ones, of which each sample has its `counts`."""

    sites: Tensor
    counts: Tensor

    @classmethod
    def of(cls, x: Tensor) -> Self:
        samples, sites = x.nonzero().unbind(1)
        return cls(sites.contiguous(), samples.bincount(minlength=len(x)))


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


def sparse_forms(x: Ones, table: Tensor, codes: Tensor) -> Tensor:
    """The sum of table[codes[i, j]] over each sample's ones j ≤ i, as (n, forms).

    A row of the table holds M_ij + M_ji, so each pair is visited once.
    """
    is_plain = table.device.type == "cpu" and table.dtype in (torch.float32, torch.float64)
    if is_plain and len(x.counts) >= _LEAST_COMPILED and table.shape[1] <= _WIDEST_COMPILED:
        kernels = load_kernels("torch_gmlm.ising.pair_kernel", "pair terms in torch")
        if kernels:
            padded = pad(table, (0, -table.shape[1] % _CACHE_LINE))
            return _CompiledLookup.apply(padded, codes, x, kernels.add_pairs)[:, : table.shape[1]]
    sites, counts = x.sites.to(table.device), x.counts.to(table.device)
    first_of_sample = (counts.cumsum(0) - counts).repeat_interleave(counts)
    up_to = torch.arange(1, len(sites) + 1, device=table.device) - first_of_sample
    later = torch.repeat_interleave(up_to)
    shifts = first_of_sample - (up_to.cumsum(0) - up_to)
    partners = shifts.index_select(0, later).add_(torch.arange(len(later), device=table.device))
    places = (sites * len(codes)).index_select(0, later).add_(sites.index_select(0, partners))
    rows = codes.flatten().index_select(0, places).long()
    return _Lookup.apply(table, rows, counts * (counts + 1) // 2)


class _CompiledLookup(torch.autograd.Function):
    """It never lists the pairs, which is most of the work of `_Lookup`."""

    @staticmethod
    def forward(ctx: Any, table: Tensor, codes: Tensor, x: Ones, add_pairs: Any) -> Tensor:
        pairs = (codes.numpy(), x.sites.numpy(), x.counts.numpy(), (0,) * table.shape[1])
        ctx.add, ctx.shape = lambda a, b, back: add_pairs(a, b, *pairs, back), table.shape
        sums = table.new_zeros(len(x.counts), table.shape[1])
        ctx.add(table.detach().contiguous().numpy(), sums.numpy(), False)
        return sums

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        table = gradient.new_zeros(ctx.shape)
        ctx.add(table.numpy(), gradient.contiguous().numpy(), True)
        return table, None, None, None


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
