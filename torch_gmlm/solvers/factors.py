"""What a solver is held to, and what it finds."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from torch_gmlm.manifolds import Manifold


@dataclass(frozen=True)
class Constraints:
    """The manifold of each factor."""

    betas: Sequence[Manifold]
    omegas: Sequence[Manifold]


@dataclass
class Estimate:
    """The factors of one Kronecker product for one group: (p_k, q_k) and (p_k, p_k)."""

    betas: list[Tensor]
    omegas: list[Tensor]
