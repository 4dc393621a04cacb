"""The games and positions of some stores that pass a filter. Records stay on disk until needed."""

import copy
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.data.store import Store
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.positions.records import RECORD

_SCAN_RECORDS = 2**20
_RAW = np.dtype((np.void, RECORD.itemsize))  # NumPy copies these faster than fields


class Sample(NamedTuple):
    """Records in memory, and for each the number of its game."""

    records: np.ndarray
    games: np.ndarray


class Overlap(NamedTuple):
    """How many games of a test set were found in the training data, and what is tested now."""

    games: int
    tested_on: Literal["others", "validation", "all"]


class Selection:
    """Without a filter, it holds all that the stores hold. It gives results as 1, 0 or −1."""

    scales: np.ndarray | None = None  # by which each store's scores are multiplied

    def __init__(self, stores: Sequence[Store], keep: PositionFilter | None = None) -> None:
        self.stores, self._keep = stores, keep
        self.overlap: Overlap | None = None
        if len({store.response for store in stores}) > 1:
            raise InputError("some of the stores hold scores and others results; use one kind")
        for store in stores:
            store.verify()
            if keep:
                store.filter.check_covers(keep, store.path)
        shards = [pair for store in stores for pair in zip(store.shards, store.games, strict=True)]
        self._offsets = np.cumsum([0, *(len(records) for records, _ in shards)])
        number = np.uint32 if self._offsets[-1] < 2**32 else np.int64
        needs_scan = keep is not None and any(store.filter != keep for store in stores)

        # Positions are numbered through all shards; with a scan, only those that pass are.
        passing, counts, keys = [], [], []
        for offset, (records, games) in zip(self._offsets, shards, strict=False):
            starts = np.concatenate([np.zeros(1, np.uint32), games["end"][:-1]])
            lengths = games["end"] - starts
            if keep and needs_scan:
                chunks = np.array_split(records, -(-len(records) // _SCAN_RECORDS))
                passes = np.concatenate([keep.passes(chunk) for chunk in chunks])
                lengths = np.add.reduceat(passes, starts, dtype=np.uint32)
                passing.append((np.flatnonzero(passes) + offset).astype(number))
            counts.append(lengths[lengths > 0])
            keys.append(games["key"][lengths > 0])
        self._passing = np.concatenate(passing) if needs_scan else None
        self._counts, self._keys = np.concatenate(counts), np.concatenate(keys)
        self._starts = self._counts.cumsum(dtype=number) - self._counts

    @property
    def response(self) -> str:
        return self.stores[0].response

    @property
    def games(self) -> int:
        return len(self._counts)

    @property
    def positions(self) -> int:
        return int(self._counts.sum())

    @property
    def keys(self) -> np.ndarray:
        """For each game, a hash of its last scored position, whatever the filter."""
        return self._keys

    @property
    def lengths(self) -> np.ndarray:
        """The number of positions in each game."""
        return self._counts

    @property
    def sources(self) -> np.ndarray:
        """For each game, the number of its store."""
        return self._source(self._starts if self._passing is None else self._passing[self._starts])

    def rescaled(self, scales: np.ndarray) -> "Selection":
        part = copy.copy(self)
        part.scales = scales
        return part

    def hashes(self, seed: int) -> np.ndarray:
        """A number for each game that looks random, but depends on the game and `seed` alone."""
        hashes = self._keys ^ np.random.SeedSequence(seed).generate_state(1)[0]
        for multiplier in (0x85EBCA6B, 0xC2B2AE35):
            hashes ^= hashes >> 16
            hashes *= np.uint32(multiplier)
        return hashes

    def subset(self, games: np.ndarray) -> "Selection":
        """`games` is a mask, or their numbers."""
        part = copy.copy(self)
        part._starts, part._counts = self._starts[games], self._counts[games]
        part._keys = self._keys[games]
        return part

    def at_most(self, max_positions: int) -> "Selection":
        """The games that `sample` takes."""
        if self.positions <= max_positions:
            return self
        drawn = np.random.default_rng(0).choice(self.games, min(self.games, max_positions), False)
        count = np.searchsorted(self._counts[drawn].cumsum(), max_positions, side="right")
        return self.subset(np.sort(drawn[: max(int(count), 1)]))

    def one_of_each(self, games: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """From each of these games, the record that lies this fraction of the way through it."""
        return self._fetch(self._starts[games] + (fractions * self._counts[games]).astype(np.int64))

    def sample(self, max_positions: int) -> Sample:
        """All positions, or those of as many random games as fit."""
        part = self.at_most(max_positions)
        counts = part._counts.astype(np.int64)
        numbers = np.repeat(part._starts - (counts.cumsum() - counts), counts)
        records = self._fetch(numbers + np.arange(len(numbers)))
        return Sample(records, np.repeat(np.arange(part.games), counts))

    def _source(self, numbers: np.ndarray) -> np.ndarray:
        ends = self._offsets[np.cumsum([len(store.shards) for store in self.stores])]
        return ends.searchsorted(numbers, side="right")

    def _fetch(self, numbers: np.ndarray) -> np.ndarray:
        if self._passing is not None:
            numbers = self._passing[numbers]
        shards = [shard.view(_RAW) for store in self.stores for shard in store.shards]
        if len(shards) == 1:
            raw = shards[0].take(numbers)
        else:
            raw = np.empty(len(numbers), _RAW)
            homes = np.searchsorted(self._offsets, numbers, side="right") - 1
            for home in np.unique(homes):
                here = homes == home
                raw[here] = shards[home].take(numbers[here] - self._offsets[home])
        records = centred(raw.view(RECORD), self.response)
        if self.scales is not None:
            records["score"] *= self.scales[self._source(numbers)]
        return self._keep.score_mates(records) if self._keep else records


def centred(records: np.ndarray, response: str) -> np.ndarray:
    """In place, a store's results as numbers that swapping the colours negates, like scores."""
    if response == "result":
        records["score"] = 2 * records["score"] - 1
    return records
