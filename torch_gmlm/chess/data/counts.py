"""Filters the games that readers give, and keeps count of all that is kept and skipped."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.readers.base import Fault, Games

logger = logging.getLogger(__name__)

_FAULTS_NAMED = 10
_SIGN_SAMPLE = 20_000
_FORMATS_WITH_GAMES = ("pgn", "lichess-api")


@dataclass
class Counts:
    """Plain data, so that an interrupted preparation can save it and go on."""

    games: int = 0
    positions: int = 0
    skipped: dict[str, int] = field(default_factory=dict)
    without_ply: int = 0
    faults: int = 0
    sources: list[dict[str, Any]] = field(default_factory=list)

    def start_source(self, name: str, format_name: str) -> None:
        self.sources.append({"name": name, "format": format_name, "games_read": 0, "lines": 0})

    def add(
        self, games: Games, keep: PositionFilter, max_games: int | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The records that pass, and the length and key of each game that has some."""
        rec.mark_settled(games.records, games.lengths)
        failures = keep.failures(games.records)
        kept, ends = ~np.logical_or.reduce(list(failures.values())), games.lengths.cumsum()
        lengths = np.diff(np.flatnonzero(kept).searchsorted(ends), prepend=0)
        stored = np.flatnonzero(lengths)
        if max_games is not None and len(stored) >= max_games - self.games:
            stored = stored[: max_games - self.games]
            games = games.first(stored[-1] + 1)
            kept, failures = kept[: len(games.records)], keep.failures(games.records)

        self._count_skipped(games, failures)
        records = keep.score_mates(games.records.compress(kept))
        self.games += len(stored)
        self.positions += len(records)
        self.without_ply += int((records["ply"] == rec.UNKNOWN_PLY).sum())
        self.sources[-1]["games_read"] += len(games.lengths)
        self.sources[-1]["lines"] += games.lines
        return records, lengths[stored], _game_keys(games.records.take(ends[stored] - 1))

    def count(self, reason: str, amount: int | np.integer = 1) -> None:
        if amount:
            self.skipped[reason] = self.skipped.get(reason, 0) + int(amount)

    def _count_skipped(self, games: Games, failures: dict[str, np.ndarray]) -> None:
        unscored = games.lengths == 0
        for fault in games.faults:
            unscored[fault.game] = False
            self.count(fault.reason)
            self._name(fault)
        self.count("no_scores", unscored.sum())
        remaining = np.ones(len(games.records), bool)
        for reason, failed in failures.items():
            self.count(reason, np.count_nonzero(failed & remaining))
            remaining &= ~failed

    def _name(self, fault: Fault) -> None:
        self.faults += 1
        source = self.sources[-1]
        if self.faults <= _FAULTS_NAMED or fault.reason == "cut_off":
            place = f"{'row' if source['format'] == 'parquet' else 'line'} "
            place += str(source["lines"] + fault.line + 1)
            if source["format"] in _FORMATS_WITH_GAMES:
                place = f"game {source['games_read'] + fault.game + 1} ({place})"
            logger.warning("%s, %s: %s", source["name"], place, fault.message)
        elif self.faults == _FAULTS_NAMED + 1:
            logger.warning("further faults are counted, but not named")


def describe_counts(skipped: dict[str, int]) -> str:
    counts = sorted(skipped.items(), key=lambda item: -item[1])
    return ", ".join(f"{reason} {count:,}" for reason, count in counts) or "nothing"


def _game_keys(last: np.ndarray) -> np.ndarray:
    """From a game's last scored position, so that no filter and no file order changes its key."""
    words = last["pieces"].copy().view("<u8")
    mixed = last["occupied"].copy()
    for part in (words[:, 0], words[:, 1], last["ply"]):
        mixed = (mixed ^ mixed >> 31) * np.uint64(0x9E3779B97F4A7C15) + part
    return ((mixed * np.uint64(0xBF58476D1CE4E5B9)) >> 32).astype(np.uint32)


class ScoreCheck:
    """Looks at a file's first scores for a wrong unit or sign."""

    def __init__(self) -> None:
        self._records = np.empty(0, rec.RECORD)

    def add(self, records: np.ndarray) -> None:
        if room := _SIGN_SAMPLE - len(self._records):
            self._records = np.concatenate([self._records, records[:room]])

    def warn(self, name: str) -> None:
        records = self._records[~rec.has_flag(self._records, rec.MATE)]
        scores = records["score"][records["score"] != 0]
        if len(scores) >= 30 and (scores == scores.round()).all():
            logger.warning(
                "%s: every score is a whole number of pawns. If they are centipawns, pass --unit "
                "centipawns (data.unit); in PGN, what follows a comma is a depth",
                name,
            )
        lead = rec.material(rec.unpack(records))
        agreement = np.sign(lead) * np.sign(records["score"]) * (np.abs(lead) >= 2)
        black = rec.has_flag(records, rec.BLACK_TO_MOVE)
        for side, to_move in (("White", ~black), ("Black", black)):
            against, cast = (
                int((agreement[to_move] < 0).sum()),
                np.count_nonzero(agreement[to_move]),
            )
            # A few tactics run against material too, but then with either side to move.
            least = 50 if agreement[~to_move].sum() < 0 else 8
            if against >= max(least, 0.65 * cast):
                logger.warning(
                    "%s: with %s to move, the scores run against material in %d of %d unbalanced "
                    "positions, so their sign may be wrong. For a table, --perspective "
                    "(data.perspective) says whose side they are from",
                    *(name, side, against, cast),
                )
