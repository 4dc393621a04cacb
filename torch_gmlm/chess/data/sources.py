"""Stores of different sizes and origins in one run: how each counts, and which sets the scale."""

import numpy as np

from torch_gmlm.chess.data.selection import Sample, Selection


def sizes(games: Selection) -> np.ndarray:
    """The number of positions from each store."""
    return np.bincount(games.sources, games.lengths, len(games.stores)).astype(np.int64)


def repeats(games: Selection, balance: float) -> np.ndarray:
    """A position of a store that is k times smaller than the largest counts k^`balance` times."""
    counts = sizes(games).clip(min=1)
    return ((counts.max() / counts) ** balance).round().astype(np.int64)


def reference(games: Selection) -> int:
    """The largest store whose games came with their scores, or else the largest of all."""
    counts = sizes(games)
    return max(
        range(len(counts)),
        key=lambda k: (bool(counts[k]) and not games.stores[k].engine, counts[k]),
    )


def by_store(games: Selection) -> dict[int, Selection]:
    """Those that have any game."""
    sources = games.sources
    return {int(k): games.subset(sources == k) for k in np.unique(sources)}


def balanced_sample(games: Selection, balance: float, max_positions: int) -> Sample:
    """Whole games, of which a small store gives more than its share, but none twice."""
    if not balance:
        return games.sample(max_positions)
    shares = sizes(games) * repeats(games, balance)
    parts = [
        part.sample(max(int(max_positions * shares[k] / shares.sum()), 1))
        for k, part in by_store(games).items()
    ]
    firsts = np.cumsum([0, *(part.games[-1] + 1 for part in parts)])
    numbers = [part.games + first for part, first in zip(parts, firsts, strict=False)]
    return Sample(np.concatenate([part.records for part in parts]), np.concatenate(numbers))
