"""Decides each game's unit and side, and turns what was written into pawns for White.

Readers leave `notes` beside each score, from which `sides` weighs the evidence. `units` and
`results` know how tables spell scores and results.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.readers.base import Games, TableOptions
from torch_gmlm.chess.readers.conventions import notes, sides, units
from torch_gmlm.chess.readers.conventions.sides import Scores

_MANY_PAWNS = 10
_FEWEST_COUNTS = 3
_LONG_GAME, _MANY_GAMES = 10, 100


@dataclass
class Conventions:
    """What one file has shown so far. `decided` counts its games by side and by unit."""

    options: TableOptions
    votes: Counter[str] = field(default_factory=Counter)
    decided: Counter[str] = field(default_factory=Counter)

    def apply(self, games: Games) -> None:
        """Convert the scores in place, and take out the numbers that are none."""
        if not len(games.records):
            return
        pending = self._without_plain_games(games)
        if pending is None:
            _drop_non_scores(games)
            pending = np.flatnonzero(games.lengths)
        spellings = games.notes & notes.SPELLING
        if len(pending) == np.count_nonzero(games.lengths) and _are_alike(spellings):
            groups = 2 * np.arange(len(pending)) + (spellings[0] == notes.COMMAND)
            groups = groups.repeat(games.lengths[pending])
            self._convert(Scores(games.records, games.notes.copy(), groups, 2 * len(pending)))
        else:
            self._convert_in_groups(games, pending)

    def _convert_in_groups(self, games: Games, pending: np.ndarray) -> None:
        lengths = games.lengths[pending]
        shifts = games.lengths.cumsum()[pending] - lengths.cumsum()
        places = np.repeat(shifts, lengths) + np.arange(lengths.sum())
        noted = games.notes[places]
        # A game may have [%eval] from an analysis beside the comments of its players.
        spellings = noted & notes.SPELLING
        groups = 2 * np.repeat(np.arange(len(pending)), lengths) + (spellings == notes.COMMAND)
        is_open = spellings != notes.CERTAIN
        open_games = np.count_nonzero(np.diff(groups[is_open] >> 1, prepend=-1))
        self.decided["white"] += len(pending) - int(open_games)
        order = np.flatnonzero(is_open)[groups[is_open].argsort(kind="stable")]
        if len(order):
            places, size = places[order], 2 * len(pending)
            scores = Scores(games.records.take(places), noted[order], groups[order], size)
            self._convert(scores)
            for name in ("score", "flags"):
                games.records[name][places] = scores.records[name]

    def _without_plain_games(self, games: Games) -> np.ndarray | None:
        """A shortcut for lichess: the games that need a closer look, or None if all do."""
        spelled = games.notes & (1 << notes.RESULT_SHIFT) - 1
        is_for_white = self.options.perspective in ("auto", "white")
        if self.options.unit == "centipawns" or not is_for_white or spelled.max() > notes.COMMAND:
            return None
        scored = np.flatnonzero(games.lengths)
        if not spelled.any():  # results
            self.decided["white"] += len(scored)
            return scored[:0]
        if self.votes["sure command mover"]:
            return scored
        lengths = games.lengths[scored]
        ends, values, plies = lengths.cumsum(), games.records["score"], games.records["ply"]
        is_whole = plies[ends - 1] - plies[ends - lengths] < 1.5 * lengths
        signs = values < 0
        changes = np.diff(np.flatnonzero(signs[1:] != signs[:-1]).searchsorted(ends - 1), prepend=0)
        telling = lengths - np.diff(np.flatnonzero(values == 0).searchsorted(ends), prepend=0)
        is_plain = is_whole & (telling >= _LONG_GAME) & (3 * changes < telling)
        may_be_mixed = ((telling >= _LONG_GAME) & (4 * changes > 3 * telling)).any()
        if self.votes["sure command white"] + is_plain.sum() > _MANY_GAMES and not may_be_mixed:
            # Against so many, only a long game that alternates could prove to be otherwise.
            is_plain |= is_whole & ((telling < _LONG_GAME) | (2 * changes < telling))
        count = int(is_plain.sum())
        self.votes.update({"sure command white": count, "pawns": count})
        self.decided.update(white=count, pawns=count)
        return scored[~is_plain]

    def _convert(self, scores: Scores) -> None:
        values = scores.records["score"]
        are_rows = (scores.notes[0] & notes.SPELLING) >= notes.ROW_FOR_WHITE
        if self.options.response == "result":
            written = values.copy()
            values[:] = 4 * values - 2  # so that a win is a clear lead
            values[:] = np.where(self._are_reversed(scores, are_rows), 1 - written, written)
            return
        if not are_rows:
            self._to_pawns(scores)
        in_centipawns = scores.total(scores.notes & notes.CENTIPAWNS) > 0
        self._count(scores, centipawns=in_centipawns, pawns=~in_centipawns)
        signs = 1 - 2 * self._are_reversed(scores, are_rows).view(np.int8)
        values[:] = signs * values + 0.0  # −0.0 becomes 0.0

    def _to_pawns(self, scores: Scores) -> None:
        values, is_mate = scores.records["score"], rec.has_flag(scores.records, rec.MATE)
        in_centipawns = self._are_centipawns(scores, is_mate) & ~is_mate
        values[in_centipawns] = values[in_centipawns].astype(float) / 100
        scores.notes[:] &= ~np.uint8(notes.CENTIPAWNS)
        scores.notes[in_centipawns] |= notes.CENTIPAWNS
        may_be_mate = in_centipawns | (scores.notes & notes.SPELLING != notes.COMMAND)
        mates = may_be_mate & (np.abs(values) >= units.MATE_PAWNS)
        scores.records["flags"][mates] |= rec.MATE
        values[mates] = np.sign(values[mates])

    def _are_centipawns(self, scores: Scores, is_mate: np.ndarray) -> np.ndarray:
        sizes = np.abs(scores.records["score"]) * ~is_mate
        is_whole, is_marked = (scores.notes & bit != 0 for bit in (notes.WHOLE, notes.CENTIPAWNS))
        if self.options.unit == "pawns":
            return np.zeros(len(sizes), bool)
        if self.options.unit == "centipawns":
            # A game of small fractions is in pawns, so that the option suits a mixed file.
            has_fractions = scores.total(sizes % 1 != 0) > 0
            is_large = 2 * scores.total(sizes >= _MANY_PAWNS) > scores.total(sizes > 0)
            return (is_large | ~has_fractions)[scores.groups] | is_marked
        wholes = scores.total(is_whole & (sizes > 0))
        decimals = scores.total(~(is_whole | is_marked | is_mate))
        is_large = 4 * scores.total(is_whole & (sizes >= _MANY_PAWNS)) >= np.maximum(wholes, 1)
        is_sure = (is_large & (wholes > decimals)) | (scores.total(is_marked) > decimals)
        self.votes.update(centipawns=int(is_sure.sum()), pawns=int((decimals > 0).sum()))
        is_open = ~is_sure & (wholes > 0) & (decimals == 0)
        file_has = self.votes["centipawns"] > 0, self.votes["pawns"] > 0
        only_counts = scores.total(scores.notes & notes.SPELLING != notes.COUNT) == 0
        self._count(scores, unit_in_doubt=is_open & (file_has[0] == file_has[1]) | only_counts)
        return (is_sure | is_open & file_has[0])[scores.groups] & is_whole | is_marked

    def _are_reversed(self, scores: Scores, are_rows: bool) -> np.ndarray:
        given, black = self.options.perspective, scores.black()
        if given == "auto":
            decide = sides.of_rows if are_rows else sides.of_games
            alternates, is_doubtful = decide(scores, self.votes)
        else:
            alternates = np.full(scores.size, given != "white")
            is_doubtful = np.zeros(scores.size, bool)
        is_next: bool | None = are_rows or given == "next-to-move"
        if given == "auto" and not are_rows:
            ends = scores.last().where(alternates[scores.counts() > 0])
            ends.records["score"][~ends.black()] *= -1
            is_next = sides.favour_the_next_to_move(ends, self.votes)
            is_doubtful |= alternates & (is_next is None)
        other = "next-to-move" if is_next and not are_rows else "side-to-move"
        self._count(scores, white=~alternates, side_in_doubt=is_doubtful, **{other: alternates})
        return alternates[scores.groups] & (black == bool(is_next))

    def _count(self, scores: Scores, **masks: np.ndarray) -> None:
        exists = scores.counts() > 0
        for name, mask in masks.items():
            self.decided[name] += int((mask & exists).reshape(-1, 2).any(1).sum())


def _are_alike(spellings: np.ndarray) -> bool:
    """Then the records need no sorting, and can be converted where they lie."""
    return bool(len(spellings)) and notes.CERTAIN != spellings.min() == spellings.max()


def _drop_non_scores(games: Games) -> None:
    spellings = games.notes & notes.SPELLING
    is_count = spellings == notes.COUNT
    if is_count.any():
        numbers = np.repeat(np.arange(len(games.lengths)), games.lengths)
        is_bare = is_count | (spellings == notes.BARE)
        is_other = ~is_bare & (spellings != notes.CERTAIN)
        is_alone = np.bincount(numbers, is_bare) < _FEWEST_COUNTS
        is_stray = is_alone | (np.bincount(numbers, is_other) > 0)
        games.drop(is_count & is_stray[numbers], "stray_number")
    games.drop(games.notes & notes.SPELLING == notes.BOOK, "book_move")
