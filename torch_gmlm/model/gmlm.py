"""The generalized multi-linear model, as a torch module."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, Self, overload

import torch
from torch import Tensor, nn
from torch.utils.hooks import RemovableHandle

from torch_gmlm._support import checks
from torch_gmlm._support.archive import read_archive, write_archive
from torch_gmlm._support.checks import Array
from torch_gmlm._support.errors import InputError, ManifoldWarning
from torch_gmlm._support.files import PathLike, user_path
from torch_gmlm.families import FAMILIES, Family, LinearPredictor
from torch_gmlm.ising.moments import BURN_IN
from torch_gmlm.model.initialization import starting_state
from torch_gmlm.model.specification import Manifolds, Specification, Terms, arguments_from_data
from torch_gmlm.multilinear import KroneckerSum, symmetric_part


class GMLM(nn.Module):
    """A model of the tensor x given f, a tensor-valued function of the response.

    With d = x − x_mean, the density of x is proportional to

        exp(<d, intercept + (f − f_mean) × betas> + c <d × omegas, d>),

    where c is −1/2 in the normal family and 1 in the Ising family. Calling the model gives the
    sufficient reduction d × betasᵀ. Every method takes x and f raw, as tensors or arrays.

    Args:
        shape: that of one x, (p_0, p_1, …).
        reduced_shape: that of one f and of its reduction, (q_0, q_1, …).
        family: "normal", or "ising" for zeros and ones.
        groups: stack this many independent models that share f; x is then (n, groups, *shape).
        terms: make B and Ω sums of this many Kronecker products; a pair sets them apart.
        beta_manifolds, omega_manifolds: one manifold for all modes, or one for each.
        intercept: if false, the density has no intercept and does not centre x.
        center_f: if false, f_mean stays zero.
        self_interaction: if false, the diagonal of an Ising model's Ω is left out.
        interaction_mask: (p, p) booleans; the entries of an Ising model's Ω that are kept.
    """

    x_mean: Tensor
    f_mean: Tensor
    intercept: nn.Parameter | None

    def __init__(
        self,
        shape: int | Sequence[int],
        reduced_shape: int | Sequence[int],
        family: str = "normal",
        *,
        groups: int | None = None,
        terms: Terms = None,
        beta_manifolds: Manifolds = None,
        omega_manifolds: Manifolds = None,
        intercept: bool = True,
        center_f: bool = True,
        self_interaction: bool = True,
        interaction_mask: Array | None = None,
    ) -> None:
        super().__init__()
        self.spec = spec = Specification.of(
            shape,
            reduced_shape,
            family,
            groups,
            terms,
            beta_manifolds,
            omega_manifolds,
            intercept,
            center_f,
            self_interaction,
            interaction_mask,
        )

        def identities(terms: int | None, columns: Sequence[int]) -> nn.ParameterList:
            # Terms of different sizes, because equal ones would get equal gradients for ever.
            sizes = 0.5 ** torch.arange(terms).view(-1, 1, 1, 1) if terms else torch.ones(())
            leading = (terms, *spec.group_axis) if terms else spec.group_axis
            return nn.ParameterList(
                (sizes * torch.eye(p, q).repeat(spec.groups or 1, 1, 1)).reshape(*leading, p, q)
                for p, q in zip(spec.shape, columns, strict=True)
            )

        self.betas = identities(spec.terms[0], spec.reduced_shape)
        self.omegas = identities(spec.terms[1], spec.shape)
        zeros = torch.zeros(*spec.group_axis, *spec.shape)
        self.register_parameter("intercept", nn.Parameter(zeros.clone()) if intercept else None)
        self.register_buffer("x_mean", zeros)
        self.register_buffer("f_mean", torch.zeros(spec.reduced_shape))
        self.project_()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.spec.shape

    @property
    def reduced_shape(self) -> tuple[int, ...]:
        return self.spec.reduced_shape

    @property
    def family(self) -> str:
        return self.spec.family

    def forward(self, x: Array) -> Tensor:
        """The sufficient reduction: (n, [groups,] *shape) gives (n, [groups,] *reduced_shape)."""
        x = self._checked("x", x, self.x_mean)
        reduction = self.slope().transpose()(self._flat(x - self.x_mean))
        return reduction.reshape(len(x), *self.spec.group_axis, *self.reduced_shape)

    def reduction_matrix(self) -> Tensor:
        """B, for which `model(x).flatten(1) == (x - model.x_mean).flatten(1) @ B`."""
        return torch.block_diag(*self.slope().dense)

    def loss(
        self,
        x: Array,
        f: Array,
        *,
        method: str = "auto",
        state: Tensor | None = None,
        sweeps: int = 10,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """The negative log-likelihood, as a mean over samples and a sum over groups.

        Above 20 sites, or with method="gibbs", an Ising model's loss comes from `sweeps` Gibbs
        sweeps, and only its gradient has a meaning. The chains start at x, or at `state`, which
        is advanced in place. method="pseudo" gives the pseudo-likelihood.
        """
        x, f = self.checked_sample(x, f)
        checks.check_count("the number of samples", len(x))
        checks.check_count("sweeps", sweeps)
        if state is not None and not isinstance(state, Tensor):
            raise InputError("state is advanced in place, so it must be a tensor")
        chains = None if state is None else self._checked_x("state", state)
        if chains is not None:
            checks.check_same_length(x=x, state=chains)
            chains = self._flat(chains)
        total = self.distribution(f).loss(self._flat(x), method, chains, sweeps, generator)
        if state is not None and chains is not None:
            state.copy_(chains.reshape(state.shape))
        return total / len(x)

    @overload
    def log_prob(
        self,
        x: Array,
        f: Array,
        *,
        return_error: Literal[False] = False,
        generator: torch.Generator | None = None,
    ) -> Tensor: ...

    @overload
    def log_prob(
        self,
        x: Array,
        f: Array,
        *,
        return_error: Literal[True],
        generator: torch.Generator | None = None,
    ) -> tuple[Tensor, Tensor]: ...

    def log_prob(
        self,
        x: Array,
        f: Array,
        *,
        return_error: bool = False,
        generator: torch.Generator | None = None,
    ) -> Tensor | tuple[Tensor, Tensor]:
        """Each sample's log-density, (n,), and its standard error if `return_error`.

        It is exact but for an Ising model above 20 sites, where it comes from annealed importance
        sampling and has no gradient.
        """
        x, f = self.checked_sample(x, f)
        values, errors = self.distribution(f).log_prob(self._flat(x), generator)
        return (values.sum(1), errors.norm(dim=1)) if return_error else values.sum(1)

    @torch.no_grad()
    def sample(
        self, f: Array, generator: torch.Generator | None = None, *, sweeps: int = 2 * BURN_IN
    ) -> Tensor:
        """One x for each f. An Ising model above 20 sites draws it by `sweeps` Gibbs sweeps."""
        distribution = self.distribution(self._checked("f", f, self.f_mean))
        return self._shaped(distribution.sample(checks.check_count("sweeps", sweeps), generator))

    def conditional_mean(self, f: Array, generator: torch.Generator | None = None) -> Tensor:
        """E[x | f]. For an Ising model it has no gradient, and above 20 sites it is an estimate."""
        return self._shaped(self.distribution(self._checked("f", f, self.f_mean)).mean(generator))

    @torch.no_grad()
    def initialize(
        self, x: Array, f: Array, *, method: str = "auto", generator: torch.Generator | None = None
    ) -> Self:
        """Set the means and the starting values from a sample.

        method="paper" gives the paper's start. method="flat" starts an Ising model with all sites
        alike, which suits sparse boards. Without a generator, the start is always the same.
        """
        x, f = self.checked_sample(x, f, torch.float64)
        self.load_state_dict(starting_state(self.spec, x, f, method, generator))
        return self.project_()

    @torch.no_grad()
    def project_(self) -> Self:
        """Move every factor to the nearest point of its manifold, in place."""
        for beta, manifold in zip(self.betas, self.spec.beta_manifolds, strict=True):
            beta.copy_(manifold.project(beta))
        for omega, manifold in zip(self.omegas, self.spec.omega_manifolds, strict=True):
            omega.copy_(FAMILIES[self.family].project_omega(manifold, omega))
        return self

    def attach(self, optimizer: torch.optim.Optimizer) -> RemovableHandle:
        """Project after every step of `optimizer`, until the handle is removed."""

        def project(*_: object) -> None:
            self.project_()

        return optimizer.register_step_post_hook(project)

    def save(self, path: PathLike) -> None:
        write_archive(user_path(path), self.to_data())

    @classmethod
    def load(
        cls, path: PathLike, *, beta_manifolds: Manifolds = None, omega_manifolds: Manifolds = None
    ) -> Self:
        """Open a saved model, a run's model.pt or a checkpoint, on the CPU.

        A file holds no code, so manifolds of your own must be given again.
        """
        content = read_archive(user_path(path))
        if not {"model", "arguments"} <= content.keys():
            raise InputError(f"{path} holds no GMLM")
        return cls.from_data(content, beta_manifolds, omega_manifolds)

    def to_data(self) -> dict[str, Any]:
        return {"arguments": self.spec.to_data(), "model": self.state_dict()}

    @classmethod
    def from_data(
        cls,
        data: dict[str, Any],
        beta_manifolds: Manifolds = None,
        omega_manifolds: Manifolds = None,
    ) -> Self:
        arguments = arguments_from_data(
            data["arguments"], beta_manifolds=beta_manifolds, omega_manifolds=omega_manifolds
        )
        model = cls(**arguments).to(data["model"]["x_mean"].dtype)
        model.load_state_dict(data["model"])
        return model

    def like(self, **changes: Any) -> "GMLM":
        """A new, unfitted model with the same arguments but for `changes`."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ManifoldWarning)  # this model has given it already
            return GMLM(**self.spec.arguments(**changes)).to(self.x_mean)

    def group(self, number: int) -> "GMLM":
        """A copy of one group, as a model of its own."""
        if not 0 <= number < (self.spec.groups or 0):
            raise InputError(
                f"there is no group {number} in a model with groups={self.spec.groups}"
            )
        single = self.like(groups=None)
        state = {
            name: value.select(self._group_axis(name), number)
            for name, value in self.state_dict().items()
            if name != "f_mean"
        }
        single.load_state_dict(state | {"f_mean": self.f_mean})
        return single

    def load_groups(self, singles: Sequence["GMLM"]) -> None:
        """Take the values of one model without groups for each group of this one."""
        states = [single.state_dict() for single in singles]
        state = dict(states[0])
        for name in state.keys() - {"f_mean"} if self.spec.groups else ():
            state[name] = torch.stack([each[name] for each in states], self._group_axis(name))
        self.load_state_dict(state)

    @staticmethod
    def _group_axis(name: str) -> int:
        return -3 if name.startswith(("betas", "omegas")) else 0

    def extra_repr(self) -> str:
        return self.spec.describe()

    def checked_sample(
        self, x: Array, f: Array, dtype: torch.dtype | None = None
    ) -> tuple[Tensor, Tensor]:
        """x and f as tensors for this model, or an error that says why they do not suit it."""
        x, f = self._checked_x("x", x, dtype), self._checked("f", f, self.f_mean, dtype)
        checks.check_same_length(x=x, f=f)
        return x, f

    def distribution(self, f: Tensor) -> Family:
        """The family's distributions for a checked f, over flattened sites (n, groups, p)."""
        groups = self.spec.groups or 1
        centre = self.x_mean.reshape(groups, -1) if self.spec.intercept else None
        level = torch.zeros_like(self.x_mean) if self.intercept is None else self.intercept
        level = level.reshape(groups, -1)
        # Through the symmetric part, so that the gradient is symmetric as well.
        factors = [symmetric_part(m) for m in self.omegas]
        omega = KroneckerSum.of(factors, self.spec.terms[1], self.spec.groups)
        if self.spec.interaction_mask is not None:
            omega = KroneckerSum([omega.dense[None] * self.spec.interaction_mask.to(f.device)])
        if not self.spec.self_interaction:
            # For a binary x, Ω_jj (x_j − m_j)² is linear in x_j, so the field can cancel it.
            level = level - omega.diagonal() * (1 if centre is None else 1 - 2 * centre)
        predictor = LinearPredictor(level, self.slope(), (f - self.f_mean).flatten(1))
        return FAMILIES[self.family](predictor, omega, centre)

    def slope(self) -> KroneckerSum:
        """B, as its factors."""
        return KroneckerSum.of(list(self.betas), self.spec.terms[0], self.spec.groups)

    def _flat(self, x: Tensor) -> Tensor:
        return x.reshape(len(x), self.spec.groups or 1, self.spec.sites)

    def _shaped(self, x: Tensor) -> Tensor:
        return x.reshape(len(x), *self.x_mean.shape)

    def _checked_x(self, name: str, x: Array, dtype: torch.dtype | None = None) -> Tensor:
        x = self._checked(name, x, self.x_mean, dtype)
        FAMILIES[self.family].check_support(name, x)
        return x

    @staticmethod
    def _checked(
        name: str, values: Array, mean: Tensor, dtype: torch.dtype | None = None
    ) -> Tensor:
        batch = checks.as_tensor(name, values).to(mean.device, dtype or mean.dtype)
        if batch.ndim == 1 and mean.numel() == 1:
            batch = batch.reshape(len(batch), *mean.shape)
        checks.check_batch_shape(name, batch, tuple(mean.shape))
        checks.check_finite(name, batch)
        return batch
