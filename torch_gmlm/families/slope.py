"""The whole slope: all that says how x depends on f. The reduction and the penalties read it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torch_gmlm._support.caching import cached
from torch_gmlm.ising.pairs import Ones
from torch_gmlm.multilinear import KroneckerSum


@dataclass(frozen=True)
class Slope:
    """B, the `core` (groups, basis_size, q) that mixes its columns, and the `PairTerms`.

    `gamma` (groups, p, c) is the slope of the covariates w, which the reduction does not use.
    Samples are (n, groups, p), and f and w are centred and flat.
    """

    factors: KroneckerSum
    core: Tensor | None = None
    pairs: Any = None
    gamma: Tensor | None = None

    @cached
    def linear(self) -> KroneckerSum:
        """The matrix that takes f to the field."""
        if self.core is None:
            return self.factors
        return KroneckerSum([self.factors(self.core.transpose(0, 1)).permute(1, 2, 0)[None]])

    def map(self, function: Callable[[Tensor], Tensor]) -> "Slope":
        core, gamma = (None if m is None else function(m) for m in (self.core, self.gamma))
        return Slope(self.factors.map(function), core, self.pairs, gamma)

    def covariate_field(self, w: Tensor | None) -> Tensor | None:
        """Γ w, of shape (n, groups, p)."""
        if w is None or self.gamma is None:
            return None
        return torch.einsum("nc,gpc->ngp", w, self.gamma)

    def reduce(self, x: Tensor, mean: Tensor) -> Tensor:
        reduction = self.factors.transpose()(x - mean)
        return reduction if self.pairs is None else reduction + self.pair_forms(x)

    def reduce_ones(self, x: Ones, mean: Tensor) -> Tensor:
        """For a model with pair terms and one group, (n, q). No sample is ever held in full."""
        (linear,) = self.factors.dense
        return self.pairs.of_ones(x, linear) - mean.flatten() @ linear

    def pair_forms(self, x: Tensor) -> Tensor:
        """(n, groups, q), with no columns if there are no pair terms."""
        if self.pairs is None:
            return x[..., :0]
        return torch.stack([self.pairs(part, g) for g, part in enumerate(x.unbind(1))], 1)

    def pair_energies(self, x: Tensor) -> Tensor:
        """What multiplies each entry of f in the exponent, beside the linear part."""
        forms = self.pair_forms(x)
        return forms if self.core is None else torch.einsum("ngq,gmq->ngm", forms, self.core)

    @cached
    def couplings(self) -> Tensor:
        """What each entry of f adds to Ω through the pair terms: (groups, entries, p, p)."""
        each = torch.stack(
            [self.pairs.couplings(g) for g in range(self.factors.factors[0].shape[1])]
        )
        return each if self.core is None else torch.einsum("gqij,gmq->gmij", each, self.core)

    def level_squares(
        self, mode: int, matrix: Tensor | None = None, pair_weight: float = 1
    ) -> Tensor:
        """The sum of the squared entries at each level of a mode, of shape (groups, levels).

        A `matrix` is applied along that mode first. A pair of sites counts at both of its ends.
        """
        parts = []
        for own, others in self._products(mode):
            # ‖Σ_t ⊗_k m_tk‖² = Σ_ts Π_k <m_tk, m_sk>
            own = own if matrix is None else matrix @ own
            overlaps = (own.unsqueeze(1) * own).sum(-1)
            for factor in others:
                overlaps = overlaps * (factor.unsqueeze(1) * factor).sum((-2, -1)).unsqueeze(-1)
            parts.append(overlaps.sum((0, 1)))
        return parts[0] if self.pairs is None else parts[0] + pair_weight * parts[1]

    def _products(self, mode: int) -> Iterator[tuple[Tensor, Sequence[Tensor]]]:
        """Each part as a sum of Kronecker products: the factor of this mode, and the others."""
        shape = [m.shape[-2] for m in self.factors.factors]

        def split(factors: Sequence[Tensor]) -> tuple[Tensor, Sequence[Tensor]]:
            return factors[mode], [*factors[:mode], *factors[mode + 1 :]]

        def unfolded(dense: Tensor) -> tuple[Tensor, Sequence[Tensor]]:
            return dense.unflatten(1, shape).movedim(mode + 1, 1).flatten(2)[None], ()

        yield split(self.factors.factors) if self.core is None else unfolded(self.linear.dense)
        if self.pairs is not None and self.pairs.mask is not None:
            yield unfolded(self.couplings.transpose(1, 2))
        elif self.pairs is not None:
            *factors, weights = self.pairs.symmetric_terms()
            yield split([*factors, weights if self.core is None else weights @ self.core.mT])
