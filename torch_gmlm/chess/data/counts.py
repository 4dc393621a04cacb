"""Filters the games that readers give, and keeps count of all that is kept and skipped."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torch_gmlm.chess.data.store import game_keys
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.readers.base import Fault, Games, limited

logger = logging.getLogger(__name__)

_FAULTS_NAMED = 10
_LOST_VALUES = ("unreadable_score", "unreadable_result", "score_not_finite", "stray_number")
_PLACES = {
    **dict.fromkeys(("pgn", "lichess-api"), "game {game} (line {line})"),
    "table-of-games": "game {game}",
    "parquet": "row {line}",
}


@dataclass
class Counts:
    """Plain data, so that an interrupted preparation can save it and go on."""

    games: int = 0
    positions: int = 0
    skipped: dict[str, int] = field(default_factory=dict)
    without_ply: int = 0
    faults: int = 0
    faults_in_a_row: int = 0
    sources: list[dict[str, Any]] = field(default_factory=list)

    def start_source(self, name: str, format_name: str) -> None:
        self.sources.append({"name": name, "format": format_name, "games_read": 0, "lines": 0})
        self.sources[-1] |= {"values_read": 0, "values_lost": 0}
        self.faults_in_a_row = 0

    def add(
        self, games: Games, keep: PositionFilter, max_games: int | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The records that pass, and the length and key of each game that has some."""
        rec.mark_settled(games.records, games.lengths)
        failures = _failures(games, keep)
        kept, ends = ~np.logical_or.reduce(list(failures.values())), games.lengths.cumsum()
        lengths = np.diff(np.flatnonzero(kept).searchsorted(ends), prepend=0)
        stored = np.flatnonzero(lengths)
        if max_games is not None and len(stored) >= max_games - self.games:
            stored = stored[: max_games - self.games]
            games = games.first(stored[-1] + 1)
            kept, failures = kept[: len(games.records)], _failures(games, keep)

        self._count_skipped(games, failures)
        records = keep.score_mates(games.records.compress(kept))
        self.games += len(stored)
        self.positions += len(records)
        self.without_ply += int((records["ply"] == rec.UNKNOWN_PLY).sum())
        self.sources[-1]["games_read"] += len(games.lengths)
        self.sources[-1]["lines"] += games.lines
        self.sources[-1]["values_read"] += len(games.records)
        unreadable = sum(fault.reason.startswith("unreadable") for fault in games.faults)
        in_a_row = 0 if len(games.records) else self.faults_in_a_row + unreadable
        self.faults_in_a_row = limited(in_a_row)
        if games.keys is not None:
            return records, lengths[stored], games.keys[stored]
        return records, lengths[stored], game_keys(games.records.take(ends[stored] - 1))

    def count(self, reason: str, amount: int | np.integer = 1) -> None:
        if amount:
            self.skipped[reason] = self.skipped.get(reason, 0) + int(amount)

    def _count_skipped(self, games: Games, failures: dict[str, np.ndarray]) -> None:
        unscored = games.lengths == 0
        for fault in games.faults:
            unscored[fault.game] = False
            self.count(fault.reason)
            self.sources[-1]["values_lost"] += fault.reason in _LOST_VALUES
            if fault.message:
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
            line, game = source["lines"] + fault.line + 1, source["games_read"] + fault.game + 1
            place = _PLACES.get(source["format"], "line {line}").format(line=line, game=game)
            logger.warning("%s, %s: %s", source["name"], place, fault.message)
        elif self.faults == _FAULTS_NAMED + 1:
            logger.warning("further faults are counted, but not named")


def _failures(games: Games, keep: PositionFilter) -> dict[str, np.ndarray]:
    """A position that passes the filter lacks a score only if an engine found it in check."""
    return keep.failures(games.records) | {"in_check": np.isnan(games.records["score"])}


def describe_counts(skipped: dict[str, int]) -> str:
    counts = sorted(skipped.items(), key=lambda item: -item[1])
    return ", ".join(f"{reason} {count:,}" for reason, count in counts) or "nothing"
