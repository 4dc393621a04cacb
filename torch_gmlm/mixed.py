"""A continuous and a binary block of one sample, reduced together."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.utils.hooks import RemovableHandle

from torch_gmlm._support import checks
from torch_gmlm._support.archive import read_archive, write_archive
from torch_gmlm._support.checks import Array
from torch_gmlm._support.errors import ConvergenceWarning, InputError, InputWarning
from torch_gmlm._support.files import PathLike, user_path
from torch_gmlm._support.precision import moved_like, without_autocast
from torch_gmlm.families import Ising, Normal
from torch_gmlm.fitting import FitResult, fit
from torch_gmlm.model import GMLM
from torch_gmlm.model.hooks import after_each_step
from torch_gmlm.model.parallel import Loss
from torch_gmlm.model.specification import Manifolds
from torch_gmlm.multilinear import KroneckerSum, mode_product, multi_mode_product, unfold
from torch_gmlm.solvers.completion import Map, conjugate_gradients
from torch_gmlm.solvers.regression import Regression, design_matrix

__all__ = ["MixedGMLM"]

_MAX_ROUNDS = 200
_GAIN_TOLERANCE = 1e-8
_SWEEPS_PER_ROUND = 5
_ONLY_CONTINUOUS = ("shrinkage", "kronecker_weight", "common_weight")
_ONLY_BINARY_METHODS = {*Ising.options, *Ising.starts} - {*Normal.options, *Normal.starts}


class MixedGMLM(nn.Module):
    """A model of samples that have a continuous block x and a binary block z, given f.

    z follows the Ising model `binary`. Given z, x − (z − z_mean) × interactions follows the normal
    model `continuous`. Together they are a quadratic exponential family, whose sufficient reduction
    is the sum of those two models' reductions.

    The blocks may differ in shape and in their number of modes, and take any option of `GMLM`. They
    share f, so their shapes of f must hold equally many entries; give f as `continuous` takes it.
    If both have `groups`, read (n, groups, …) for the shapes of x, z and the reduction. With
    `classes`, x's quadratic forms say more about f than the reduction does, as in a `GMLM`.

    Args:
        continuous: a `GMLM` of the normal family for x.
        binary: a `GMLM` of the Ising family for z, with the same `groups` and `covariates`. It is
            moved, in place, to the dtype and device of `continuous`.

    Attributes:
        continuous: the model of x, which `fit` changes in place.
        binary: the model of z, which `fit` changes in place. Its `x_mean` is z_mean.
        interactions: one matrix for each mode, of shape ([groups,] p_k, s_k), where p_k and s_k are
            the sizes of x and z. A block with fewer modes has size 1 in the last ones.

    Example:
        >>> import torch
        >>> from torch_gmlm import GMLM, MixedGMLM
        >>> f = torch.randn(200, 1)
        >>> x, z = torch.randn(200, 3) + f, torch.randn(200, 2) + f > 0
        >>> model = MixedGMLM(GMLM(3, 1), GMLM(2, 1, "ising"))
        >>> model.fit(x, z, f).converged
        True
        >>> model(x, z).shape
        torch.Size([200, 1])

    See also:
        `GMLM` describes the options of each block. `Trainer` trains both on a stream of batches.

    References:
        Kapla and Bura (2025). Generalized multi-linear models for sufficient dimension reduction on
        tensor valued predictors. arXiv:2502.20216.
    """

    def __init__(self, continuous: GMLM, binary: GMLM) -> None:
        super().__init__()
        _check_blocks(continuous, binary)
        self.continuous, self.binary = continuous, binary.to(continuous.x_mean)
        order = max(len(continuous.shape), len(binary.shape))
        self._x_shape, self._z_shape = (
            (*block.shape, *[1] * (order - len(block.shape))) for block in (continuous, binary)
        )
        groups = continuous.spec.group_axis
        # Small, but not zero, where the gradient of a product would vanish.
        self.interactions = nn.ParameterList(
            0.01 ** (1 / order) * torch.eye(p, s).to(continuous.x_mean).repeat(*groups, 1, 1)
            for p, s in zip(self._x_shape, self._z_shape, strict=True)
        )

    def forward(self, x: Array, z: Array) -> Tensor:
        """Compute the sufficient reduction of each sample. `model(x, z)` calls this.

        Args:
            x: the continuous block, of shape (n, *continuous.shape).
            z: the zeros and ones, of shape (n, *binary.shape).

        Returns:
            A tensor with one entry for each entry of f. Its shape is
            (n, *continuous.reduced_shape), or (n, basis_size) if that is another number of entries.
        """
        spec = self.continuous.spec
        of_x, of_z = self.continuous(self._adjusted(x, z)), self.binary(z).flatten(1)
        reduction = _along_f(self.continuous, of_x.flatten(1)) + _along_f(self.binary, of_z)
        fits = math.prod(spec.f_shape) == math.prod(spec.reduced_shape)
        return reduction.reshape(
            of_x.shape if fits else (of_x.shape[0], *spec.group_axis, *spec.f_shape)
        )

    def interaction_matrix(self) -> Tensor:
        """Form the Kronecker product of `interactions`.

        Returns:
            A matrix with a row for each entry of x and a column for each entry of z. It says how
            far that entry of z moves the mean of that entry of x. With groups it is block diagonal.
        """
        return torch.block_diag(*self._link().dense)

    def reduction_matrix(self) -> Tensor:
        """Form B, the matrix that reduces the centred and flattened blocks.

        Returns:
            A matrix with a row for each entry of x, then a row for each entry of z, and a column
            for each entry of the reduction. It leaves out the quadratic part from `pair_terms`.
        """
        of_x, of_z = (_along_f(b, b.reduction_matrix()) for b in (self.continuous, self.binary))
        return torch.cat([of_x, of_z - self.interaction_matrix().mT @ of_x])

    def loss(
        self, x: Array, z: Array, f: Array, *, covariates: Array | None = None, **gibbs: Any
    ) -> Tensor:
        """Compute the loss to minimise, which is the sum of the two blocks' `GMLM.loss`.

        Args:
            x: the continuous block, of shape (n, *continuous.shape).
            z: the zeros and ones, of shape (n, *binary.shape).
            f: the basis values of the responses, of shape (n, *continuous.reduced_shape).
            covariates: those of the samples, of shape (n, covariates), if the blocks have any.
            **gibbs: `method`, `state`, `sweeps` and `generator`, for the binary block's loss.

        Returns:
            A scalar. By default it is the mean negative log-likelihood if z has at most 20 entries.
            With more, only its gradient has a meaning.
        """
        of_x = self.continuous.loss(self._adjusted(x, z), f, covariates=covariates)
        return of_x + self.binary.loss(z, self._for_binary(f), covariates=covariates, **gibbs)

    def log_prob(
        self,
        x: Array,
        z: Array,
        f: Array,
        *,
        covariates: Array | None = None,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Compute the joint log-density of each x and z, given f.

        Args:
            x: the continuous block, of shape (n, *continuous.shape).
            z: the zeros and ones, of shape (n, *binary.shape).
            f: the basis values of the responses, of shape (n, *continuous.reduced_shape).
            covariates: those of the samples, of shape (n, covariates), if the blocks have any.
            generator: the source of the draws if z has more than 20 entries, when its part is a
                Monte Carlo estimate. The default is torch's global generator.

        Returns:
            A tensor of shape (n,).
        """
        of_x = self.continuous.log_prob(self._adjusted(x, z), f, covariates=covariates)
        return of_x + self.binary.log_prob(
            z, self._for_binary(f), covariates=covariates, generator=generator
        )

    @torch.no_grad()
    def sample(
        self, f: Array, generator: torch.Generator | None = None, *, covariates: Array | None = None
    ) -> tuple[Tensor, Tensor]:
        """Draw one x and one z for each f.

        Args:
            f: basis values, of shape (n, *continuous.reduced_shape).
            generator: the source of the draws. The default is torch's global generator.
            covariates: those of each draw, of shape (n, covariates), if the blocks have any.

        Returns:
            x, of shape (n, *continuous.shape), and z, of shape (n, *binary.shape).
        """
        x = self.continuous.sample(f, generator, covariates=covariates)
        z = self.binary.sample(self._for_binary(f), generator, covariates=covariates)
        return x + self._shift(z), z

    @torch.no_grad()
    def initialize(
        self,
        x: Array,
        z: Array,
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
            x: the continuous block, of shape (n, *continuous.shape).
            z: the zeros and ones, of shape (n, *binary.shape).
            f: the basis values of the responses, of shape (n, *continuous.reduced_shape).
            covariates: those of the samples, of shape (n, covariates), if the blocks have any.
            method: that of `GMLM.initialize`. "flat" goes to the binary block alone.
            generator: the source of the start's random parts. By default a fixed seed is used.

        Returns:
            The model itself.
        """
        work, x, z, f, w = self._started(x, z, f, covariates)
        shared: dict[str, Any] = {"covariates": w, "generator": generator}
        work.binary.initialize(z, self._for_binary(f), method=method, **shared)
        method = "auto" if method in _ONLY_BINARY_METHODS else method
        work.continuous.initialize(x - work._shift(z), f, method=method, **shared)
        self.load_state_dict(work.state_dict())
        return self.project_()

    def attach(self, optimizer: torch.optim.Optimizer, penalty: Any = None) -> RemovableHandle:
        """Make an optimizer call `project_` after each of its steps.

        Args:
            optimizer: a torch optimizer of this model's parameters.
            penalty: the penalty that you add to the loss for each block, as in `GMLM.attach`.

        Returns:
            A handle whose `remove()` ends the projections.
        """
        return after_each_step(optimizer, [self.continuous, self.binary], penalty)

    def project_(self) -> Self:
        """Move the factors of both blocks onto their manifolds, in place.

        Returns:
            The model itself.
        """
        self.continuous.project_()
        self.binary.project_()
        return self

    @torch.no_grad()
    def fit(
        self, x: Array, z: Array, f: Array, *, covariates: Array | None = None, **options: Any
    ) -> FitResult:
        """Fit both blocks and their interactions by maximum likelihood, in place.

        The model of z is fitted once. The interactions and the model of x then take turns, for at
        most 200 rounds. Each sample weighs on the interactions by its own inverse covariance.

        Args:
            x: the continuous block, of shape (n, *continuous.shape).
            z: the zeros and ones, of shape (n, *binary.shape).
            f: the basis values of the responses, of shape (n, *continuous.reduced_shape).
            covariates: those of the samples, of shape (n, covariates), if the blocks have any.
            **options: keywords of `torch_gmlm.fit`. Both blocks get them, but `shrinkage` and the
                two weights go to the continuous one alone, and the methods "gibbs" and "pseudo" to
                the binary one.

        Returns:
            A `FitResult`, whose `iterations` counts the rounds and whose `history` is empty.

        Warns:
            ConvergenceWarning: if a block or the interactions have not converged.
        """
        work, x, z, f, w = self._started(x, z, f, covariates)
        options["covariates"] = w
        shared = {name: value for name, value in options.items() if name not in _ONLY_CONTINUOUS}
        of_z = fit(work.binary, z, self._for_binary(f), **shared)
        if options.get("method") in _ONLY_BINARY_METHODS:
            del options["method"]
        history: list[float] = []
        settled, gain = False, math.inf
        while not settled and len(history) < _MAX_ROUNDS:
            if history:
                residuals = x - work.continuous.conditional_mean(f, covariates=w)
                gain = work._update_interactions(residuals, z - work.binary.x_mean, f)
            with warnings.catch_warnings():
                if history:  # the first round has given them
                    warnings.simplefilter("ignore", InputWarning)
                of_x = fit(work.continuous, x - work._shift(z), f, **options)
            history.append(of_x.log_likelihood or 0.0)
            # A shrunk or penalised block can lose likelihood while the interactions still move.
            settled = gain < _GAIN_TOLERANCE and history[-1] - history[-2] < _GAIN_TOLERANCE
        self.load_state_dict(work.state_dict())
        if not settled:
            warnings.warn("the interactions have not converged", ConvergenceWarning, stacklevel=3)
        return FitResult(
            converged=settled and of_x.converged and of_z.converged,
            iterations=len(history),
            log_likelihood=of_z.log_likelihood and of_z.log_likelihood + history[-1],
            shrinkage=of_x.shrinkage,
        )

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
        self.continuous.as_layer()
        self.binary.as_layer()
        return self

    def save(self, path: PathLike) -> None:
        """Write both blocks and their interactions to a file that holds no code.

        Args:
            path: the file to write. An existing one is replaced atomically.
        """
        write_archive(user_path(path), self.to_data())

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        continuous: Mapping[str, Manifolds] | None = None,
        binary: Mapping[str, Manifolds] | None = None,
    ) -> Self:
        """Read a model from a file.

        Args:
            path: a file from `MixedGMLM.save`, or a checkpoint.
            continuous: keywords of `GMLM.load` for that block, such as `{"beta_manifolds": …}`. A
                file holds no code, so manifolds that you wrote must be given again. The default
                takes the saved ones.
            binary: the same for the binary block.

        Returns:
            The model, on the CPU.
        """
        content = read_archive(user_path(path))
        if "interactions" not in content:
            raise InputError(f"{path} holds no MixedGMLM")
        return cls.from_data(content, continuous, binary)

    def to_data(self) -> dict[str, Any]:
        """Describe the model by tensors and plain data, from which `from_data` rebuilds it.

        Returns:
            A dict with the keys "continuous", "binary" and "interactions".
        """
        blocks = {"continuous": self.continuous.to_data(), "binary": self.binary.to_data()}
        return blocks | {"interactions": self.interactions.state_dict()}

    @classmethod
    def from_data(
        cls,
        data: dict[str, Any],
        continuous: Mapping[str, Manifolds] | None = None,
        binary: Mapping[str, Manifolds] | None = None,
    ) -> Self:
        """Rebuild a model from the result of `to_data`.

        Args:
            data: that result.
            continuous: manifolds for that block, as in `load`. The default takes the recorded ones.
            binary: the same for the binary block.

        Returns:
            The model, on the CPU.
        """
        blocks = []
        for name, manifolds in (("continuous", continuous), ("binary", binary)):
            try:
                blocks.append(GMLM.from_data(data[name], **(manifolds or {})))
            except InputError as error:
                hint = f"MixedGMLM.load takes such keywords as {name}={{...}}"
                raise InputError(f"in the {name} block, {error}. {hint}") from None
        model = cls(*blocks)
        model.interactions.load_state_dict(data["interactions"])
        return model

    def _for_binary(self, f: Array) -> Tensor:
        return checks.as_tensor("f", f).reshape(-1, *self.binary.spec.f_shape)

    def _link(self) -> KroneckerSum:
        return KroneckerSum.of(list(self.interactions), None, self.continuous.spec.groups)

    def _shift(self, z: Tensor) -> Tensor:
        spec = self.binary.spec
        sites = (z - self.binary.x_mean).reshape(z.shape[0], spec.groups or 1, spec.sites)
        with without_autocast(z):
            return self._link()(sites).reshape(z.shape[0], *self.continuous.x_mean.shape)

    def _adjusted(self, x: Array, z: Array) -> Tensor:
        like = self.continuous.x_mean
        x = moved_like(checks.as_tensor("x", x), like)
        z = moved_like(checks.as_tensor("z", z), like)
        x, z = (block[:, None] if block.ndim == 1 else block for block in (x, z))
        checks.check_batch_shape("x", x, tuple(like.shape))
        checks.check_batch_shape("z", z, tuple(self.binary.x_mean.shape))
        checks.check_same_length(x=x, z=z)
        checks.check_binary("z", z)
        return x - self._shift(z)

    def _started(
        self, x: Array, z: Array, f: Array, covariates: Array | None
    ) -> tuple["MixedGMLM", Tensor, Tensor, Tensor, Tensor | None]:
        """A new model with first interactions, and the checked sample, all in float64."""
        self._adjusted(x, z)  # so that a fault in z is named as such
        x, f = self.continuous.checked_sample(x, f, torch.float64)
        z, _ = self.binary.checked_sample(z, self._for_binary(f), torch.float64)
        w = self.continuous.checked_covariates(covariates, torch.float64, x=x)
        checks.check_count("the number of samples", len(x), least=2)
        work = MixedGMLM(self.continuous.like().to(x.device).double(), self.binary.like())
        # With all that f and w explain taken out of both blocks, the first estimate is consistent.
        rests = [Regression.of(block, design_matrix(f, w)).noise for block in (x, z)]
        for _, factors, target, sites in work._by_group(*rests):
            _start_factors(factors, target, sites)
        work._update_interactions(rests[0], rests[1], f)
        return work, x, z, f, w

    def _update_interactions(self, x: Tensor, z: Tensor, f: Tensor) -> float:
        """Regress centred x on centred z, and return the gain in the mean log-likelihood."""
        gain = 0.0
        for block, factors, target, sites in self._by_group(x, z):
            precision = block.distribution(f).solve  # type: ignore[attr-defined]
            omegas = [m.reshape(-1, *m.shape[-2:])[0] for m in block.omegas]
            omegas += [x.new_ones(1, 1)] * (len(factors) - len(omegas))
            for mode in list(range(len(factors))) * _SWEEPS_PER_ROUND:
                gain += _update_factor(factors, mode, target, sites, precision, omegas)
        return gain / len(x)

    def _by_group(
        self, x: Tensor, z: Tensor
    ) -> Iterator[tuple[GMLM, list[Tensor], Tensor, Tensor]]:
        """Each group's model of x, views of its interactions, and its x and z with all modes."""
        groups = self.continuous.spec.groups
        x, z = x.reshape(len(x), -1, *self._x_shape), z.reshape(len(z), -1, *self._z_shape)
        for number in range(groups or 1):
            block = self.continuous.group(number) if groups else self.continuous
            factors = [m[number] if groups else m for m in self.interactions]
            yield block, factors, x[:, number], z[:, number]


def _along_f(block: GMLM, reduction: Tensor) -> Tensor:
    """What f multiplies in the exponent. Only so do the blocks' flat reductions add up."""
    core = block.whole_slope().core
    return reduction if core is None else reduction @ torch.block_diag(*core).mT


def _start_factors(factors: Sequence[Tensor], target: Tensor, sites: Tensor) -> None:
    """The Kronecker product nearest to the cross-products of the two blocks."""
    cross = torch.tensordot(target, sites, ([0], [0]))
    for mode, factor in enumerate(factors):
        pairs = cross.movedim((mode, len(factors) + mode), (0, 1)).reshape(factor.numel(), -1)
        factor.copy_(torch.linalg.svd(pairs, full_matrices=False).U[:, 0].view_as(factor))


def _update_factor(
    factors: Sequence[Tensor],
    mode: int,
    target: Tensor,
    sites: Tensor,
    precision: Map,
    omegas: Sequence[Tensor],
) -> float:
    """Generalised least squares for one factor, by conjugate gradients. It returns the gain.

    The preconditioner is the solution for the precision ⊗ `omegas`, so that case takes one step.
    """
    design = multi_mode_product(sites, factors, skip=mode)
    rows = unfold(design, mode)
    gram = rows @ unfold(multi_mode_product(design, omegas, skip=mode), mode).mT
    left = torch.linalg.inv(omegas[mode])
    right = torch.linalg.pinv(gram, rtol=1e-10, hermitian=True)

    factor = factors[mode]

    def cross(values: Tensor) -> Tensor:
        weighted = precision(values.reshape(len(values), 1, -1)).reshape_as(target)
        return (unfold(weighted, mode) @ rows.mT).flatten()

    slope = cross(target - mode_product(design, factor, mode))
    change = conjugate_gradients(
        lambda v: cross(mode_product(design, v.view_as(factor), mode)),
        lambda v: (left @ v.view_as(factor) @ right).flatten(),
        slope,
        tolerance=1e-7,
    )
    factor.add_(change.view_as(factor))
    return float(change @ slope) / 2


def _check_blocks(continuous: GMLM, binary: GMLM) -> None:
    if (continuous.family, binary.family) != ("normal", "ising"):
        raise InputError(
            "MixedGMLM takes a GMLM of the normal family, then one of the Ising family"
        )
    of_x, of_z = continuous.spec, binary.spec
    if of_x.groups != of_z.groups:
        raise InputError(
            f"the blocks have groups={of_x.groups} and groups={of_z.groups}, but each group of x "
            "needs its own group of z"
        )
    if of_x.covariates != of_z.covariates:
        raise InputError(
            f"the blocks have covariates={of_x.covariates} and covariates={of_z.covariates}, but "
            "they share their covariates, as they share f"
        )
    if math.prod(of_x.f_shape) != math.prod(of_z.f_shape):
        raise InputError(
            f"the blocks share f, so its shapes {of_x.f_shape} and {of_z.f_shape} must hold "
            "equally many entries. That is a block's reduced_shape, or its basis_size if it has one"
        )
