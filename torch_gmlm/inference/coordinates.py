"""Local coordinates on the parameter manifold, and the information in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

Product = Callable[[Tensor, Tensor], Tensor]
"""Inner products of two sets of rows: of all pairs for a covariance, row by row for variances."""


@dataclass(frozen=True)
class Remainder:
    """Directions of a normal Ω_k that no other parameter interacts with, kept in closed form.

    In them, Ω_k varies as `spread` S `spread`ᵀ for a traceless symmetric S of `size` rows, whose
    information is `information` times the identity. `gram` is `spread` `spread`ᵀ.
    """

    gram: Tensor
    size: int
    information: float

    @property
    def dim(self) -> int:
        return self.size * (self.size + 1) // 2 - 1

    def moments(self, left: Tensor, right: Tensor, product: Product) -> Tensor:
        """Of the errors of leftᵀ Ω_k right, for rows `left` and `right` of shape (m, p_k)."""
        of_left, of_right = left @ self.gram, right @ self.gram
        straight = product(of_left, left) * product(of_right, right)
        crossed = product(of_left, right) * product(of_right, left)
        traces = (of_left * right).sum(1, keepdim=True)
        return ((straight + crossed) / 2 - product(traces, traces) / self.size) / self.information

    def influence(self, left: Tensor, right: Tensor, fibres: Tensor, squares: Tensor) -> Tensor:
        """Each sample's part (m, n) in those errors. `Sandwich` describes the other arguments."""
        scatter = torch.einsum("nmf,nmf->mn", left @ fibres, right @ fibres)
        traces = (left @ self.gram * right).sum(1).outer(squares) / self.size
        return (traces - scatter) / (2 * self.information)


@dataclass(frozen=True)
class Sandwich:
    """What each of n samples adds to the estimates, whatever the distribution of the residuals.

    `scores` (n, coordinates) are the gradients of the log-densities. `of_mean` (n, p) is Ω times
    each residual, over n. For each `Remainder`, `remainders` has the whitened residuals in its
    space: their fibres (n, p_k, p / p_k) times its `spread`, and their sums of squares (n,).
    """

    scores: Tensor
    of_mean: Tensor
    remainders: dict[int, tuple[Tensor, Tensor]]


@dataclass(frozen=True)
class Information:
    """The Fisher information of a whole sample, with an Ising model's Γ and intercept last.

    The coordinates are weights on the directions in `beta_bases`, then on those in `omega_bases`.
    `profiled` counts parameters that are already maximised out.
    """

    matrix: Tensor
    beta_bases: Sequence[Tensor]
    omega_bases: Sequence[Tensor]
    remainders: dict[int, Remainder]
    profiled: int = 0
    sandwich: Sandwich | None = None
