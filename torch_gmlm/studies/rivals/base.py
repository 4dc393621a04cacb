"""The rivals' interface, and the array algebra that they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import tensorly
from tensorly.tenalg import multi_mode_dot


@dataclass(frozen=True)
class Problem:
    """`x` is (n, *shape). `f` is the basis of `y` that the GMLM gets, flattened to (n, q)."""

    x: np.ndarray
    y: np.ndarray
    f: np.ndarray
    ranks: Sequence[int]

    @property
    def centred(self) -> np.ndarray:
        return self.x - self.x.mean(0)

    @property
    def dimension(self) -> int:
        return int(np.prod(self.ranks))


Method = Callable[[Problem], np.ndarray]
"""Gives a matrix (p, d) that reduces the flattened x."""


def mode_covariance(x: np.ndarray, mode: int) -> np.ndarray:
    fibres = tensorly.unfold(x, mode + 1)
    return fibres @ fibres.T / fibres.shape[1]


def transform(x: np.ndarray, matrices: Sequence[np.ndarray], skip: int | None = None) -> np.ndarray:
    """Apply each matrix's transpose along its mode of the samples `x`."""
    return multi_mode_dot(x, matrices, range(1, len(matrices) + 1), skip, transpose=True)


def leading_axes(symmetric: np.ndarray, count: int) -> np.ndarray:
    return np.linalg.eigh(symmetric)[1][:, ::-1][:, :count]


def mode_axes(x: np.ndarray, ranks: Sequence[int]) -> list[np.ndarray]:
    """The principal axes of each mode on its own."""
    return [leading_axes(mode_covariance(x, mode), rank) for mode, rank in enumerate(ranks)]


def joint_axes(x: np.ndarray, ranks: Sequence[int]) -> list[np.ndarray]:
    """Axes for all modes that together keep the most of `x`, by alternating least squares."""
    axes, explained = mode_axes(x, ranks), 0.0
    for _ in range(200):
        for mode, rank in enumerate(ranks):
            axes[mode] = leading_axes(mode_covariance(transform(x, axes, mode), mode), rank)
        before, explained = explained, np.square(transform(x, axes)).sum()
        if explained - before <= 1e-10 * explained:
            break
    return axes


def inverse_root(covariance: np.ndarray) -> np.ndarray:
    """Of the pseudo-inverse, so that a constant channel does no harm."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-12 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T
