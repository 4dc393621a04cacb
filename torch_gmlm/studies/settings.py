"""The paper's nine simulation settings."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from torch_gmlm import bases, manifolds
from torch_gmlm.model import GMLM


@dataclass(frozen=True)
class Setting:
    """How data are drawn, and what an estimator is told about them.

    `constraints` is what the paper gives its own estimator: the rank in 1c and 2c, and the band
    of Ω in 1d and 2d. `ranks` is the size of the reduction along each mode, which rivals are given.
    """

    title: str
    family: str
    basis: Callable[[Tensor], Tensor]
    betas: Sequence[Tensor]
    omegas: Sequence[Tensor]
    constraints: dict[str, Any] = field(default_factory=dict)

    @property
    def ranks(self) -> list[int]:
        return [int(torch.linalg.matrix_rank(beta)) for beta in self.betas]

    def new_model(self, **changes: Any) -> GMLM:
        shape, reduced_shape = zip(*(beta.shape for beta in self.betas), strict=True)
        centred = self.family == "normal"
        arguments = dict[str, Any](intercept=centred, center_f=centred) | self.constraints | changes
        return GMLM(shape, reduced_shape, self.family, **arguments).double()

    def truth(self) -> GMLM:
        model = self.new_model()
        factors = zip([*model.betas, *model.omegas], [*self.betas, *self.omegas], strict=True)
        for parameter, value in factors:
            parameter.detach().copy_(value)
        return model.requires_grad_(False)

    def draw(self, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """x and y."""
        y = torch.empty(n, dtype=torch.float64)
        if self.family == "normal":
            y.normal_(generator=generator)
        else:
            y.uniform_(-1, 1, generator=generator)
        return self.sample(y, generator), y

    def sample(self, y: Tensor, generator: torch.Generator) -> Tensor:
        return self.truth().sample(self.basis(y), generator)

    def targets(self) -> dict[str, Tensor]:
        """The matrices whose span an estimate is compared with."""
        return {"B": self.truth().reduction_matrix()}


class Misspecified(Setting):
    """Setting 1e: neither the mean nor the covariance is a Kronecker product, and f is wrong.

    The paper's vec runs down columns, so its first four entries lie in x's first column.
    """

    def sample(self, y: Tensor, generator: torch.Generator) -> Tensor:
        f = torch.stack([torch.ones_like(y), y.sin(), y.cos(), y.sin() * y.cos()], dim=1)
        noise = y.new_empty(len(y), 25).normal_(generator=generator)
        vectors = f @ _eye(4, 25) + noise @ torch.linalg.cholesky(_decaying(25)).mT
        return vectors.reshape(-1, 5, 5).mT.contiguous()

    def targets(self) -> dict[str, Tensor]:
        """B is the mean's matrix. The sufficient reduction is Σ⁻¹B without f's constant entry."""
        sufficient = torch.linalg.solve(_decaying(25), _eye(25, 4))[:, 1:]
        row_major = torch.arange(25).view(5, 5).mT.flatten()
        return {"B": _eye(25, 4)[row_major], "sufficient": sufficient[row_major]}


def _eye(rows: int, columns: int) -> Tensor:
    return torch.eye(rows, columns, dtype=torch.float64)


def _matrix(*rows: Sequence[float]) -> Tensor:
    return torch.tensor(rows, dtype=torch.float64)


def _decaying(size: int) -> Tensor:
    index = torch.arange(size, dtype=torch.float64)
    return 0.5 ** (index[:, None] - index).abs()


def _rotation(y: Tensor) -> Tensor:
    sin, cos = (math.pi * y).sin(), (math.pi * y).cos()
    return torch.stack([sin, -cos, cos, sin], dim=1).reshape(-1, 2, 2)


_SIZES = (2, 3, 5)
_CUBIC = bases.Polynomial((2, 2, 2))
_DECAYING = [_decaying(size) for size in _SIZES]
_TRIDIAGONAL = [m.tril(1).triu(-1) for m in _DECAYING]
_ALTERNATING = [_matrix(*([(-1) ** row, -((-1) ** row)] for row in range(size))) for size in _SIZES]
_ONE_AXIS = [_eye(size, 1) for size in _SIZES]
_TWO_AXES = [_eye(size, 2) for size in _SIZES]
_COUPLINGS = [_matrix([0, -2], [-2, 0]), _TRIDIAGONAL[1]]
_RANK_ONE = {"beta_manifolds": manifolds.FixedRank(1)}
_BANDED = {"omega_manifolds": manifolds.Band(1)}

SETTINGS = {
    "1a": Setting("linear", "normal", lambda y: y.view(-1, 1, 1, 1), _ONE_AXIS, _DECAYING),
    "1b": Setting("cubic", "normal", _CUBIC, _TWO_AXES, _DECAYING),
    "1c": Setting("rank 1", "normal", _CUBIC, _ALTERNATING, _DECAYING, _RANK_ONE),
    "1d": Setting("tridiagonal Ω", "normal", _CUBIC, _TWO_AXES, _TRIDIAGONAL, _BANDED),
    "1e": Misspecified("misspecified", "normal", bases.Polynomial((2, 2)), [_eye(5, 2)] * 2, []),
    "2a": Setting("linear", "ising", lambda y: y.view(-1, 1, 1), _ONE_AXIS[:2], _COUPLINGS),
    "2b": Setting("base", "ising", _rotation, _TWO_AXES[:2], _COUPLINGS),
    "2c": Setting(
        "rank 1",
        "ising",
        _rotation,
        [_matrix([1, 0], [1, 0]), _matrix([0, 0], [1, -1], [0, 0])],
        _COUPLINGS,
        _RANK_ONE,
    ),
    "2d": Setting(
        "neighbours",
        "ising",
        _rotation,
        _TWO_AXES[:2],
        [_matrix([0, 0.5], [0.5, 0]), _matrix([0, 1, 0], [1, 0, 1], [0, 1, 0])],
        {"omega_manifolds": manifolds.Band(1, zero_diagonal=True)},
    ),
}
