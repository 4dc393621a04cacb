"""CSV and TSV of FENs and scores. The layout is read off the first rows."""

import functools
import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.text import SEPARATORS, plain, split_cells, whole_lines
from torch_gmlm.chess.positions.boards import Score
from torch_gmlm.chess.readers import units
from torch_gmlm.chess.readers.base import Rejected, TableOptions, Task, check_length
from torch_gmlm.chess.readers.columns import BOARD, fen_columns, score_column, scored_fen_column
from torch_gmlm.chess.readers.rows import Row, read_rows, row_of

logger = logging.getLogger(__name__)

_LINES_LOOKED_AT = 20_000


def read_table(name: str, blocks: Iterable[bytes], options: TableOptions) -> Iterator[Task]:
    lines = map(plain, whole_lines(blocks))
    head = list(itertools.islice(lines, _LINES_LOOKED_AT))
    layout = _Layout.of(name, head, options)
    body = itertools.islice(enumerate(itertools.chain(head, lines)), layout.first_line, None)
    return read_rows(
        row_of(number, functools.partial(layout.row, number, line))
        for number, line in body
        if BOARD.search(line) or not layout.is_filler(line)
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # six words are a FEN alone, whose move number is no score
        return [line.strip()] if len(line.split()) == 6 else line.strip().rsplit(maxsplit=1)
    return [" ".join(cell.split()).strip("'") for cell in split_cells(line, delimiter)]


def _delimiter(line: str) -> str:
    """The first after the FEN, or else the last before it. A decimal comma is neither."""
    before, after = BOARD.split(line, maxsplit=1)
    return next((mark for mark in after.rstrip() + before[::-1] if mark in SEPARATORS), " ")


@dataclass(frozen=True)
class _Layout:
    first_line: int
    delimiter: str
    headings: list[str]
    """In lower case; all empty if the table has no header."""
    fen: int
    score: int
    unit: str
    groups_thousands: bool
    is_for_side_to_move: bool

    @classmethod
    def of(cls, name: str, head: Sequence[str], options: TableOptions) -> "_Layout":
        numbers = [number for number, line in enumerate(head) if BOARD.search(line)]
        delimiter = _delimiter(head[numbers[0]])
        rows = [_split(head[number], delimiter) for number in numbers]
        columns = list(itertools.zip_longest(*rows, fillvalue=""))
        fens = fen_columns(name, columns)

        first_line, headings = numbers[0], [""] * len(rows[0])
        for number in reversed(range(numbers[0])):
            cells = [cell.lower() for cell in _split(head[number], delimiter)]
            if any(map(units.is_score, cells)) and len(cells) == len(rows[0]):
                first_line = number  # a row whose FEN is bad
            elif sum(map(bool, cells)) > 1 and len(cells) > fens[0]:
                headings = cells
                break
        columns += [("",)] * (len(headings) - len(columns))
        fen = scored_fen_column(name, headings, fens)
        score = score_column(name, headings, columns, fen)

        unit = (
            options.unit
            if options.unit != "auto"
            else units.unit_of(headings[score], columns[score])
        )
        if unit is None:
            raise InputError(
                f"{name}: the unit is ambiguous for scores like {', '.join(columns[score][:4])}. "
                "Settle it with --unit pawns or --unit centipawns (data.unit in a config)"
            )
        column = repr(headings[score]) if headings[score] else score + 1
        logger.info("%s: reading column %s as %s, for %s", name, column, unit, options.perspective)
        is_grouped = unit == "centipawns" and units.groups_thousands(columns[score])
        for_mover = options.perspective == "side-to-move"
        return cls(first_line, delimiter, headings, fen, score, unit, is_grouped, for_mover)

    def is_filler(self, line: str) -> bool:
        """An empty row, a comment, or the header again in joined files."""
        cells = [cell.lower() for cell in _split(line, self.delimiter)]
        return not any(cells) or cells[0].startswith("#") or cells == self.headings

    def row(self, number: int, line: str) -> Row:
        check_length(line)
        cells = _split(line, self.delimiter)
        if any(cells[len(self.headings) :]):
            raise Rejected("unreadable_row", f"the row has more than {len(self.headings)} cells")
        cells += [""] * (len(self.headings) - len(cells))
        named = dict(zip(self.headings, cells, strict=False))
        depth = float(named["depth"]) if named.get("depth", "").isdecimal() else None
        fen, score = _whole_fen(cells[self.fen], named), self._score(cells[self.score], named)
        return Row(number, fen, score, depth=depth)

    def _score(self, cell: str, named: dict[str, str]) -> Score:
        """A mate may have a column of its own, or be marked in a column `type`."""
        mate = cell if named.get("type", "").lower() == "mate" else named.get("mate", "")
        if units.is_score(mate) and (moves := units.parse_cell(mate).value):
            return Score(moves, is_mate=True)
        return units.parse_cell(cell, self.unit, self.groups_thousands)


def _whole_fen(fen: str, named: dict[str, str]) -> str:
    """`torch-gmlm export` keeps the turn and the ply in columns of their own."""
    if " " in fen or "turn" not in named:
        return fen
    ply = named.get("ply", "")
    counters = f" 0 {int(ply) // 2 + 1}" if ply.isdecimal() and len(ply) < 6 else ""
    return f"{fen} {named['turn']} - -{counters}"
