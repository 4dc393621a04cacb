"""Finds the test games that also occur in other stores, whatever their order, filter or format.

A shared position proves little, since games share openings and bare endings. So a game counts as
repeated in these cases:

- a stored game has the same key, which stands for the last position, and holds all its positions;
- it has the same key and holds any of them, and `label` made one of the two stores. Their scores
  then differ, and so do the positions that passed the filter;
- a position that lies past any opening is stored with the same score. This finds a game that was
  cut short, or that comes as rows of a table.
"""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from torch_gmlm.chess.data.selection import Selection, centred
from torch_gmlm.chess.data.store import HASH_MULTIPLIER, Store, hashed
from torch_gmlm.chess.positions import records as rec

_PAST_OPENING_PLY = 60  # people replay memorised lines of over 50 plies
_PAST_OPENING_PIECES = 23  # at most, where the ply is unknown
_BEFORE_ENDING_PIECES = 10
_CHUNK = 2**17
_SIEVE_BITS = 22


def repeated_games(test: Selection, stores: Sequence[Store], *, is_part: bool) -> np.ndarray:
    """Mark the games of `test` that occur in `stores`. Memory grows with `test` alone.

    Args:
        test: the games to look for.
        stores: where to look. Their filters must cover that of `test`.
        is_part: whether `test` was split from these stores, so that its own games do not count.

    Returns:
        Booleans of shape (test.games,).
    """
    records, games = test.sample(test.positions)
    by_game, by_score = (_Wanted(marks) for marks in _marks(records, test.keys[games]))
    by_labelled = copy.deepcopy(by_game)
    for store, stored, keys in _candidates(stores, records):
        others = ~np.isin(keys, test.keys) if is_part else slice(None)
        game_marks, score_marks = _marks(stored[others], keys[others])
        is_labelled = any(one.engine for one in (store, *test.stores))
        (by_labelled if is_labelled else by_game).tick_off(game_marks)
        by_score.tick_off(score_marks)
    is_whole = np.bincount(games, ~by_game.found()) == 0
    is_telling = by_labelled.found() | (by_score.found() & _is_distinctive(records))
    return is_whole | (np.bincount(games, is_telling) > 0)


class _Wanted:
    """Some hashes, and which of them have been met."""

    def __init__(self, marks: np.ndarray) -> None:
        self._sorted, self._places = np.unique(marks, return_inverse=True)
        self._met = np.zeros(len(self._sorted), bool)

    def tick_off(self, marks: np.ndarray) -> None:
        places = self._sorted[:-1].searchsorted(marks)
        self._met[places[self._sorted[places] == marks]] = True

    def found(self) -> np.ndarray:
        return self._met[self._places]


def _candidates(
    stores: Sequence[Store], wanted: np.ndarray
) -> Iterator[tuple[Store, np.ndarray, np.ndarray]]:
    """The stored records whose occupied squares may be those of a wanted one, with their keys."""
    sieve = np.zeros(2**_SIEVE_BITS, bool)
    sieve[_slots(wanted)] = True
    for store in stores:
        paths = sorted(store.path.glob("shard-*.positions"))
        for path, games in zip(paths, store.games, strict=False):
            ends = np.ascontiguousarray(games["end"])
            for start in range(0, int(ends[-1]), _CHUNK):
                # Read and not mapped, since every mapped page would count as memory in use.
                records = np.fromfile(path, rec.RECORD, _CHUNK, offset=start * rec.RECORD.itemsize)
                hits = np.flatnonzero(sieve[_slots(records)]).astype(np.uint32)
                keys = games["key"][ends.searchsorted(start + hits, "right")]
                yield store, centred(records.take(hits), store.response), keys


def _slots(records: np.ndarray) -> np.ndarray:
    return (records["occupied"] * HASH_MULTIPLIER >> 64 - _SIEVE_BITS).astype(np.intp)


def _marks(records: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two hashes of each position: one with its game's key, and one with its score."""
    black = rec.has_flag(records, rec.BLACK_TO_MOVE)
    centipawns = np.rint(100 * records["score"].clip(-1e4, 1e4)).astype(np.int64)
    return hashed(records, black, keys), hashed(records, black, centipawns)


def _is_distinctive(records: np.ndarray) -> np.ndarray:
    pieces, ply = np.bitwise_count(records["occupied"]), records["ply"]
    is_late = np.where(
        ply == rec.UNKNOWN_PLY, pieces <= _PAST_OPENING_PIECES, ply >= _PAST_OPENING_PLY
    )
    return is_late & (pieces >= _BEFORE_ENDING_PIECES)
