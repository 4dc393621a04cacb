"""A continuous and a binary block of one sample, reduced together."""

import math
import warnings
from typing import Any, Self

import torch
from torch import Tensor, nn

from torch_gmlm._support import checks
from torch_gmlm._support.archive import read_archive, write_archive
from torch_gmlm._support.checks import Array
from torch_gmlm._support.errors import ConvergenceWarning, InputError, InputWarning
from torch_gmlm._support.files import PathLike, user_path
from torch_gmlm._support.precision import moved_like, without_autocast
from torch_gmlm.fitting import FitResult, fit
from torch_gmlm.model import GMLM
from torch_gmlm.model.parallel import Loss
from torch_gmlm.multilinear import kron, mode_product, multi_mode_product, unfold
from torch_gmlm.solvers.regression import Regression

__all__ = ["MixedGMLM"]

_MAX_ROUNDS = 200
_GAIN_TOLERANCE = 1e-8
_SWEEPS_PER_ROUND = 5


class MixedGMLM(nn.Module):
    """A model of samples that have a continuous block x and a binary block z, given f.

    z follows the Ising model `binary`. Given z, x − (z − z_mean) × interactions follows the normal
    model `continuous`. Together they are a quadratic exponential family, whose sufficient reduction
    is the sum of those two models' reductions.

    The blocks may differ in shape and in their number of modes, but their reduced shapes must hold
    equally many entries. f and the reduction have the reduced shape of `continuous`.

    Args:
        continuous: a `GMLM` of the normal family for x, without groups, and with one term in Ω.
        binary: a `GMLM` of the Ising family for z, without groups. It is moved, in place, to the
            dtype and device of `continuous`.

    Attributes:
        continuous: the model of x, which `fit` changes in place.
        binary: the model of z, which `fit` changes in place. Its `x_mean` is z_mean.
        interactions: one matrix for each mode, of shape (p_k, s_k), where p_k and s_k are the sizes
            of x and z. A block with fewer modes counts as having size 1 in the last ones.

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
    """

    def __init__(self, continuous: GMLM, binary: GMLM) -> None:
        super().__init__()
        _check_blocks(continuous, binary)
        self.continuous, self.binary = continuous, binary.to(continuous.x_mean)
        order = max(len(continuous.shape), len(binary.shape))
        self._x_shape, self._z_shape = (
            (*block.shape, *[1] * (order - len(block.shape))) for block in (continuous, binary)
        )
        # Small, but not zero, where the gradient of a product would vanish.
        self.interactions = nn.ParameterList(
            0.01 ** (1 / order) * torch.eye(p, s).to(continuous.x_mean)
            for p, s in zip(self._x_shape, self._z_shape, strict=True)
        )

    def forward(self, x: Array, z: Array) -> Tensor:
        """Compute the sufficient reduction of each sample. `model(x, z)` calls this.

        Args:
            x: the continuous block, of shape (n, *continuous.shape).
            z: the zeros and ones, of shape (n, *binary.shape).

        Returns:
            A tensor of shape (n, *continuous.reduced_shape).
        """
        reduction = self.continuous(self._adjusted(x, z))
        return reduction + self.binary(z).reshape(reduction.shape)

    def interaction_matrix(self) -> Tensor:
        """Form the Kronecker product of `interactions`.

        Returns:
            A matrix with a row for each entry of x and a column for each entry of z. It says how
            far that entry of z moves the mean of that entry of x.
        """
        return kron(list(self.interactions))

    def reduction_matrix(self) -> Tensor:
        """Form B, the matrix that reduces the centred and flattened blocks.

        Returns:
            A matrix with a row for each entry of x, then a row for each entry of z, and a column
            for each entry of the reduction.
        """
        of_x = self.continuous.reduction_matrix()
        of_z = self.binary.reduction_matrix() - self.interaction_matrix().mT @ of_x
        return torch.cat([of_x, of_z])

    def loss(self, x: Array, z: Array, f: Array, **gibbs: Any) -> Tensor:
        """Compute the loss to minimise, which is the sum of the two blocks' `GMLM.loss`.

        Args:
            x: the continuous block, of shape (n, *continuous.shape).
            z: the zeros and ones, of shape (n, *binary.shape).
            f: the basis values of the responses, of shape (n, *continuous.reduced_shape).
            **gibbs: `method`, `state`, `sweeps` and `generator`, for the binary block's loss.

        Returns:
            A scalar. By default it is the mean negative log-likelihood if z has at most 20 entries.
            With more, only its gradient has a meaning.
        """
        of_x = self.continuous.loss(self._adjusted(x, z), f)
        return of_x + self.binary.loss(z, self._for_binary(f), **gibbs)

    def log_prob(
        self, x: Array, z: Array, f: Array, *, generator: torch.Generator | None = None
    ) -> Tensor:
        """Compute the joint log-density of each x and z, given f.

        Args:
            x: the continuous block, of shape (n, *continuous.shape).
            z: the zeros and ones, of shape (n, *binary.shape).
            f: the basis values of the responses, of shape (n, *continuous.reduced_shape).
            generator: the source of the draws if z has more than 20 entries, when its part is a
                Monte Carlo estimate. The default is torch's global generator.

        Returns:
            A tensor of shape (n,).
        """
        of_x = self.continuous.log_prob(self._adjusted(x, z), f)
        return of_x + self.binary.log_prob(z, self._for_binary(f), generator=generator)

    @torch.no_grad()
    def sample(self, f: Array, generator: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        """Draw one x and one z for each f.

        Args:
            f: basis values, of shape (n, *continuous.reduced_shape).
            generator: the source of the draws. The default is torch's global generator.

        Returns:
            x, of shape (n, *continuous.shape), and z, of shape (n, *binary.shape).
        """
        x, z = (
            self.continuous.sample(f, generator),
            self.binary.sample(self._for_binary(f), generator),
        )
        return x + self._shift(z), z

    def project_(self) -> Self:
        """Move the factors of both blocks onto their manifolds, in place.

        Returns:
            The model itself.
        """
        self.continuous.project_()
        self.binary.project_()
        return self

    @torch.no_grad()
    def fit(self, x: Array, z: Array, f: Array, **options: Any) -> FitResult:
        """Fit both blocks and their interactions by maximum likelihood, in place.

        The model of z is fitted once. The interactions and the model of x then take turns, for at
        most 200 rounds.

        Args:
            x: the continuous block, of shape (n, *continuous.shape).
            z: the zeros and ones, of shape (n, *binary.shape).
            f: the basis values of the responses, of shape (n, *continuous.reduced_shape).
            **options: keywords of `torch_gmlm.fit`. Both blocks get them, except that `shrinkage`
                goes to the continuous one alone.

        Returns:
            A `FitResult`, whose `iterations` counts the rounds and whose `history` is empty.

        Warns:
            ConvergenceWarning: if a block or the interactions have not converged.
        """
        self._adjusted(x, z)  # so that a fault in z is named as such
        x, f = self.continuous.checked_sample(x, f, torch.float64)
        z, _ = self.binary.checked_sample(z, self._for_binary(f), torch.float64)
        work = MixedGMLM(self.continuous.like().to(x.device).double(), self.binary.like())
        shared = {name: value for name, value in options.items() if name != "shrinkage"}
        of_z = fit(work.binary, z, self._for_binary(f), **shared)
        sites = (z - work.binary.x_mean).reshape(-1, *self._z_shape)

        # With all that f can explain taken out of both blocks, the first estimate is consistent.
        design = torch.cat([f.flatten(1), f.new_ones(len(f), 1)], dim=1)
        rest_of_x, rest_of_z = (Regression.of(block, design).noise for block in (x, sites))
        work._start_interactions(rest_of_x, rest_of_z)
        work._update_interactions(rest_of_x, rest_of_z)
        history: list[float] = []
        settled = False
        while not settled and len(history) < _MAX_ROUNDS:
            if history:
                work._update_interactions(x - work.continuous.conditional_mean(f), sites)
            with warnings.catch_warnings():
                if history:  # the first round has given them
                    warnings.simplefilter("ignore", InputWarning)
                of_x = fit(work.continuous, x - work._shift(z), f, **options)
            history.append(of_x.log_likelihood or 0.0)
            settled = len(history) > 1 and history[-1] - history[-2] < _GAIN_TOLERANCE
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
        blocks = {"continuous": self.continuous.to_data(), "binary": self.binary.to_data()}
        write_archive(user_path(path), blocks | {"interactions": self.interactions.state_dict()})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model from a file. Its blocks must use only this package's manifolds.

        Args:
            path: a file from `MixedGMLM.save`.

        Returns:
            The model, on the CPU.
        """
        content = read_archive(user_path(path))
        if "interactions" not in content:
            raise InputError(f"{path} holds no MixedGMLM")
        model = cls(GMLM.from_data(content["continuous"]), GMLM.from_data(content["binary"]))
        model.interactions.load_state_dict(content["interactions"])
        return model

    def _for_binary(self, f: Array) -> Tensor:
        return checks.as_tensor("f", f).reshape(-1, *self.binary.reduced_shape)

    def _shift(self, z: Tensor) -> Tensor:
        sites = (z - self.binary.x_mean).reshape(-1, *self._z_shape)
        with without_autocast(z):
            shift = multi_mode_product(sites, list(self.interactions))
        return shift.reshape(-1, *self.continuous.shape)

    def _adjusted(self, x: Array, z: Array) -> Tensor:
        like = self.continuous.x_mean
        x, z = (
            moved_like(checks.as_tensor("x", x), like),
            moved_like(checks.as_tensor("z", z), like),
        )
        x, z = (block[:, None] if block.ndim == 1 else block for block in (x, z))
        checks.check_batch_shape("x", x, self.continuous.shape)
        checks.check_batch_shape("z", z, self.binary.shape)
        checks.check_same_length(x=x, z=z)
        checks.check_binary("z", z)
        return x - self._shift(z)

    def _start_interactions(self, target: Tensor, sites: Tensor) -> None:
        """The Kronecker product nearest to the cross-products of the two blocks."""
        order = len(self._x_shape)
        cross = (target.flatten(1).mT @ sites.flatten(1)).reshape(*self._x_shape, *self._z_shape)
        for mode, factor in enumerate(self.interactions):
            pairs = cross.movedim((mode, order + mode), (0, 1)).reshape(factor.numel(), -1)
            factor.copy_(torch.linalg.svd(pairs, full_matrices=False).U[:, 0].view_as(factor))

    def _update_interactions(self, target: Tensor, sites: Tensor) -> None:
        """Generalised least squares of `target` on `sites`, one mode at a time."""
        target, factors = target.reshape(-1, *self._x_shape), list(self.interactions)
        omegas = [omega.reshape(omega.shape[-2:]) for omega in self.continuous.omegas]
        for mode in list(range(len(factors))) * _SWEEPS_PER_ROUND:
            design = weighted = multi_mode_product(sites, factors, skip=mode)
            for other, omega in enumerate(omegas):
                weighted = weighted if other == mode else mode_product(weighted, omega, other)
            gram, cross = (unfold(m, mode) @ unfold(weighted, mode).mT for m in (design, target))
            factors[mode].copy_(cross @ torch.linalg.pinv(gram, rtol=1e-10, hermitian=True))


def _check_blocks(continuous: GMLM, binary: GMLM) -> None:
    if (continuous.family, binary.family) != ("normal", "ising"):
        raise InputError(
            "MixedGMLM takes a GMLM of the normal family, then one of the Ising family"
        )
    if continuous.spec.groups or binary.spec.groups or (continuous.spec.terms[1] or 1) > 1:
        raise InputError("the blocks take no groups, and the continuous one no sum for Ω")
    if math.prod(continuous.reduced_shape) != math.prod(binary.reduced_shape):
        raise InputError(
            f"the blocks share f, so their reduced shapes {continuous.reduced_shape} and "
            f"{binary.reduced_shape} must hold equally many entries"
        )
