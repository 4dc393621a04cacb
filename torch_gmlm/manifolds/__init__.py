"""Sets of matrices that the factors of a GMLM can be held to.

The default is `Euclidean` for the factors of B. For those of Ω it is `PositiveDefinite` in the
normal family, and `Symmetric` in the Ising family. To define your own, subclass `Manifold`.

`FullRank`, `FixedRank`, `PositiveDefinite` and `ScaledIdentity` do not include their boundary, so a
nearest member may not exist. Projection keeps the singular values above a margin, which is 2e-5 of
the largest one in float32 and 4e-11 in float64.
"""

from torch_gmlm.manifolds.affine import Affine
from torch_gmlm.manifolds.autoregressive import ARPrecision, AutoRegressive
from torch_gmlm.manifolds.base import Manifold
from torch_gmlm.manifolds.kronecker import kronecker_dim
from torch_gmlm.manifolds.orthogonal import Orthogonal, SpecialOrthogonal, Sphere, Stiefel
from torch_gmlm.manifolds.rank import Euclidean, FixedRank, FullRank
from torch_gmlm.manifolds.symmetric import Band, PositiveDefinite, ScaledIdentity, Symmetric
from torch_gmlm.manifolds.toeplitz import Toeplitz

__all__ = [
    "ARPrecision",
    "Affine",
    "AutoRegressive",
    "Band",
    "Euclidean",
    "FixedRank",
    "FullRank",
    "Manifold",
    "Orthogonal",
    "PositiveDefinite",
    "ScaledIdentity",
    "SpecialOrthogonal",
    "Sphere",
    "Stiefel",
    "Symmetric",
    "Toeplitz",
    "kronecker_dim",
]
