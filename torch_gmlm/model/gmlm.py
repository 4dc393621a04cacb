"""The generalized multi-linear model, as a torch module."""

import itertools
import math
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
from torch_gmlm._support.precision import at_least_float32, float64_device, moved, without_autocast
from torch_gmlm.families.base import Family, Parameters
from torch_gmlm.families.slope import Slope
from torch_gmlm.ising.moments import BURN_IN
from torch_gmlm.ising.pairs import Ones
from torch_gmlm.model.groups import joined, selected
from torch_gmlm.model.hooks import after_each_step
from torch_gmlm.model.initialization import solve_gamma_, starting_state
from torch_gmlm.model.pairs import PairTerms
from torch_gmlm.model.parallel import Loss
from torch_gmlm.model.plain_arguments import arguments_from_data, arguments_to_data
from torch_gmlm.model.relaxations import ClassCovariances, first_spikes
from torch_gmlm.model.specification import Manifolds, Specification, Terms
from torch_gmlm.multilinear import KroneckerSum, symmetric_part


class GMLM(nn.Module):
    """The generalized multi-linear model of a tensor x, given a function f of the response.

    With d = x − x_mean, the density of x is proportional to

        exp(<d, intercept + (f − f_mean) × betas> + c <d × omegas, d>),

    where × applies one matrix along each mode (axis), and c is −1/2 in the normal family and 1 in
    the Ising family. Calling the model gives d × betasᵀ. This is the sufficient reduction: under
    the model, it keeps all that x says about the response.

    With `covariates`, gamma (w − w_mean) is added to the intercept. The reduction needs no w, and
    keeps all that x says about the response beyond what w says.

    B and Ω are the Kronecker products of `betas` and of `omegas`. One x has p entries, which are
    also called sites, and one f has q. The methods take x and f uncentred, as tensors or arrays. A
    new model is unfitted: pass it to `fit`, or call `initialize` and then train it.

    The arguments from `basis_size` on relax the paper's assumptions. With `basis_size`, f is a
    vector, so read (n, basis_size) wherever a method asks for f of shape (n, *reduced_shape).

    Args:
        shape: the shape of one x, (p_0, p_1, …).
        reduced_shape: the shape of one f and of one reduction, (q_0, q_1, …). It has as many modes
            as `shape`.
        family: "normal" (the default) for continuous x, or "ising" for zeros and ones.
        groups: the number of independent models to compute together. They share f, and x is then
            (n, groups, *shape). By default there is one model, and no such axis.
        terms: the number of Kronecker products that are summed to make B and Ω, or a pair with one
            number for each. By default each is a single product, and its factors have no such axis.
        beta_manifolds: the set from `manifolds` that each factor of B is held to, one for all modes
            or one for each. By default the factors are unconstrained.
        omega_manifolds: the same for the factors of Ω. The default is `PositiveDefinite()` in the
            normal family and `Symmetric()` in the Ising family.
        intercept: whether the density has an intercept, as it does by default. Without one, d in
            the density is x itself, though the reduction still subtracts `x_mean`.
        center_f: whether `f_mean` is set to the sample's mean, as it is by default, or stays zero.
        self_interaction: whether the diagonal of an Ising model's Ω takes part, as it does by
            default.
        interaction_mask: symmetric booleans of shape (p, p), true for the entries of an Ising
            model's Ω that take part. By default all do.
        covariates: the number of further variables w, such as age, that shift x. Whatever takes f
            then needs them too, as `covariates=w`. By default there are none.
        basis_size: the length of f, if f is to be a vector that a learned `core` turns into a
            tensor of `reduced_shape`. The ranks are then free of the number of classes. By default
            there is no core.
        covariance_rank: the number of `spikes`, whose outer products are added to the covariance
            Ω⁻¹. By default the covariance is a Kronecker product.
        classes: the number of distinct values of f, if each is to have a covariance of its own.
            The means stay those of the common covariance. By default all share that one.
        class_rank: with `classes`, each class's covariance is a multiple of the common one, plus a
            part of this rank. By default each class has a Kronecker product of its own instead.
        pair_terms: for the Ising family, the number of Kronecker products through which Ω depends
            on f. Each entry of the reduction then gains a quadratic form of x, and the exponent
            gains these forms times f − f_mean. By default Ω is the same for all f.
        pair_manifolds: the sets that the factors of those products are held to, such as
            `Toeplitz()`. By default they are unconstrained.

    Attributes:
        betas: the factors of B. Factor k has shape ([terms,] [groups,] p_k, q_k).
        omegas: the factors of Ω. Factor k has shape ([terms,] [groups,] p_k, p_k).
        intercept: a parameter of shape ([groups,] *shape), or None if the model has none.
        gamma: the covariates' slope Γ, a parameter of shape ([groups,] *shape, covariates), or
            None. Like the intercept and B, it shifts the exponent: a normal mean moves by Ω⁻¹ Γ w.
        core: a parameter of shape ([groups,] basis_size, *reduced_shape), or None.
        spikes: a parameter of shape ([groups,] covariance_rank, *shape), or None.
        by_class: the module that holds the covariances of the classes, or None.
        pairs: the module that holds the pair terms' `factors` and their mixing `core`, or None.
        x_mean: the mean of x in the sample that the model was fitted or initialized with, of shape
            ([groups,] *shape).
        f_mean: the mean of f in that sample, shaped like one f, or zeros without `center_f`.
        w_mean: the mean of the covariates in that sample, or zeros without an intercept. It is None
            without covariates.
        w_scale: their root mean square about `w_mean`, by which `Ridge` weighs Γ, or None.
        spec: the arguments, after checking.

    Example:
        >>> import torch
        >>> from torch_gmlm import GMLM
        >>> model = GMLM(shape=(4, 5), reduced_shape=(1, 2))
        >>> [tuple(beta.shape) for beta in model.betas]
        [(4, 1), (5, 2)]
        >>> model(torch.randn(100, 4, 5)).shape
        torch.Size([100, 1, 2])

    See also:
        `fit` fits the model to data in memory, and `Trainer` to a stream of batches. `bases` makes
        f, and `inference.infer` gives standard errors. `estimator.GMLMClassifier` and
        `estimator.GMLMRegressor` choose the arguments for you.

    References:
        Kapla and Bura (2025). Generalized multi-linear models for sufficient dimension reduction on
        tensor valued predictors. arXiv:2502.20216.
    """

    x_mean: Tensor
    f_mean: Tensor
    w_mean: Tensor | None
    w_scale: Tensor | None
    intercept: nn.Parameter | None
    gamma: nn.Parameter | None
    core: nn.Parameter | None
    spikes: nn.Parameter | None
    by_class: ClassCovariances | None
    pairs: PairTerms | None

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
        covariates: int | None = None,
        basis_size: int | None = None,
        covariance_rank: int | None = None,
        classes: int | None = None,
        class_rank: int | None = None,
        pair_terms: int | None = None,
        pair_manifolds: Manifolds = None,
    ) -> None:
        super().__init__()
        self.spec = spec = Specification.of(locals())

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
        self.register_buffer("f_mean", torch.zeros(spec.f_shape))
        self.gamma = self.core = self.spikes = self.by_class = self.pairs = None
        count = spec.covariates
        self.register_buffer("w_mean", torch.zeros(count) if count else None)
        self.register_buffer("w_scale", torch.ones(count) if count else None)
        if count:
            self.gamma = nn.Parameter(torch.zeros(*zeros.shape, count))
        if spec.basis_size:
            core = torch.eye(spec.basis_size, math.prod(spec.reduced_shape))
            core = core.view(-1, *spec.reduced_shape)
            self.core = nn.Parameter(core.expand(*spec.group_axis, *core.shape).clone())
        if spec.covariance_rank:
            self.spikes = nn.Parameter(first_spikes(spec, spec.covariance_rank))
        if spec.classes:
            self.by_class = ClassCovariances(spec, spec.classes)
        if spec.pair_terms:
            self.pairs = PairTerms(spec, spec.pair_terms)
        self.project_()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The pickles of earlier releases lack the parts that came later.
        later = [] if state["spec"].relaxations else ["core", "spikes", "by_class", "pairs"]
        later += [] if state["spec"].covariates else ["gamma", "w_mean", "w_scale"]
        super().__setstate__(dict.fromkeys(later) | state)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one x, (p_0, p_1, …)."""
        return self.spec.shape

    @property
    def reduced_shape(self) -> tuple[int, ...]:
        """The shape of one f and of one reduction, (q_0, q_1, …)."""
        return self.spec.reduced_shape

    @property
    def family(self) -> str:
        """The name of the distribution of x: "normal" or "ising"."""
        return self.spec.family

    @property
    def relaxations(self) -> tuple[str, ...]:
        """The names of the given arguments that relax the paper's model, such as "basis_size"."""
        return tuple(self.spec.relaxations)

    def forward(self, x: Array | Ones) -> Tensor:
        """Compute the sufficient reduction of each sample. `model(x)` calls this.

        Args:
            x: samples, of shape (n, [groups,] *shape).

        Returns:
            A tensor of shape (n, [groups,] *reduced_shape).
        """
        if isinstance(x, Ones):
            return self.whole_slope().reduce_ones(x, self.x_mean).unflatten(1, self.reduced_shape)
        x = self._checked("x", x, self.x_mean)
        reduction = self.whole_slope().reduce(self._flat(x), self._flat(self.x_mean[None]))
        return reduction.reshape(x.shape[0], *self.spec.group_axis, *self.reduced_shape)

    def quadratic_forms(self, x: Array, *, covariates: Array | None = None) -> Tensor:
        """Compute dᵀ Σ⁻¹ d for d = x − x_mean, with the covariance Σ of each class.

        If the classes differ in covariance, these forms belong to the sufficient reduction. With
        `pair_terms`, the result is instead the quadratic part of `model(x)`, flattened.

        Args:
            x: samples, of shape (n, [groups,] *shape).
            covariates: their covariates, of shape (n, covariates). Only a model with `classes`
                needs them, and takes their effect out of d.

        Returns:
            A tensor of shape (n, [groups,] forms). A model with neither option has no forms.
        """
        x = self._checked("x", x, self.x_mean)
        is_used = self.by_class is not None or covariates is not None
        w = self._centred(self.checked_covariates(covariates, x=x)) if is_used else None
        with without_autocast(x):
            forms = self.distribution(self.f_mean[None]).quadratic_forms(self._wide(x), w)
        return forms if self.spec.groups else forms[:, 0]

    def reduction_matrix(self) -> Tensor:
        """Form B, the matrix that gives the linear part of the reduction.

        B reduces a centred and flattened x. That is all of `model(x)`, except that with
        `pair_terms` the reduction also has `quadratic_forms(x)` added to it.

        Returns:
            A tensor of shape (p, q). With groups it is block diagonal, with one such block for each
            group.

        Example:
            >>> import torch
            >>> from torch_gmlm import GMLM
            >>> model, x = GMLM((4, 5), (1, 2)), torch.randn(10, 4, 5)
            >>> by_matrix = (x - model.x_mean).flatten(1) @ model.reduction_matrix()
            >>> torch.allclose(by_matrix, model(x).flatten(1))
            True
        """
        return torch.block_diag(*self.slope().dense)

    def loss(
        self,
        x: Array,
        f: Array,
        *,
        covariates: Array | None = None,
        method: str = "auto",
        state: Tensor | None = None,
        sweeps: int = 10,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Compute the loss to minimise, which is the negative log-likelihood where that is exact.

        Args:
            x: samples, of shape (n, [groups,] *shape).
            f: the basis values of their responses, of shape (n, *reduced_shape).
            covariates: their covariates, of shape (n, covariates), if the model has any.
            method: "exact" gives the negative log-likelihood, and needs an Ising model to have at
                most 20 sites. An Ising model also takes "gibbs", a contrast between x and Gibbs
                draws of which only the gradient has a meaning, and "pseudo", the negative
                log-pseudo-likelihood. The default, "auto", is "exact" where that is possible and
                "gibbs" otherwise.
            state: Gibbs chains to continue, a tensor shaped like `x` that is advanced in place. By
                default the chains start at `x`.
            sweeps: how many times the Gibbs sampler updates every site.
            generator: the source of the Gibbs draws. The default is torch's global generator.

        Returns:
            A scalar: the mean over samples of the sum over groups.
        """
        x, f = self.checked_sample(x, f)
        w = self.checked_covariates(covariates, x=x)
        if not checks.is_traced():
            checks.check_count("the number of samples", len(x))
        checks.check_count("sweeps", sweeps)
        if state is not None and not isinstance(state, Tensor):
            raise InputError("state is advanced in place, so it must be a tensor")
        chains = None if state is None else self._checked_x("state", state)
        if chains is not None:
            checks.check_same_length(x=x, state=chains)
            chains = self._flat(chains)
        with without_autocast(x):
            total = self.distribution(f, w).loss(self._wide(x), method, chains, sweeps, generator)
        if state is not None and chains is not None:
            state.copy_(chains.reshape(state.shape))
        return total / x.shape[0]

    @overload
    def log_prob(
        self,
        x: Array,
        f: Array,
        *,
        covariates: Array | None = None,
        return_error: Literal[False] = False,
        generator: torch.Generator | None = None,
    ) -> Tensor: ...

    @overload
    def log_prob(
        self,
        x: Array,
        f: Array,
        *,
        covariates: Array | None = None,
        return_error: Literal[True],
        generator: torch.Generator | None = None,
    ) -> tuple[Tensor, Tensor]: ...

    def log_prob(
        self,
        x: Array,
        f: Array,
        *,
        covariates: Array | None = None,
        return_error: bool = False,
        generator: torch.Generator | None = None,
    ) -> Tensor | tuple[Tensor, Tensor]:
        """Compute the log-density of each x, given its f.

        It is exact, except for an Ising model of more than 20 sites. There it is estimated by
        annealed importance sampling, and has no gradient.

        Args:
            x: samples, of shape (n, [groups,] *shape).
            f: the basis values of their responses, of shape (n, *reduced_shape).
            covariates: their covariates, of shape (n, covariates), if the model has any.
            return_error: whether to return the Monte Carlo standard errors too. By default they are
                left out.
            generator: the source of the estimate's draws. The default is torch's global generator.

        Returns:
            The log-densities, summed over groups, of shape (n,). With `return_error`, a pair of
            these and their standard errors, which are zero where the values are exact.

        Example:
            The probabilities of all four states of two binary sites add up to one.

            >>> import torch
            >>> from torch_gmlm import GMLM
            >>> states = [[0, 0], [0, 1], [1, 0], [1, 1]]
            >>> log_probs = GMLM(2, 1, "ising").log_prob(states, torch.ones(4, 1))
            >>> round(log_probs.exp().sum().item(), 4)
            1.0
        """
        x, f = self.checked_sample(x, f)
        w = self.checked_covariates(covariates, x=x)
        with without_autocast(x):
            values, errors = self.distribution(f, w).log_prob(self._wide(x), generator)
        return (values.sum(1), errors.norm(dim=1)) if return_error else values.sum(1)

    def log_prob_table(
        self,
        x: Array,
        f: Array,
        generator: torch.Generator | None = None,
        *,
        covariates: Array | None = None,
        relative: bool = False,
    ) -> Tensor:
        """Compute the log-density of every x under every f, as Bayes' rule needs it.

        Args:
            x: samples, of shape (n, [groups,] *shape).
            f: the basis values of m possible responses, of shape (m, *reduced_shape).
            generator: the source of the draws where `log_prob` needs some. The default is torch's
                global generator.
            covariates: those of each x, of shape (n, covariates), if the model has any. An Ising
                model then needs a normalising constant for each cell of the table.
            relative: whether each row may be off by a constant, which Bayes' rule cancels. That is
                quicker for a normal model. By default the values are the densities themselves.

        Returns:
            A tensor of shape (n, m).
        """
        x, f = self._checked_x("x", x), self.checked_f(f)
        w = self._centred(self.checked_covariates(covariates, x=x))
        with without_autocast(x):
            family = self.distribution(f)
            table = family.log_ratio_table if relative else family.log_prob_table
            return table(self._wide(x), generator, w)

    @torch.no_grad()
    def sample(
        self,
        f: Array,
        generator: torch.Generator | None = None,
        *,
        covariates: Array | None = None,
        sweeps: int = 2 * BURN_IN,
    ) -> Tensor:
        """Draw one x for each f.

        Args:
            f: basis values, of shape (n, *reduced_shape).
            generator: the source of the draws. The default is torch's global generator.
            covariates: those of each draw, of shape (n, covariates), if the model has any.
            sweeps: the number of Gibbs sweeps behind each draw of an Ising model of more than 20
                sites. All other models are sampled exactly.

        Returns:
            A tensor of shape (n, [groups,] *shape), without a gradient.

        Example:
            >>> import torch
            >>> from torch_gmlm import GMLM
            >>> x = GMLM((2, 3), (1, 1), "ising").sample(torch.zeros(50, 1, 1))
            >>> x.shape, x.unique()
            (torch.Size([50, 2, 3]), tensor([0., 1.]))
        """
        f, sweeps = self.checked_f(f), checks.check_count("sweeps", sweeps)
        w = self.checked_covariates(covariates, f=f)
        with without_autocast(f):
            return self._shaped(self.distribution(f, w).sample(sweeps, generator))

    def conditional_mean(
        self, f: Array, generator: torch.Generator | None = None, *, covariates: Array | None = None
    ) -> Tensor:
        """Compute E[x | f].

        For an Ising model the result has no gradient, and above 20 sites it is estimated by Gibbs
        sampling.

        Args:
            f: basis values, of shape (n, *reduced_shape).
            generator: the source of the Gibbs draws. The default is torch's global generator.
            covariates: those that go with each f, of shape (n, covariates), if the model has any.

        Returns:
            A tensor of shape (n, [groups,] *shape).
        """
        f = self.checked_f(f)
        w = self.checked_covariates(covariates, f=f)
        with without_autocast(self.x_mean):
            return self._shaped(self.distribution(f, w).mean(generator))

    @torch.no_grad()
    def impute(
        self,
        x: Array,
        f: Array | None = None,
        *,
        covariates: Array | None = None,
        tolerance: float = 1e-8,
    ) -> Tensor:
        """Replace each NaN by its conditional mean, given the sample's other entries and its f.

        Only the normal family has this.

        Args:
            x: samples with NaN for the missing entries, of shape (n, [groups,] *shape).
            f: the basis values of their responses, of shape (n, *reduced_shape). By default
                `f_mean` stands for them all.
            covariates: their covariates, of shape (n, covariates), if the model has any.
            tolerance: the relative residual at which the conjugate gradients stop.

        Returns:
            A tensor shaped like `x`, with the other entries unchanged.

        Example:
            >>> from torch_gmlm import GMLM
            >>> model = GMLM(2, 1)
            >>> model.omegas[0].data[0, 1] = model.omegas[0].data[1, 0] = -0.5
            >>> model.impute([[3.0, float("nan")]])
            tensor([[3.0000, 1.5000]])
        """
        self.spec.require("missing entries")
        x = self._checked("x", x, self.x_mean, allow_nan=True)
        f = self.f_mean.expand(len(x), *self.f_mean.shape) if f is None else self.checked_f(f)
        checks.check_same_length(x=x, f=f)
        w = self.checked_covariates(covariates, x=x)
        rows = x.isnan().flatten(1).any(1).nonzero()[:, 0]
        if not len(rows):
            return x
        with without_autocast(x):
            family = self.distribution(f[rows], None if w is None else w[rows])
            filled = family.impute(self._wide(x[rows]), tolerance)
        return x.index_put((rows,), self._shaped(filled))

    @torch.no_grad()
    def initialize(
        self,
        x: Array,
        f: Array,
        *,
        covariates: Array | None = None,
        method: str = "auto",
        generator: torch.Generator | None = None,
    ) -> Self:
        """Set the means and the starting values of the parameters from a sample, in place.

        Call this before you train with `Trainer` or with a loop of your own. `fit` does not need
        it.

        Args:
            x: at least two samples, of shape (n, [groups,] *shape).
            f: the basis values of their responses, of shape (n, *reduced_shape).
            covariates: their covariates, of shape (n, covariates), if the model has any.
            method: "auto" (the default) starts from a few rounds of a regularised normal fit, and
                "paper" gives the paper's start. An Ising model also takes "flat", which treats all
                sites alike and suits sparse data such as chess boards.
            generator: the source of the start's random parts. By default a fixed seed is used, so
                the same data give the same start.

        Returns:
            The model itself.
        """
        x, f = self.checked_sample(x, f, torch.float64)
        w = self.checked_covariates(covariates, torch.float64, x=x)
        self.load_state_dict(starting_state(self.spec, x, f, w, method, generator))
        solve_gamma_(self.project_(), x, f, w)
        return self

    @torch.no_grad()
    def project_(self) -> Self:
        """Move every factor to the nearest point of its manifold, in place.

        A factor of a normal model's Ω is moved further if that point is not positive definite.

        Returns:
            The model itself.
        """
        factors = [*self.betas, *(self.pairs.factors if self.pairs else ())]
        chosen = (*self.spec.beta_manifolds, *self.spec.pair_manifolds)
        omegas = [*self.omegas, *(self.by_class.omegas if self.by_class else ())]
        with without_autocast(self.x_mean):
            for factor, manifold in zip(factors, chosen, strict=True):
                factor.copy_(manifold.project(at_least_float32(factor)))
            for omega, manifold in zip(omegas, itertools.cycle(self.spec.omega_manifolds)):
                omega.copy_(self.spec.family_type.project_omega(manifold, omega))
        return self

    def attach(self, optimizer: torch.optim.Optimizer, penalty: Any = None) -> RemovableHandle:
        """Make an optimizer call `project_` after each of its steps.

        Args:
            optimizer: a torch optimizer of this model's parameters.
            penalty: the penalty that you add to the loss. `GroupLasso` gives exact zeros only if
                you pass it here too. By default there is none.

        Returns:
            A handle whose `remove()` ends the projections.

        Example:
            >>> import torch
            >>> from torch_gmlm import GMLM, manifolds
            >>> model = GMLM((3, 4), (1, 1), beta_manifolds=manifolds.Sphere())
            >>> optimizer = torch.optim.SGD(model.parameters(), lr=0.1)
            >>> handle = model.attach(optimizer)
            >>> model.loss(torch.randn(20, 3, 4), torch.randn(20, 1, 1)).backward()
            >>> optimizer.step()
            >>> round(model.betas[0].norm().item(), 4)
            1.0
        """
        return after_each_step(optimizer, [self], penalty)

    def as_loss(self) -> nn.Module:
        """Wrap the model for `DistributedDataParallel`, which sees only what `forward` does.

        Returns:
            A module that holds this one as `model`. Calling it calls `loss`.
        """
        return Loss(self)

    def as_layer(self) -> Self:
        """Freeze the parameters that the reduction does not use, in place.

        `DistributedDataParallel` then expects no gradient for them. `requires_grad_()` undoes it.

        Returns:
            The model itself.
        """
        for name, parameter in self.named_parameters():
            if not name.startswith(("betas.", "pairs.")):
                parameter.requires_grad_(False)
        return self

    def save(self, path: PathLike) -> None:
        """Write the model's arguments and values to a file that holds no code.

        Args:
            path: the file to write. An existing one is replaced atomically.

        Example:
            >>> from torch_gmlm import GMLM
            >>> GMLM((2, 3), (1, 1), "ising").save("model.pt")
            >>> GMLM.load("model.pt").family
            'ising'
        """
        write_archive(user_path(path), self.to_data())

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        beta_manifolds: Manifolds = None,
        omega_manifolds: Manifolds = None,
        pair_manifolds: Manifolds = None,
    ) -> Self:
        """Read a model from a file.

        Args:
            path: a file from `save`, a run's `model.pt`, or a checkpoint.
            beta_manifolds: manifolds to use in place of the saved ones for B. A file holds no code,
                so manifolds that you wrote must be given again. The default takes the saved ones.
            omega_manifolds: the same for Ω.
            pair_manifolds: the same for the pair terms.

        Returns:
            The model, on the CPU and in the dtype that it was saved in.
        """
        content = read_archive(user_path(path))
        if not {"model", "arguments"} <= content.keys():
            raise InputError(f"{path} holds no GMLM")
        return cls.from_data(content, beta_manifolds, omega_manifolds, pair_manifolds)

    def to_data(self) -> dict[str, Any]:
        """Describe the model by tensors and plain data, from which `from_data` rebuilds it.

        Returns:
            A dict with the model's "arguments", and its state dict under "model".
        """
        return {"arguments": arguments_to_data(self.spec.arguments()), "model": self.state_dict()}

    @classmethod
    def from_data(
        cls,
        data: dict[str, Any],
        beta_manifolds: Manifolds = None,
        omega_manifolds: Manifolds = None,
        pair_manifolds: Manifolds = None,
    ) -> Self:
        """Rebuild a model from the result of `to_data`.

        Args:
            data: a dict with the keys "arguments" and "model".
            beta_manifolds: manifolds to use in place of the recorded ones for B, which is necessary
                for those that you wrote. The default takes the recorded ones.
            omega_manifolds: the same for Ω.
            pair_manifolds: the same for the pair terms.

        Returns:
            The model, on the CPU.
        """
        arguments = arguments_from_data(
            data["arguments"],
            beta_manifolds=beta_manifolds,
            omega_manifolds=omega_manifolds,
            pair_manifolds=pair_manifolds,
        )
        model = cls(**arguments).to(data["model"]["x_mean"].dtype)
        model.load_state_dict(data["model"])
        return model

    def like(self, **changes: Any) -> "GMLM":
        """Make a new, unfitted model with this one's arguments.

        Args:
            **changes: arguments of `GMLM` that are to differ, such as `terms=2`.

        Returns:
            The new model, in this one's dtype and on its device.
        """
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ManifoldWarning)  # this model has given it already
            return GMLM(**self.spec.arguments(**changes)).to(self.x_mean)

    def group(self, number: int) -> "GMLM":
        """Copy one group into a model of its own.

        Args:
            number: which group, counted from 0.

        Returns:
            A model without groups. Changing it does not change this one.
        """
        if not 0 <= number < (self.spec.groups or 0):
            raise InputError(f"there is no group {number}, as groups is {self.spec.groups}")
        single = self.like(groups=None)
        single.load_state_dict(selected(self.state_dict(), number))
        return single

    def load_groups(self, singles: Sequence["GMLM"]) -> None:
        """Copy the values of separate models into this model's groups, in place.

        Args:
            singles: one model without groups for each group, or a single model if this one has no
                groups. `f_mean` is taken from the first.
        """
        states = [single.state_dict() for single in singles]
        self.load_state_dict(joined(states) if self.spec.groups else states[0])

    def extra_repr(self) -> str:
        return self.spec.describe()

    def checked_sample(
        self, x: Array, f: Array, dtype: torch.dtype | None = None
    ) -> tuple[Tensor, Tensor]:
        """Convert a sample to tensors on the model's device, and check that it suits the model.

        Args:
            x: samples, of shape (n, [groups,] *shape).
            f: the basis values of their responses, of shape (n, *reduced_shape).
            dtype: the dtype of the results. The default is the model's own.

        Returns:
            The tensors x and f.

        Raises:
            InputError: if a shape is wrong, a value is not finite, or an Ising model's x is not
                binary.
        """
        x, f = self._checked_x("x", x, dtype), self._checked("f", f, self.f_mean, dtype)
        checks.check_same_length(x=x, f=f)
        return x, f

    def checked_f(self, f: Array) -> Tensor:
        """Convert f to the model's device and dtype, and check it as `checked_sample` does.

        Args:
            f: basis values, of shape (n, *reduced_shape).

        Returns:
            The tensor f.
        """
        return self._checked("f", f, self.f_mean)

    def checked_covariates(
        self, covariates: Array | None, dtype: torch.dtype | None = None, **batches: Tensor
    ) -> Tensor | None:
        """Convert covariates to a tensor on the model's device, and check that they suit the model.

        Args:
            covariates: an array of shape (n, covariates), or None for a model that has none.
            dtype: the dtype of the result. The default is the model's own.
            **batches: tensors that must have as many samples, by their names.

        Returns:
            The tensor w, or None.
        """
        if self.w_mean is None:
            if covariates is not None:
                raise InputError(
                    "covariates were given to a model that has none; make it with "
                    "GMLM(..., covariates=their number)"
                )
            return None
        if covariates is None:
            count = self.spec.covariates
            raise InputError(
                f"the model has covariates={count}, so pass covariates=w, of shape (n, {count})"
            )
        w = self._checked("covariates", covariates, self.w_mean, dtype)
        checks.check_same_length(**batches, covariates=w)
        return w

    def distribution(self, f: Tensor, covariates: Tensor | None = None) -> Family:
        """Build the distribution of x for each f, over flattened samples.

        Args:
            f: a tensor of shape (n, *reduced_shape), as `checked_sample` returns it. It is not
                checked again.
            covariates: those of each f, as `checked_covariates` returns them. By default `w_mean`
                stands for them all.

        Returns:
            A `Family` whose samples have shape (n, groups, p). Without groups, that axis has size
            1.
        """
        spec, wide = self.spec, self.spec.family_type.widened
        level = torch.zeros_like(self.x_mean) if self.intercept is None else self.intercept
        # Through the symmetric part, so that the gradient is symmetric as well.
        omegas = [symmetric_part(wide(m)) for m in self.omegas]
        parameters = Parameters(
            level=self._wide(level[None])[0],
            centre=self._wide(self.x_mean[None])[0] if spec.intercept else None,
            f_mean=self.f_mean,
            slope=self.whole_slope().map(wide),
            omega=KroneckerSum.of(omegas, spec.terms[1], spec.groups),
            spikes=None
            if self.spikes is None
            else wide(self.spikes).reshape(spec.groups or 1, -1, spec.sites),
            by_class=self.by_class,
            interaction_mask=spec.interaction_mask,
            self_interaction=spec.self_interaction,
        )
        return spec.family_type(parameters, wide(f), self._centred(covariates))

    def slope(self) -> KroneckerSum:
        """Give B without forming it.

        Returns:
            A `multilinear.KroneckerSum` of the factors in `betas`.
        """
        return KroneckerSum.of(list(self.betas), self.spec.terms[0], self.spec.groups)

    def whole_slope(self) -> Slope:
        """Give B together with the `core`, the pair terms and Γ, as penalties need them.

        Returns:
            A `Slope`. Its `linear.dense` is the matrix from the flattened f to the field, and its
            `level_squares(mode)` sums the squares of all its entries at each level of a mode.
            Both leave out Γ, which is its `gamma`, of shape (groups, p, covariates).
        """
        spec, groups = self.spec, self.spec.groups or 1
        core = None if self.core is None else self.core.reshape(groups, spec.basis_size or 1, -1)
        gamma = None if self.gamma is None else self.gamma.reshape(groups, spec.sites, -1)
        return Slope(self.slope(), core, self.pairs, gamma)

    def _centred(self, w: Tensor | None) -> Tensor | None:
        if w is None or self.w_mean is None:
            return None
        return self.spec.family_type.widened(w) - self.w_mean

    def _wide(self, x: Tensor) -> Tensor:
        return self.spec.family_type.widened(self._flat(x))

    def _flat(self, x: Tensor) -> Tensor:
        return x.reshape(x.shape[0], self.spec.groups or 1, self.spec.sites)

    def _shaped(self, x: Tensor) -> Tensor:
        return x.reshape(x.shape[0], *self.x_mean.shape).to(self.x_mean.dtype)

    def _checked_x(self, name: str, x: Array, dtype: torch.dtype | None = None) -> Tensor:
        x = self._checked(name, x, self.x_mean, dtype)
        self.spec.family_type.check_support(name, x)
        return x

    @staticmethod
    def _checked(
        name: str,
        values: Array,
        mean: Tensor,
        dtype: torch.dtype | None = None,
        allow_nan: bool = False,
    ) -> Tensor:
        device = float64_device(mean.device) if dtype == torch.float64 else mean.device
        batch = moved(checks.as_tensor(name, values), device, dtype or mean.dtype)
        if batch.ndim == 1 and mean.numel() == 1:
            batch = batch.reshape(batch.shape[0], *mean.shape)
        checks.check_batch_shape(name, batch, tuple(mean.shape))
        checks.check_finite(name, batch, allow_nan)
        return batch
