"""The normal family with a covariance that is not one Kronecker product, or differs by class."""

import math

import torch
from torch import Tensor

from torch_gmlm._support.errors import check_choice
from torch_gmlm.families.base import Family, LinearPredictor
from torch_gmlm.families.covariance import Covariance


class RelaxedNormal(Family):
    """The mean is centre + `common` × predictor, and sample i has the covariance own[labels[i]]."""

    def __init__(
        self,
        predictor: LinearPredictor,
        centre: Tensor | None,
        common: Covariance,
        own: Covariance,
        labels: Tensor,
    ) -> None:
        self._shift = common.times(predictor.values())
        self._centre = 0 if centre is None else centre
        self._own, self._labels = own, labels

    def log_prob(self, x: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        distances = self._of_own_class(self._own.forms(x - self.mean(generator)))
        value = self._log_density(distances.mT).mT
        return value, torch.zeros_like(value)

    def log_prob_table(self, x: Tensor) -> Tensor:
        """The log-density of every x (rows) under every distribution of the batch (columns)."""
        centred, natural = x - self._centre, self.solve(self._shift)[:, 0]
        distances = self._own.forms(centred)[:, self._labels] - 2 * centred[:, 0] @ natural.mT
        return self._log_density(distances + (natural * self._shift[:, 0]).sum(-1))

    def loss(
        self,
        x: Tensor,
        method: str,
        state: Tensor | None,
        sweeps: int,
        generator: torch.Generator | None,
    ) -> Tensor:
        check_choice("for the normal family, method", method, ("auto", "exact"))
        return -self.log_prob(x, generator)[0].sum()

    def mean(self, generator: torch.Generator | None) -> Tensor:
        return self._centre + self._shift

    def sample(self, sweeps: int, generator: torch.Generator | None) -> Tensor:
        noise = self._own.draw(self._shift.shape[0], generator)
        return self.mean(generator) + self._of_own_class(noise)

    def solve(self, v: Tensor) -> Tensor:
        """Each sample's inverse covariance times its row of `v` (n, 1, p)."""
        return self._of_own_class(self._own.solve(v))

    def _of_own_class(self, values: Tensor) -> Tensor:
        """(n, classes, …) gives (n, 1, …)."""
        return values.take_along_dim(self._labels.view(-1, *[1] * (values.ndim - 1)), 1)

    def _log_density(self, distances: Tensor) -> Tensor:
        """The last axis of `distances` runs over the batch's distributions."""
        constant = self._shift.shape[-1] * math.log(2 * math.pi)
        return -(distances + self._own.log_det[self._labels] + constant) / 2
