"""Principal components, which ignore the response."""

import functools

import numpy as np
from sklearn.decomposition import PCA
from tensorly.decomposition import partial_tucker

from torch_gmlm.studies.rivals.base import Problem, mode_axes


def pca(problem: Problem) -> np.ndarray:
    flat = problem.x.reshape(len(problem.x), -1)
    return PCA(problem.dimension, svd_solver="full").fit(flat).components_.T


def hopca(problem: Problem) -> np.ndarray:
    """The Tucker decomposition over all modes but that of the samples."""
    modes = list(range(1, problem.x.ndim))
    (_, factors), _ = partial_tucker(problem.centred, list(problem.ranks), modes, tol=1e-7)
    return functools.reduce(np.kron, factors)


def two_directional_pca(problem: Problem) -> np.ndarray:
    """(2D)²PCA (Zhang and Zhou, 2005): the principal axes of the rows, and of the columns."""
    return functools.reduce(np.kron, mode_axes(problem.centred, problem.ranks))
