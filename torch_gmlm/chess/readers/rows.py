"""A row is a position with its score. This turns rows into `Games`, whatever their format.

Neighbouring rows often come from one game, so runs of them stand in for games, and stay on one
side of a split. A run ends only where the next row cannot belong to the same game.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from torch_gmlm._support.text import count_lines
from torch_gmlm.chess.positions.boards import Score, Snapshot, snapshot
from torch_gmlm.chess.readers.base import Games, GamesBuilder, Rejected, Task, limited, valid_board
from torch_gmlm.chess.readers.conventions import notes

SHORTEST_RUN, LONGEST_RUN = 16, 2000
SQUARES_OF_TWO_MOVES = 8

_RUNS_PER_TASK = 64
_SPELLED_OUT = str.maketrans({str(count): "." * count for count in range(1, 9)})

_Item = TypeVar("_Item")


class Row(NamedTuple):
    """`line` counts from 0. `score` is why there is none, if the row cannot be used.

    The score is in pawns, or is a result from 0 to 1, and is from the side that it was written
    for. `note` says which side that usually is.
    """

    line: int
    fen: str
    score: Score | Rejected
    note: int = notes.ROW_FOR_WHITE
    depth: float | None = None


def bare_row(line: int, fen: str, depth: float | None = None) -> Row:
    """For a position that is wanted without its score."""
    return Row(line, fen, Score(0.0), notes.CERTAIN, depth)


RowReader = Callable[[bytes], Iterator[Row]]
"""From whole lines of text to their rows."""


class Syntax(NamedTuple):
    """By default, a row is a line that begins with its FEN, and all the rest of it matters."""

    delimiter: str = ""
    """Between cells or operations. If it is a newline, a row ends with a line `e`."""
    columns: int = 1
    fen: int = 0
    used: tuple[int, ...] = ()
    """The columns that bear on the score or the result."""
    depth: tuple[int, ...] = ()
    codes: tuple[str, ...] = ()
    """For rows of operations, the first word of each one that matters, in lower case."""
    stand_in: str = ""
    """The code of one that matters only if the FEN has no move number above 1."""

    @property
    def row_end(self) -> bytes:
        return b"\ne\n" if self.delimiter == "\n" else b"\n"


def row_of(line: int, read: Callable[[], Row]) -> Row:
    try:
        return read()
    except Rejected as rejected:
        return Row(line, "", rejected.with_traceback(None))


def each_row(
    read: Callable[[int, _Item], Row], items: Iterable[tuple[int, _Item]]
) -> Iterator[Row]:
    """`items` come with the numbers of their lines. One that `read` rejects becomes a bad row."""
    return (row_of(line, functools.partial(read, line, item)) for line, item in items)


def read_rows(rows: Iterable[Row]) -> Iterator[Task]:
    runs, first_line = _runs(_deepest(_until_hopeless(rows))), 0
    while batch := list(itertools.islice(runs, _RUNS_PER_TASK)):
        yield functools.partial(parse_runs, batch, first_line)
        first_line = batch[-1][-1].line + 1


def parse_text(text: bytes, read: RowReader) -> Games:
    """Parse with python-chess."""
    games = Games.joined([task() for task in read_rows(read(text))] or [parse_runs([])])
    games.lines = count_lines(text)
    return games


def _until_hopeless(rows: Iterable[Row]) -> Iterator[Row]:
    faults = 0
    for row in rows:
        is_unreadable = isinstance(row.score, Rejected) and row.score.is_unreadable
        faults = limited(faults + 1) if is_unreadable else 0
        yield row


def _deepest(rows: Iterable[Row]) -> Iterator[Row]:
    """Of one position's rows with a depth, the first of the deepest: the engine's best line."""
    for fen, same in itertools.groupby(rows, lambda row: row.depth is not None and row.fen):
        if fen:
            yield max(same, key=lambda row: row.depth or 0)
        else:
            yield from same


def _runs(rows: Iterable[Row]) -> Iterator[list[Row]]:
    run: list[Row] = []
    last_fen = ""
    for row in rows:
        is_break = len(run) >= SHORTEST_RUN and row.fen and not may_follow(last_fen, row.fen)
        if is_break or len(run) == LONGEST_RUN:
            yield run
            run = []
        run.append(row)
        last_fen = row.fen or last_fen
    if run:
        yield run


def may_follow(earlier: str, later: str) -> bool:
    """Nearly the same board, or one with no more pieces at no earlier move."""
    fields = [fen.split(" ") for fen in (earlier, later)]
    before, after = (parts[0].translate(_SPELLED_OUT) for parts in fields)
    if sum(map(operator.ne, before, after)) <= SQUARES_OF_TWO_MOVES:
        return True
    # Padded, the move numbers compare as text, whatever a bad row has in their place.
    first_move, second_move = ("".join(parts[5:6]).zfill(6) for parts in fields)
    return after.count(".") >= before.count(".") and second_move >= first_move


def parse_runs(runs: list[list[Row]], first_line: int = 0) -> Games:
    """Each run as a game."""
    builder = GamesBuilder()
    for run in runs:
        snapshots = []
        for row in run:
            try:
                snapshots.append(snapshot_of(row))
            except Rejected as rejected:
                builder.add_fault(row.line - first_line, rejected, "position")
        builder.add_game(snapshots)
    return builder.build(runs[-1][-1].line + 1 - first_line if runs else 0)


def snapshot_of(row: Row) -> Snapshot:
    if isinstance(row.score, Rejected):
        raise row.score
    board, fields = valid_board(row.fen), len(row.fen.split())
    if fields < 2:
        raise Rejected("unreadable_fen", f"{row.fen} has no side to move")
    note = notes.CERTAIN if row.score.is_mate and not row.score.value else row.note
    return snapshot(board, row.score, note, knows_ply=fields == 6)
