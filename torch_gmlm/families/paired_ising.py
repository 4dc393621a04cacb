"""The Ising family with couplings that depend on the response."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import torch
from torch import Tensor

from torch_gmlm._support.checks import is_traced
from torch_gmlm._support.errors import check_choice
from torch_gmlm.families.base import Family, LinearPredictor
from torch_gmlm.families.ising import Ising
from torch_gmlm.ising.moments import is_enumerated
from torch_gmlm.ising.sweeps import run_chains
from torch_gmlm.multilinear import KroneckerSum

_COUPLINGS_AT_ONCE = 2**24


class Forms(Protocol):
    def __call__(self, x: Tensor) -> Tensor: ...

    def couplings(self) -> Tensor: ...


class PairedIsing(Family):
    """The energy of `common`, plus f (n, q) times the quadratic `forms` of x.

    Each sample has couplings of its own, so the samples become the groups of a plain Ising family.
    """

    def __init__(self, common: Ising, f: Tensor, forms: Forms) -> None:
        self.common, self._f, self._forms = common, f, forms

    def log_prob(self, x: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        parts = [part.log_prob(x[rows].transpose(0, 1), generator) for rows, part in self._parts()]
        values, errors = map(_joined, zip(*parts, strict=True))
        return values, errors

    def loss(
        self,
        x: Tensor,
        method: str,
        state: Tensor | None,
        sweeps: int,
        generator: torch.Generator | None,
    ) -> Tensor:
        check_choice("method", method, ("auto", "exact", "gibbs", "pseudo"))
        if method == "pseudo" or is_enumerated(method, x.shape[-1]):
            losses = [
                part.loss(x[rows].transpose(0, 1), method, None, sweeps, generator)
                for rows, part in self._parts()
            ]
            return torch.stack(losses).sum()
        start = x if state is None else state
        with torch.no_grad():
            chains = [
                run_chains(start[rows].transpose(0, 1), part.field, part.omega, sweeps, generator)
                for rows, part in self._parts()
            ]
        drawn = _joined(chains)
        if state is not None:
            state.copy_(drawn)
        return self._energy(drawn) - self._energy(x)

    def mean(self, generator: torch.Generator | None) -> Tensor:
        return _joined([part.mean(generator) for _, part in self._parts()])

    def sample(self, sweeps: int, generator: torch.Generator | None) -> Tensor:
        return _joined([part.sample(sweeps, generator) for _, part in self._parts()])

    def only(self) -> Ising:
        """The distribution of a batch of one, which then serves any number of x."""
        return list(self._parts())[0][1]  # noqa: RUF015

    def _energy(self, x: Tensor) -> Tensor:
        return self.common.energy(x).sum() + (self._forms(x[:, 0]) * self._f).sum()

    def _parts(self) -> Iterator[tuple[slice, Ising]]:
        common, own = self.common.omega.dense, self._forms.couplings()
        size = max(_COUPLINGS_AT_ONCE // common.numel(), 1)
        # A loop over the samples would fix their number in a traced graph.
        starts = [] if is_traced() else range(0, len(self._f), size)
        for rows in [slice(start, start + size) for start in starts] or [slice(None)]:
            field = self.common.field[rows, 0]
            no_slope = KroneckerSum([field.new_zeros(1, *field.shape, 1)])
            omega = KroneckerSum([(common + torch.tensordot(self._f[rows], own, 1))[None]])
            yield rows, Ising(LinearPredictor(field, no_slope, field.new_zeros(1, 1)), omega, None)


def _joined(parts: Sequence[Tensor]) -> Tensor:
    """Groups become samples again."""
    return torch.cat(list(parts), 1).transpose(0, 1)
