"""Multiway generalized canonical correlation analysis (Gloaguen et al., 2022), for two blocks."""

import functools

import numpy as np

from torch_gmlm.studies.rivals.base import (
    Problem,
    inverse_root,
    joint_axes,
    mode_covariance,
    transform,
)


def mgcca(problem: Problem, tau: float = 1.0) -> np.ndarray:
    """Each component has rank-one weights on x, and the largest covariance with one of f.

    Weights have unit length under τI + (1 − τ)Σ, taken mode by mode: τ = 1 maximises covariance
    and τ = 0 correlation. x is deflated by each component. Mode k then keeps the span of its
    first `ranks[k]` weights, which gives the method the true Kronecker structure.
    """

    def metric(covariance: np.ndarray) -> np.ndarray:
        scale = covariance.trace() / len(covariance)
        return inverse_root(tau * np.eye(len(covariance)) + (1 - tau) * covariance / scale)

    f = problem.f - problem.f.mean(0)
    f = f / np.where(f.std(0) > 0, f.std(0), 1)
    roots = [metric(mode_covariance(problem.centred, k)) for k in range(len(problem.ranks))]
    x, f = transform(problem.centred, roots), f @ metric(f.T @ f)
    components = []
    for _ in range(max(problem.ranks)):
        components.append(joint_axes(np.tensordot(f, x, (0, 0)), [1] * len(roots)))
        scores = transform(x, components[-1]).ravel()
        x = x - np.multiply.outer(scores, np.tensordot(scores, x, 1)) / (scores @ scores)
    by_mode = zip(roots, zip(*components, strict=True), problem.ranks, strict=True)
    return functools.reduce(np.kron, [root @ np.hstack(w[:rank]) for root, w, rank in by_mode])
