"""Sets of matrices that the factors of a GMLM can be held to."""

from torch_gmlm.manifolds.base import Manifold
from torch_gmlm.manifolds.rank import Euclidean, FixedRank, FullRank
from torch_gmlm.manifolds.symmetric import Band, PositiveDefinite, ScaledIdentity, Symmetric

__all__ = [
    "Band",
    "Euclidean",
    "FixedRank",
    "FullRank",
    "Manifold",
    "PositiveDefinite",
    "ScaledIdentity",
    "Symmetric",
]
