"""Local coordinates on the parameter manifold, and the information in them."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor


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

    def covariance(self, i: Tensor, j: Tensor, k: Tensor, m: Tensor) -> Tensor:
        """Between the entries [i, j] and [k, m] of Ω_k."""
        gram = self.gram
        paired = (gram[i, k] * gram[j, m] + gram[i, m] * gram[j, k]) / 2
        return (paired - gram[i, j] * gram[k, m] / self.size) / self.information


@dataclass(frozen=True)
class Information:
    """The Fisher information of a whole sample, with the intercept's coordinates last.

    The coordinates are weights on the directions in `beta_bases`, then on those in `omega_bases`.
    `profiled` counts parameters that are already maximised out.
    """

    matrix: Tensor
    beta_bases: Sequence[Tensor]
    omega_bases: Sequence[Tensor]
    remainders: dict[int, Remainder]
    profiled: int = 0
