"""The parameters that let an Ising model's couplings depend on the response."""

import functools
import math

import torch
from torch import Tensor, nn

from torch_gmlm._support.checks import has_values, is_traced
from torch_gmlm.ising.pairs import Ones, dense_forms, pair_codes, pair_table, sparse_forms
from torch_gmlm.manifolds.toeplitz import Toeplitz, distinct_entries
from torch_gmlm.model.specification import Specification

_FIRST_SIZE = 0.025
# The number of levels over which a Toeplitz factor first falls by a factor of e.
_FIRST_REACH = 2
_MOST_SPARSE_SITES, _MOST_TABLE_ROWS, _MOST_SPARSE_SHARE = 2048, 2**18, 0.15


class PairTerms(nn.Module):
    """Quadratic forms of x, one for each entry of f. Each mixes the same Kronecker products.

    Attributes:
        factors: for each mode, the matrices of all terms, of shape (pair_terms, p_k, p_k).
        core: the weight of each term in each form, of shape (pair_terms, *reduced_shape).

    With groups, their axis follows that of the terms.
    """

    mask: Tensor | None = None  # for the pickles of earlier releases

    def __init__(self, spec: Specification, terms: int) -> None:
        super().__init__()
        self.manifolds, self.sites = spec.pair_manifolds, spec.sites
        self.mask = spec.interaction_mask
        self.factors = nn.ParameterList(
            torch.empty(terms, *spec.group_axis, p, p) for p in spec.shape
        )
        self.core = nn.Parameter(torch.empty(terms, *spec.group_axis, *spec.reduced_shape))
        self.reset_parameters()

    @torch.no_grad()
    def reset_parameters(self, generator: torch.Generator | None = None) -> None:
        """Small noise, which in a Toeplitz factor is strongest between near levels."""
        generator = generator or torch.Generator().manual_seed(0)

        def noise(*shape: int) -> Tensor:
            return torch.randn(shape, generator=generator, device=generator.device)

        for mode, (factor, manifold) in enumerate(zip(self.factors, self.manifolds, strict=True)):
            start = noise(*factor.shape)
            if isinstance(manifold, Toeplitz):
                values, places = distinct_entries(manifold, start)
                distances = torch.arange(len(places))[:, None] - torch.arange(len(places))
                reach = 1.5 * (-distances.abs() / _FIRST_REACH).exp().to(start)
                start = noise(*values.shape)[..., places] * reach
            factor.copy_(manifold.project(start if mode else _FIRST_SIZE * start))
        self.core.copy_(noise(*self.core.shape) / math.sqrt(len(self.core)))

    def forward(self, x: Tensor, group: int = 0) -> Tensor:
        """One group's flattened samples (n, p) give the forms (n, q)."""
        if self.mask is not None:
            return (x @ self.couplings(group) * x).sum(-1).mT
        if not self._is_sparse(x):
            return dense_forms(x, *self._of_group(group))
        return sparse_forms(Ones.of(x), *self._table_and_codes(group))

    def of_ones(self, x: Ones, linear: Tensor) -> Tensor:
        """The forms, plus x times `linear` (p, q). There must be no groups and no mask."""
        return sparse_forms(x, *self._table_and_codes(0, linear))

    def couplings(self, group: int = 0) -> Tensor:
        """The symmetric matrix of each form, of shape (q, p, p), with zeros on its diagonal."""
        table, codes = self._table_and_codes(group)
        matrices = table.mT[:, codes.long()] / 2
        matrices = matrices.tril(-1) + matrices.triu(1)
        return matrices if self.mask is None else matrices * self.mask.to(matrices.device)

    def symmetric_terms(self) -> list[Tensor]:
        """The unmasked `couplings` as the factors of a `KroneckerSum`. The last picks the form.

        Each product M gives three terms: M / 2, Mᵀ / 2 and −diag M.
        """
        factors, core = self._grouped()
        tripled = [torch.cat([m, m.mT, m.diagonal(0, -2, -1).diag_embed()]) for m in factors]
        return [*tripled, torch.cat([core / 2, core / 2, -core]).unsqueeze(-2)]

    def _grouped(self) -> tuple[list[Tensor], Tensor]:
        factors = [m.reshape(m.shape[0], -1, *m.shape[-2:]) for m in self.factors]
        return factors, self.core.reshape(*factors[0].shape[:2], -1)

    def _of_group(self, group: int) -> tuple[list[Tensor], Tensor]:
        factors, core = self._grouped()
        return [m[:, group] for m in factors], core[:, group]

    def _table_and_codes(self, group: int, linear: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """A one is its own square, so the rows for the diagonal hold what is `linear` in x."""
        factors, core = self._of_group(group)
        values, places = zip(*map(distinct_entries, self.manifolds, factors), strict=True)
        table = pair_table(values, core)
        find = _codes if is_traced() else _cached_codes  # a tracer's tensors must not be kept
        codes, transposed = find(
            self.manifolds, tuple(m.shape[0] for m in places), len(table), table.device
        )
        linear = table.new_zeros(self.sites, table.shape[1]) if linear is None else linear.to(table)
        return torch.cat([table + table.index_select(0, transposed), linear]), codes

    def _is_sparse(self, x: Tensor) -> bool:
        """The table has no derivative in x, and a traced graph cannot depend on x's values."""
        if x.requires_grad or not has_values(x) or self.sites > _MOST_SPARSE_SITES:
            return False
        rows = math.prod(
            m.dim(f.shape) if isinstance(m, Toeplitz) else f.shape[-1] ** 2
            for m, f in zip(self.manifolds, self.factors, strict=True)
        )
        if rows > _MOST_TABLE_ROWS or not 0 < x.sum() <= _MOST_SPARSE_SHARE * x.numel():
            return False
        return not torch.addcmul(x, x, x, value=-1).any()


def _codes(
    manifolds: tuple, shape: tuple[int, ...], rows: int, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Each pair's row of the table, and for each row that of the same pairs in reverse."""
    blanks = [torch.zeros(size, size, device=device) for size in shape]
    codes = pair_codes([places for _, places in map(distinct_entries, manifolds, blanks)])
    transposed = codes.new_zeros(rows).scatter(0, codes.flatten(), codes.mT.flatten())
    numbers = torch.arange(len(codes), device=device)
    codes = codes.where(numbers[:, None] != numbers, rows + numbers)
    return codes.to(torch.int16 if rows + len(codes) < 2**15 else torch.int32), transposed


# Outside inference mode, since a cached tensor must also serve autograd.
_cached_codes = functools.lru_cache(4)(torch.inference_mode(False)(_codes))
