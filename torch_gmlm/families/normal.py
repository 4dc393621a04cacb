"""The multi-linear normal family."""

from collections.abc import Mapping
from typing import ClassVar

import torch
from torch import Tensor

from torch_gmlm._support.precision import at_least_float32
from torch_gmlm.families.base import Family, Parameters, Start
from torch_gmlm.manifolds import PositiveDefinite
from torch_gmlm.solvers.completion import completed
from torch_gmlm.solvers.covariance import Covariance, Kronecker, Spiked, log_ratios
from torch_gmlm.solvers.initial_values import normal_paper_start, normal_start
from torch_gmlm.solvers.positive_definite import project_precision


class Normal(Family):
    """The mean is centre + `common` × predictor, where `common` is Ω⁻¹ plus any spikes.

    That is also the covariance, unless each class has its `own`.
    """

    title = "normal"
    default_omega_manifold = PositiveDefinite()
    options = ("covariance_rank", "classes", "shrinkage", "missing entries", "paper", "infer")
    starts: ClassVar[Mapping[str, Start]] = {"auto": normal_start, "paper": normal_paper_start}
    is_gaussian = True
    # A sum has no factored determinant, so it is the one case with a p × p matrix.
    most_sites_of_sum = 2048
    widened = staticmethod(at_least_float32)  # half precision has no factorisations
    project_omega = staticmethod(project_precision)

    def __init__(self, parameters: Parameters, f: Tensor, w: Tensor | None = None) -> None:
        super().__init__(parameters, f, w)
        spikes, by_class = parameters.spikes, parameters.by_class
        self.common: Covariance = Kronecker.of(parameters.omega)
        if spikes is not None:
            self.common = Spiked(self.common, spikes, spikes.new_ones(()))
        self.own: Covariance = self.common if by_class is None else by_class(self.common)
        self._labels = None if by_class is None else by_class.labels(f)
        self._shift = self.common.times(self.predictor.values().transpose(0, 1))

    def log_prob(self, x: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        value = self._of_own_class(self.own.log_density(self._centred(x) - self._shift))
        return value, torch.zeros_like(value)

    def log_prob_table(
        self, x: Tensor, generator: torch.Generator | None, w: Tensor | None = None
    ) -> Tensor:
        x = self._adjusted(x, w)
        at_zero = self.own.log_density(self._centred(x)).sum(-2)
        return (
            self._log_ratios(x) + (at_zero if self._labels is None else at_zero[self._labels])
        ).mT

    def log_ratio_table(
        self, x: Tensor, generator: torch.Generator | None, w: Tensor | None = None
    ) -> Tensor:
        x = self._adjusted(x, w)
        return self._log_ratios(x).mT if self._labels is None else self.log_prob_table(x, generator)

    def mean(self, generator: torch.Generator | None) -> Tensor:
        shift, centre = self._shift.transpose(0, 1), self.parameters.centre
        return shift if centre is None else centre + shift

    def sample(self, sweeps: int, generator: torch.Generator | None) -> Tensor:
        return self.mean(generator) + self._of_own_class(self.own.draw(self.f.shape[0], generator))

    def quadratic_forms(self, x: Tensor, w: Tensor | None = None) -> Tensor:
        if self._labels is None:
            return super().quadratic_forms(x)
        return self.own.forms(self._centred(self._adjusted(x, w))).permute(2, 1, 0)

    def impute(self, x: Tensor, tolerance: float) -> Tensor:
        mean, diagonal = self.mean(None), self.parameters.omega.diagonal()
        tolerance = max(tolerance, 10 * torch.finfo(x.dtype).eps)
        filled = mean + completed(x - mean, self.solve, diagonal, tolerance)
        return torch.where(x.isnan(), filled, x)

    def solve(self, v: Tensor) -> Tensor:
        """Each sample's inverse covariance times its row of `v` (n, groups, p)."""
        return self._of_own_class(self.own.solve(v.transpose(0, 1)))

    def _log_ratios(self, x: Tensor) -> Tensor:
        is_common = self._labels is None
        solved = self.predictor.values() if is_common else self.solve(self._shift.transpose(0, 1))
        return log_ratios(self._centred(x), self._shift, solved.transpose(0, 1)).sum(0)

    def _adjusted(self, x: Tensor, w: Tensor | None) -> Tensor:
        """Covariates only move the mean, so x can be moved back instead."""
        field = self.parameters.slope.covariate_field(w)
        return x if field is None else x - self.common.times(field.transpose(0, 1)).transpose(0, 1)

    def _centred(self, x: Tensor) -> Tensor:
        """As the covariances take it: (groups, n, p)."""
        centre = self.parameters.centre
        return (x if centre is None else x - centre).transpose(0, 1)

    def _of_own_class(self, values: Tensor) -> Tensor:
        """([classes,] groups, n, …) gives (n, groups, …)."""
        if self._labels is not None:
            labels = self._labels.view(1, 1, -1, *[1] * (values.ndim - 3))
            values = values.take_along_dim(labels, 0)[0]
        return values.transpose(0, 1)
