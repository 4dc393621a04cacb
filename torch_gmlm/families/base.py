"""What a family is: the distribution of x given f, and the record of how it is fitted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from torch_gmlm._support.errors import check_choice
from torch_gmlm.families.predictor import LinearPredictor
from torch_gmlm.families.slope import Slope
from torch_gmlm.manifolds import Manifold, Symmetric
from torch_gmlm.multilinear import KroneckerSum
from torch_gmlm.solvers.factors import Constraints, Estimate
from torch_gmlm.solvers.initial_values import flat_start

Start = Callable[[Tensor, Tensor, Constraints, torch.Generator], Estimate]


@dataclass(frozen=True)
class Parameters:
    """A model's present values. `level` and `centre` are (groups, p), `spikes` (groups, r, p)."""

    level: Tensor
    centre: Tensor | None
    f_mean: Tensor
    slope: Slope
    omega: KroneckerSum
    spikes: Tensor | None
    by_class: Any
    interaction_mask: Tensor | None
    self_interaction: bool


class Family(ABC):
    """The distributions for a batch of f, with density ∝ exp(<d, η> + c <Ω d, d>), d = x − centre.

    η is the linear `predictor`, and the family fixes c. `x` is (n, groups, p), and `w` (n, c)
    holds any centred covariates. A subclass needs a `title`, `log_prob`, `mean` and `sample`.

    Attributes:
        title: its name in a sentence.
        options: those rows of `model.support.OPTIONS` that it has and other families may lack.
        starts: for each `method` of `GMLM.initialize`, the first estimate of one group.
        is_gaussian: whether the data are centred for an estimate, and relaxations in closed form.
        most_exact_sites: up to which size `log_prob` is exact.
        most_sites_of_sum: up to which size Ω may have several terms.
    """

    title: ClassVar[str]
    default_omega_manifold: ClassVar[Manifold] = Symmetric()
    options: ClassVar[Sequence[str]] = ()
    starts: ClassVar[Mapping[str, Start]] = {"auto": flat_start}
    loss_methods: ClassVar[Sequence[str]] = ("auto", "exact")
    is_gaussian: ClassVar[bool] = False
    most_exact_sites: ClassVar[float] = torch.inf
    most_sites_of_sum: ClassVar[float] = torch.inf

    def __init__(self, parameters: Parameters, f: Tensor, w: Tensor | None = None) -> None:
        self.parameters, self.f, self.w = parameters, f, w
        slope, centred = parameters.slope, (f - parameters.f_mean).flatten(1)
        self.predictor = LinearPredictor(
            parameters.level, slope.linear, centred, slope.covariate_field(w)
        )

    @abstractmethod
    def log_prob(self, x: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        """The log-density and its standard error, both (n, groups)."""

    @abstractmethod
    def mean(self, generator: torch.Generator | None) -> Tensor: ...

    @abstractmethod
    def sample(self, sweeps: int, generator: torch.Generator | None) -> Tensor: ...

    def loss(
        self,
        x: Tensor,
        method: str,
        state: Tensor | None,
        sweeps: int,
        generator: torch.Generator | None,
    ) -> Tensor:
        """The sum over samples and groups."""
        self._check_method(method)
        return -self.log_prob(x, generator)[0].sum()

    def log_prob_table(
        self, x: Tensor, generator: torch.Generator | None, w: Tensor | None = None
    ) -> Tensor:
        """The log-density of every x (rows) under every f (columns). `w` goes with the rows."""
        each = (type(self)(self.parameters, f.expand(x.shape[0], *f.shape), w) for f in self.f)
        return torch.stack([one.log_prob(x, generator)[0].sum(1) for one in each], 1)

    def log_ratio_table(
        self, x: Tensor, generator: torch.Generator | None, w: Tensor | None = None
    ) -> Tensor:
        """The same up to a term for each x, which may cost far less."""
        return self.log_prob_table(x, generator, w)

    def quadratic_forms(self, x: Tensor, w: Tensor | None = None) -> Tensor:
        """The part of the sufficient reduction that is quadratic in x: (n, groups, forms)."""
        return self.parameters.slope.pair_forms(x)

    def impute(self, x: Tensor, tolerance: float) -> Tensor:
        """For a family that has the option "missing entries"."""
        raise NotImplementedError

    def _check_method(self, method: str) -> None:
        check_choice(f"for the {self.title} family, method", method, self.loss_methods)

    @staticmethod  # noqa: B027
    def check_support(name: str, x: Tensor) -> None:
        """Raise if finite `x` has values that the family cannot produce."""

    @staticmethod
    def widened(x: Tensor) -> Tensor:
        """In the least precision that the family can compute in."""
        return x

    @staticmethod
    def project_omega(manifold: Manifold, omega: Tensor) -> Tensor:
        """A member of `manifold` near `omega` that gives a proper density."""
        return manifold.project(omega)

    @staticmethod
    def first_intercept(x: Tensor) -> Tensor:
        return torch.zeros_like(x[0])
