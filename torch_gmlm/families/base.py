"""What the families share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torch_gmlm._support.caching import cached
from torch_gmlm.manifolds import Manifold
from torch_gmlm.multilinear import KroneckerSum


@dataclass(frozen=True)
class LinearPredictor:
    """level + slope × f, kept in its parts: `level` is (groups, p), and `f` is (n, q)."""

    level: Tensor
    slope: KroneckerSum
    f: Tensor

    def values(self, shift: Tensor | float = 0.0) -> Tensor:
        """(n, groups, p), with `shift` added to the level."""
        level = self.level + shift
        if self.slope.is_small:
            flat = torch.addmm(level.flatten(), self.f, self.slope.dense.flatten(0, 1).mT)
            return flat.view(self.f.shape[0], *self.level.shape)
        return self._product + level

    def inner(self, x: Tensor) -> Tensor:
        """The sum of x × values, taken over the samples first where that makes backward cheap."""
        if self.slope.is_small:
            moments = self.f.mT @ x.flatten(1)
            of_slope = (moments.mT * self.slope.dense.flatten(0, 1)).sum()
        else:
            of_slope = x.flatten() @ self._product.flatten()
        return of_slope + (x.sum(0) * self.level).sum()

    @cached
    def _product(self) -> Tensor:
        return self.slope(self.f.unsqueeze(1).expand(-1, self.level.shape[0], -1))


class Family(ABC):
    """The distributions of a batch, with density ∝ exp(<d, η> + c <Ω d, d>), d = x − centre.

    η is the linear predictor, and the family fixes c. `x` is (n, groups, p), and `centre` is
    (groups, p) or None.
    """

    default_omega_manifold: ClassVar[Manifold]

    @abstractmethod
    def log_prob(self, x: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        """The log-density and its standard error, both (n, groups)."""

    @abstractmethod
    def loss(
        self,
        x: Tensor,
        method: str,
        state: Tensor | None,
        sweeps: int,
        generator: torch.Generator | None,
    ) -> Tensor:
        """The sum over samples and groups."""

    @abstractmethod
    def mean(self, generator: torch.Generator | None) -> Tensor: ...

    @abstractmethod
    def sample(self, sweeps: int, generator: torch.Generator | None) -> Tensor: ...

    @staticmethod  # noqa: B027
    def check_support(name: str, x: Tensor) -> None:
        """Raise if finite `x` has values that the family cannot produce."""

    @staticmethod
    def project_omega(manifold: Manifold, omega: Tensor) -> Tensor:
        """A member of `manifold` near `omega` that gives a proper density."""
        return manifold.project(omega)
