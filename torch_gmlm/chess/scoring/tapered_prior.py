"""What tapered tables are taken to be where the games say little: a normal prior on their entries.

The weights are those of squared differences in log-odds, beside each position's squared error in
the expected score. They are fixed, so the prior fades as the games grow.
"""

import numpy as np
from scipy import linalg

_TEXTBOOK_VALUES = (1.0, 3.0, 3.0, 5.0, 9.0, 0.0)
_SLOPE = 0.6  # between neighbouring squares
_BEND = 12.0  # second differences along ranks and files
_ASYMMETRY = 24.0  # between a square and its mirror image on the other wing
_BETWEEN_PHASES = 0.3  # between the two tables, apart from their levels
_LEVEL = 0.05  # between a table's mean and the textbook's value


def mean() -> np.ndarray:
    """In pawns, of shape (2, 6, 8, 8)."""
    return np.broadcast_to(np.reshape(_TEXTBOOK_VALUES, (6, 1, 1)), (2, 6, 8, 8))


def precision() -> np.ndarray:
    """Of the flattened tables, so of shape (768, 768)."""
    # A pawn stands on six ranks. Its other entries are tied to nothing, and stay at the mean.
    unused, piece = np.eye(8), _of_one_table(8)
    within = linalg.block_diag(unused, _of_one_table(6), unused, *[piece] * 5)
    patterns = linalg.block_diag(unused, _centring(48), unused, *[_centring(64)] * 5)
    return np.kron(np.eye(2), within) + _BETWEEN_PHASES * np.kron(_roughness(2, 1), patterns)


def _of_one_table(ranks: int) -> np.ndarray:
    along_file, along_rank = (
        _SLOPE * _roughness(size, 1) + _BEND * _roughness(size, 2) for size in (ranks, 8)
    )
    wings = _ASYMMETRY * (np.eye(8) - np.eye(8)[::-1])
    level = _LEVEL / (8 * ranks) ** 2
    return np.kron(along_file, np.eye(8)) + np.kron(np.eye(ranks), along_rank + wings) + level


def _roughness(size: int, order: int) -> np.ndarray:
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences


def _centring(size: int) -> np.ndarray:
    return np.eye(size) - 1 / size
