"""Kronecker products of manifolds."""

import warnings
from collections.abc import Sequence

from torch_gmlm._support.errors import InputError, ManifoldWarning
from torch_gmlm.manifolds.base import Manifold


def kronecker_dim(manifolds: Sequence[Manifold], shapes: Sequence[Sequence[int]]) -> int:
    """Count the free parameters of a Kronecker product with one factor from each manifold.

    A cone is a set that holds every positive multiple of its members. Cones can pass a scale among
    themselves without changing the product, so all but one of them lose a dimension.

    Args:
        manifolds: the manifold of each factor.
        shapes: the size of each factor, (p_k, q_k).

    Returns:
        The dimension of the set of products.

    Warns:
        ManifoldWarning: if the paper's theorem does not show that the products form a manifold.

    Example:
        >>> from torch_gmlm.manifolds import Euclidean, kronecker_dim
        >>> kronecker_dim([Euclidean(), Euclidean()], [(4, 1), (5, 2)])  # 4 + 10 − 1
        13
    """
    if len(manifolds) != len(shapes):
        raise InputError(f"there are {len(manifolds)} manifolds, but {len(shapes)} shapes")
    check_product(manifolds)
    cones = sum(manifold.is_cone for manifold in manifolds)
    return sum(m.dim(shape) for m, shape in zip(manifolds, shapes, strict=True)) - max(cones - 1, 0)


def check_product(manifolds: Sequence[Manifold], stacklevel: int = 3) -> None:
    """A spherical factor goes with any other, and a cone with any other cone."""
    rest = [manifold for manifold in manifolds if not manifold.is_spherical]
    if len(rest) > 1 and not all(manifold.is_cone for manifold in rest):
        warnings.warn(
            f"the Kronecker product of {', '.join(map(repr, rest))} meets neither the cone nor the "
            "sphere condition, so the paper's asymptotic theory may not hold for it",
            ManifoldWarning,
            stacklevel=stacklevel,
        )
