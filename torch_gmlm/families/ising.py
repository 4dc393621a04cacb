"""The multi-linear Ising family, for arrays of zeros and ones."""

import functools
from collections.abc import Callable, Mapping
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from torch_gmlm._support.checks import check_binary, has_values, is_traced
from torch_gmlm.families.base import Family, Parameters, Start
from torch_gmlm.families.predictor import LinearPredictor
from torch_gmlm.ising import enumeration
from torch_gmlm.ising.moments import conditional_log_odds, fresh_chains, is_enumerated, moments
from torch_gmlm.ising.partition import annealed_log_partition
from torch_gmlm.ising.sweeps import run_chains
from torch_gmlm.multilinear import KroneckerSum
from torch_gmlm.solvers import initial_values

_COUPLINGS_AT_ONCE = 2**24


class Ising(Family):
    """With pair terms, each sample has couplings of its own, which are added to `omega`."""

    title = "Ising"
    options = ("pair_terms", "interaction_mask", "paper", "pseudo", "gibbs", "infer")
    starts: ClassVar[Mapping[str, Start]] = {
        "auto": initial_values.ising_start,
        "paper": functools.partial(initial_values.ising_start, by_paper=True),
        "flat": initial_values.flat_start,
    }
    loss_methods = ("auto", "exact", "gibbs", "pseudo")
    most_exact_sites = enumeration.MAX_SITES
    check_support = staticmethod(check_binary)
    first_intercept = staticmethod(initial_values.marginal_log_odds)

    def __init__(self, parameters: Parameters, f: Tensor, w: Tensor | None = None) -> None:
        super().__init__(parameters, f, w)
        self.omega, centre, self._slope = parameters.omega, parameters.centre, parameters.slope
        self._has_pairs = self._slope.pairs is not None
        if (mask := parameters.interaction_mask) is not None:
            self.omega = KroneckerSum([self.omega.dense[None] * mask.to(f.device)])
        if not parameters.self_interaction:
            # For a binary x, Ω_jj (x_j − m_j)² is linear in x_j, so the field can cancel it.
            own = self.omega.diagonal() * (1 if centre is None else 1 - 2 * centre)
            self.predictor = LinearPredictor(
                parameters.level - own, self._slope.linear, self.predictor.f, self.predictor.offset
            )
        # Multiplied out, the centre only shifts the field.
        self._offset = None if centre is None else -2 * centre.unsqueeze(0)
        shift = 0.0 if self._offset is None else self.omega(self._offset)[0]
        self.field = self.predictor.values(shift)

    def energy(self, x: Tensor) -> Tensor:
        """The unnormalised log-density: (…, n, groups, p) gives (…, n, groups)."""
        common = (x * (self.field + self.omega(x.flatten(0, -3)).reshape(x.shape))).sum(-1)
        return common + self._pair_energy(x) if self._has_pairs else common

    def log_prob(self, x: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        if has_values(x) and not len(x):
            return x.sum(-1), x.sum(-1)
        log_partition, error = self._log_partition("auto", generator)
        value = self.energy(x) - log_partition
        return value if is_enumerated("auto", x.shape[-1]) else value.detach(), error

    def log_prob_table(
        self, x: Tensor, generator: torch.Generator | None, w: Tensor | None = None
    ) -> Tensor:
        if w is not None:  # each cell then has a normalising constant of its own
            return super().log_prob_table(x, generator, w)
        table = x.flatten(1) @ self.field.flatten(1).mT + (x * self.omega(x)).sum((1, 2))[:, None]
        if self._has_pairs:
            table = table + self._slope.pair_energies(x).sum(1) @ self.predictor.f.mT
        return table - self._log_partition("auto", generator)[0].sum(1)

    def loss(
        self,
        x: Tensor,
        method: str,
        state: Tensor | None,
        sweeps: int,
        generator: torch.Generator | None,
    ) -> Tensor:
        self._check_method(method)
        if method == "pseudo":
            return binary_cross_entropy_with_logits(self._log_odds(x), x, reduction="sum")
        if is_enumerated(method, x.shape[-1]):
            return (self._log_partition(method, generator)[0] - self.energy(x)).sum()
        x = x.detach()
        drawn = self.advance((x if state is None else state)[None], sweeps, generator)[0]
        if state is not None:
            state.copy_(drawn)
        # The energy of the draws minus that of the data; Ω is symmetric, so it is applied once.
        change, both = drawn - x, drawn + x
        if self._offset is not None:
            both += self._offset
        total = self.predictor.inner(change) + self.omega.bilinear(change, both)
        if self._has_pairs:
            total = total + (self._pair_energy(drawn) - self._pair_energy(x)).sum()
        return total

    def mean(self, generator: torch.Generator | None) -> Tensor:
        if not len(self.field):
            return self.field.detach()
        return self._each(lambda field, omega, _: moments(field, omega, generator=generator)[0])

    def sample(self, sweeps: int, generator: torch.Generator | None) -> Tensor:
        if is_enumerated("auto", self.field.shape[-1]):
            return self._each(
                lambda h, omega, _: enumeration.exact_sample(h, omega.dense, generator)
            )
        return self._each(lambda field, omega, _: fresh_chains(field, omega, sweeps, generator))

    def advance(self, state: Tensor, sweeps: int, generator: torch.Generator | None) -> Tensor:
        """Run Gibbs chains for several copies of the batch: `state` is (copies, n, groups, p)."""

        def run(field: Tensor, omega: KroneckerSum, rows: slice) -> Tensor:
            fields = field.to(state).expand(state.shape[0], *field.shape).flatten(0, 1)
            drawn = run_chains(
                state[:, rows].reshape(fields.shape), fields, omega, sweeps, generator
            )
            return drawn.reshape(state.shape[0], *field.shape).movedim(0, -2)

        return self._each(run).movedim(-2, 0)

    def _pair_energy(self, x: Tensor) -> Tensor:
        energies = self._slope.pair_energies(x.flatten(0, -3)).unflatten(0, x.shape[:-2])
        return (energies * self.predictor.f[:, None]).sum(-1)

    def _log_odds(self, x: Tensor) -> Tensor:
        common = conditional_log_odds(x, self.field, self.omega)
        if not self._has_pairs:
            return common
        images = torch.einsum("ngj,gmij->ngmi", x, self._slope.couplings)
        return common + 2 * torch.einsum("ngmi,nm->ngi", images, self.predictor.f)

    def _log_partition(self, method: str, generator: torch.Generator | None) -> tuple[Tensor, ...]:
        """With its standard error."""

        def both(field: Tensor, omega: KroneckerSum, _: object) -> Tensor:
            if not is_enumerated(method, field.shape[-1]):
                return torch.stack(annealed_log_partition(field, omega, generator=generator), -1)
            exact = enumeration.log_partition(field, omega.dense)
            return torch.stack([exact, torch.zeros_like(exact)], -1)

        may_repeat = self._has_pairs and self.w is None
        if not may_repeat or self.f.requires_grad or not has_values(self.f):
            return self._each(both).unbind(-1)
        distinct, places = self.f.unique(dim=0, return_inverse=True)
        return Ising(self.parameters, distinct)._each(both)[places].unbind(-1)

    def _each(self, function: Callable[[Tensor, KroneckerSum, slice], Tensor]) -> Tensor:
        """Apply a function of the fields, Ω and the rows of the batch, which gives (n, groups, …).

        With pair terms, some samples at a time become the groups of a batch of one.
        """
        if not self._has_pairs:
            return function(self.field, self.omega, slice(None))
        common, parts = self.omega.dense, []
        size = max(_COUPLINGS_AT_ONCE // common.numel(), 1)
        # A loop over the samples would fix their number in a traced graph.
        starts = [] if is_traced() else range(0, len(self.f), size)
        for rows in [slice(start, start + size) for start in starts] or [slice(None)]:
            own = torch.einsum("nm,gmij->ngij", self.predictor.f[rows], self._slope.couplings)
            field, omega = self.field[rows], KroneckerSum([(common + own).flatten(0, 1)[None]])
            parts.append(
                function(field.flatten(0, 1)[None], omega, rows)[0].unflatten(0, field.shape[:2])
            )
        return torch.cat(parts)
