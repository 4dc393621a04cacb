"""What every reader gives: tasks, each of which parses a piece of a file into games."""

import itertools
import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Literal, NamedTuple

import chess
import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import literal
from torch_gmlm._support.text import MAX_LINE_BYTES, TOO_LONG
from torch_gmlm.chess.positions.boards import Score, Snapshot, defects, parse_fen, records_of
from torch_gmlm.chess.positions.records import RECORD

MAX_PLIES = 20_000
MAX_FAULTS_IN_A_ROW = 50_000

_MATE = re.compile(r"([+-]?)(?:#|M|mate(?: ?in)?) ?([+-]?)(\d{1,9})(?:\.0*)?", re.IGNORECASE)
_LARGEST_FLOAT32 = 3.4e38

Response = Literal["score", "result", "none"]
"""With "none", readers give every position, and its score means nothing."""


@dataclass(frozen=True)
class TableOptions:
    """What to read from a file of any format, and what the file may not say about itself."""

    unit: Literal["auto", "pawns", "centipawns"] = "auto"
    perspective: Literal["auto", "white", "side-to-move", "next-to-move"] = "auto"
    response: Response = "score"

    def per_pawn(self) -> int:
        """For a format that is in centipawns unless the user says otherwise."""
        return 1 if self.unit == "pawns" else 100


class UnknownFormatError(InputError):
    """A file holds no scored positions in any known form. In a folder, it is only skipped."""


class TooManyFaults(Exception):
    """A file is past `MAX_FAULTS_IN_A_ROW`."""


def limited(faults_in_a_row: int) -> int:
    """The same count, unless it is so large that the file is given up."""
    if faults_in_a_row > MAX_FAULTS_IN_A_ROW:
        limit = f"{MAX_FAULTS_IN_A_ROW:,} unreadable rows, games or scores on end"
        raise TooManyFaults(f"past the limit of {limit}, so it is not read further")
    return faults_in_a_row


class Rejected(Exception):
    """A game or a position cannot be used. `reason` is the name that it is counted under."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.is_unreadable = reason.startswith("unreadable")


class Fault(NamedTuple):
    """`game` and `line` count from 0, within the piece that was parsed."""

    game: int
    line: int
    reason: str
    message: str


@dataclass
class Games:
    """The scored positions of consecutive games, before any filter.

    The scores are as they were written, until `Conventions` converts them by their `notes`.
    `lengths` has an entry for every game that was met, which is 0 if it gave no position.
    `lines` is how far the piece advances the file's line count. `keys` has an entry for every
    game too, unless each key is that of the game's last record.
    """

    records: np.ndarray
    notes: np.ndarray
    lengths: np.ndarray
    faults: list[Fault]
    lines: int
    keys: np.ndarray | None = None

    def first(self, count: int) -> "Games":
        return replace(next(self.split([count])), lines=self.lines)

    def split(self, starts: Iterable[int]) -> Iterator["Games"]:
        """Cut before these games. The last part takes all the lines, so faults keep their own."""
        count, ends = len(self.lengths), np.append(0, self.lengths.cumsum())
        faults = sorted(self.faults, key=attrgetter("game"))
        places = [fault.game for fault in faults]
        for first, last in itertools.pairwise([0, *(int(k) for k in starts if k < count), count]):
            rows, games = slice(ends[first], ends[last]), slice(first, last)
            own = faults[bisect_left(places, first) : bisect_left(places, last)]
            yield Games(
                self.records[rows],
                self.notes[rows],
                self.lengths[games],
                [fault._replace(game=fault.game - first) for fault in own],
                self.lines * (last == count),
                None if self.keys is None else self.keys[games],
            )

    def drop(self, mask: np.ndarray, reason: str | None = None) -> None:
        """Take these records out. With a `reason`, they are counted, but not named."""
        if mask.any():
            games = self.lengths.cumsum().searchsorted(np.flatnonzero(mask), side="right")
            self.records, self.notes = self.records[~mask], self.notes[~mask]
            self.lengths = self.lengths - np.bincount(games, minlength=len(self.lengths))
            if reason:
                self.faults += [Fault(game, 0, reason, "") for game in games.tolist()]

    @classmethod
    def joined(cls, parts: Sequence["Games"]) -> "Games":
        if len(parts) == 1:
            return parts[0]
        faults, games, lines = [], 0, 0
        for part in parts:
            faults += [f._replace(game=games + f.game, line=lines + f.line) for f in part.faults]
            games, lines = games + len(part.lengths), lines + part.lines
        # NumPy copies plain bytes many times faster than fields.
        records = np.concatenate([part.records.view(np.uint8) for part in parts]).view(RECORD)
        notes = np.concatenate([part.notes for part in parts])
        lengths = np.concatenate([part.lengths for part in parts])
        return cls(records, notes, lengths, faults, lines)


Task = Callable[[], Games]


@dataclass
class GamesBuilder:
    snapshots: list[Snapshot] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)

    def add_game(
        self, snapshots: list[Snapshot], lost: Iterable[tuple[int, Rejected]] = ()
    ) -> None:
        """`lost` has the line and the fault of each position that the game lacks."""
        for line, rejected in lost:
            self.add_fault(line, rejected, "position")
        self.snapshots += snapshots
        self.lengths.append(len(snapshots))

    def skip_game(self, line: int, rejected: Rejected) -> None:
        self.add_fault(line, rejected, "game")
        self.add_game([])

    def add_fault(self, line: int, rejected: Rejected, lost: str) -> None:
        """Note a fault in the game that is added next; `lost` is what gets skipped for it."""
        message = f"{rejected}; the {lost} is skipped"
        self.faults.append(Fault(len(self.lengths), line, rejected.reason, message))

    def build(self, lines: int) -> Games:
        notes = np.array([snapshot.note for snapshot in self.snapshots], np.uint8)
        lengths = np.array(self.lengths, np.int64)
        return Games(records_of(self.snapshots), notes, lengths, self.faults, lines)


def check_length(line: str) -> None:
    if line.encode(errors="replace") == TOO_LONG:
        raise Rejected("too_long", f"past the limit of {MAX_LINE_BYTES >> 20} MiB a line")


def parse_score(text: str, per_pawn: int = 1) -> Score:
    """A number, in units of which `per_pawn` make a pawn, or a mate such as `#-3` or `+M5`."""
    if mate := _MATE.fullmatch(text):
        signs = mate[1] + mate[2]
        moves = int(mate[3]) or len(signs)
        return Score(-moves if "-" in signs else moves, is_mate=True)
    if (number := literal(text, allow_words=True)) is None:
        raise Rejected("unreadable_score", f"{text[:40]!r} is not a score")
    value = number / per_pawn
    if not abs(value) <= _LARGEST_FLOAT32:  # true of NaN too
        raise Rejected("score_not_finite", f"the score {text[:40]} is not finite")
    return Score(value)


def valid_board(fen: str) -> chess.Board:
    try:
        board = parse_fen(fen)
    except InputError as error:
        raise Rejected("unreadable_fen", str(error)) from None
    status = board.status()
    has_odd_rights = status == chess.STATUS_INVALID_CASTLING_RIGHTS
    if has_odd_rights and chess.Board(fen, chess960=True).is_valid():
        raise Rejected("other_variant", f"{fen} has the castling rights of Chess960")
    if status:
        raise Rejected("impossible_board", f"{fen} is impossible: {defects(status)}")
    return board
