"""Sliced inverse regression for tensors."""

import functools

import numpy as np

from torch_gmlm.bases import Slices
from torch_gmlm.studies.rivals.base import (
    Problem,
    inverse_root,
    joint_axes,
    mode_axes,
    mode_covariance,
    transform,
)

SLICES = 10


def _weighted_slice_means(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each slice's mean times the root of its share of the samples."""
    others = Slices(SLICES)(y.astype(float)).numpy()
    members = np.column_stack([1 - others.sum(1), others])
    return np.tensordot(members / np.sqrt(members.sum(0) * len(y)), x, (0, 0))


def tsir(problem: Problem) -> np.ndarray:
    """Tensor SIR (Ding and Cook, 2015).

    The slice means are projected on Γ_k in each mode, by alternating least squares. The
    reduction is O_k⁻¹ Γ_k, with O_k the covariance of x along that mode.
    """
    x = problem.centred
    axes = joint_axes(_weighted_slice_means(x, problem.y), problem.ranks)
    inverses = [np.linalg.pinv(mode_covariance(x, k), hermitian=True) for k in range(len(axes))]
    return functools.reduce(np.kron, map(np.matmul, inverses, axes))


def lsir(problem: Problem) -> np.ndarray:
    """Longitudinal SIR (Pfeiffer, Forzani and Bura, 2012).

    x is standardised by its Kronecker covariance, and each mode keeps the principal axes of the
    slice means.
    """
    x = problem.centred
    roots = [inverse_root(mode_covariance(x, mode)) for mode in range(x.ndim - 1)]
    means = transform(_weighted_slice_means(x, problem.y), roots)
    return functools.reduce(np.kron, map(np.matmul, roots, mode_axes(means, problem.ranks)))
