"""The multi-linear Ising family, for arrays of zeros and ones."""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from torch_gmlm._support.checks import check_binary, has_values
from torch_gmlm._support.errors import check_choice
from torch_gmlm.families.base import Family, LinearPredictor
from torch_gmlm.ising import enumeration
from torch_gmlm.ising.moments import conditional_log_odds, fresh_chains, is_enumerated, moments
from torch_gmlm.ising.partition import annealed_log_partition
from torch_gmlm.ising.sweeps import run_chains
from torch_gmlm.manifolds import Symmetric
from torch_gmlm.multilinear import KroneckerSum


class Ising(Family):
    default_omega_manifold = Symmetric()

    def __init__(
        self, predictor: LinearPredictor, omega: KroneckerSum, centre: Tensor | None
    ) -> None:
        self._predictor, self.omega = predictor, omega
        # Multiplied out, the centre only shifts the field.
        self._offset = None if centre is None else -2 * centre.unsqueeze(0)
        self.field = predictor.values(0.0 if self._offset is None else omega(self._offset)[0])

    def log_prob(self, x: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        if has_values(x) and not len(x):
            return x.sum(-1), x.sum(-1)
        if is_enumerated("auto", x.shape[-1]):
            value = self._exact_log_prob(x)
            return value, torch.zeros_like(value)
        log_partition, error = annealed_log_partition(self.field, self.omega, generator=generator)
        return (self.energy(x) - log_partition).detach(), error

    def loss(
        self,
        x: Tensor,
        method: str,
        state: Tensor | None,
        sweeps: int,
        generator: torch.Generator | None,
    ) -> Tensor:
        check_choice("method", method, ("auto", "exact", "gibbs", "pseudo"))
        if method == "pseudo":
            log_odds = conditional_log_odds(x, self.field, self.omega)
            return binary_cross_entropy_with_logits(log_odds, x, reduction="sum")
        if is_enumerated(method, x.shape[-1]):
            return -self._exact_log_prob(x).sum()
        drawn = run_chains(x if state is None else state, self.field, self.omega, sweeps, generator)
        if state is not None:
            state.copy_(drawn)
        # The energy of the draws minus that of the data; Ω is symmetric, so it is applied once.
        change, both = drawn - x.detach(), drawn.add_(x.detach())
        if self._offset is not None:
            both += self._offset
        return self._predictor.inner(change) + self.omega.bilinear(change, both)

    def mean(self, generator: torch.Generator | None) -> Tensor:
        if not len(self.field):
            return self.field.detach()
        return moments(self.field, self.omega, generator=generator)[0]

    def sample(self, sweeps: int, generator: torch.Generator | None) -> Tensor:
        if is_enumerated("auto", self.field.shape[-1]):
            return enumeration.exact_sample(self.field, self.omega.dense, generator)
        return fresh_chains(self.field, self.omega, sweeps, generator)

    @staticmethod
    def check_support(name: str, x: Tensor) -> None:
        check_binary(name, x)

    def energy(self, x: Tensor) -> Tensor:
        """The unnormalised log-density: (…, n, groups, p) gives (…, n, groups)."""
        return (x * (self.field + self.omega(x.flatten(0, -3)).reshape(x.shape))).sum(-1)

    def _exact_log_prob(self, x: Tensor) -> Tensor:
        return self.energy(x) - enumeration.log_partition(self.field, self.omega.dense)
