"""From the cells of a table's row to a position, be the table text, JSON or Parquet."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.positions.boards import Score
from torch_gmlm.chess.readers import columns as find
from torch_gmlm.chess.readers import notes, results, units
from torch_gmlm.chess.readers.base import Rejected, TableOptions, UnknownFormatError
from torch_gmlm.chess.readers.columns import Columns
from torch_gmlm.chess.readers.rows import Row
from torch_gmlm.chess.readers.syntax import Syntax

logger = logging.getLogger(__name__)

MAX_COLUMNS = 2000

_ROWS_LOOKED_AT, _CHARACTERS_LOOKED_AT = 20_000, 2**23
_LONGEST_FEN = 200
_FEWEST_RESULTS = 8


def first_lines(lines: Iterator[str]) -> list[str]:
    """Those that a layout is read off."""
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) == _ROWS_LOOKED_AT or size > _CHARACTERS_LOOKED_AT:
            break
    return head


@dataclass(frozen=True)
class Layout:
    headings: list[str]
    """In lower case; all empty if the table has no header."""
    fen: int
    result: tuple[int, ...]
    """One column, or those of wins, draws and losses, or none."""
    scale: results.Scale
    score: int | None = None
    """None if the results are wanted."""
    unit: str = "pawns"
    groups_thousands: bool = False
    spelling: int = notes.ROW_FOR_WHITE
    """That of the scores, which says whose side they are usually from."""

    @classmethod
    def of(
        cls,
        name: str,
        headings: list[str],
        columns: Columns,
        options: TableOptions,
        spelling: int = notes.ROW_FOR_WHITE,
    ) -> "Layout":
        fen = find.scored_fen_column(name, headings, find.fen_columns(name, columns))
        by_result = options.response == "result"
        result, scale = find.result_columns(name, headings, columns, fen, by_result)
        if by_result:
            if not result:
                raise UnknownFormatError(
                    f"{name}: no column holds results; if one does, call it `result` in a header"
                )
            logger.info("%s: reading %s as results", name, _described(headings, result))
            return cls(headings, fen, result, scale)
        score = _score_column(name, headings, columns, fen, result, options)
        unit = unit_of_column(name, headings[score], columns[score], options)
        logger.info("%s: reading %s as %s", name, _described(headings, [score]), unit)
        is_grouped = unit == "centipawns" and units.groups_thousands(columns[score])
        result = () if score in result else result
        return cls(headings, fen, result, scale, score, unit, is_grouped, spelling)

    def row(self, number: int, cells: list[str]) -> Row:
        if any(cells[len(self.headings) :]):
            raise Rejected("unreadable_row", f"the row has more than {len(self.headings)} cells")
        cells += [""] * (len(self.headings) - len(cells))
        named = dict(zip(self.headings, cells, strict=False))
        fen = _whole_fen(cells[self.fen][:_LONGEST_FEN], named)
        if "/" not in fen:
            raise Rejected("unreadable_fen", f"{fen[:100]!r} is not a FEN")
        result = " ".join(cells[column] for column in self.result)
        if self.score is None:
            return result_row(number, fen, result, self.scale)
        depth = float(named["depth"]) if named.get("depth", "").isdecimal() else None
        note = self.spelling | notes.CENTIPAWNS * (self.unit == "centipawns")
        if result:
            note |= notes.of_result(results.result_or_none(result, self.scale))
        return Row(number, fen, self._score(cells[self.score], named), note, depth)

    def syntax(self, delimiter: str) -> Syntax:
        """It must name every column that `row` reads beside a whole FEN."""
        named = {heading: column for column, heading in enumerate(self.headings)}
        used, depth = self.result, list[int]()
        if self.score is not None:
            used += (self.score, *(named[name] for name in ("type", "mate") if name in named))
            depth += [named["depth"]] if "depth" in named else []
        return Syntax(delimiter, len(self.headings), self.fen, used, tuple(depth))

    def _score(self, cell: str, named: dict[str, str]) -> Score:
        """A mate may have a column of its own, or be marked in a column `type`."""
        mate = cell if named.get("type", "").lower() == "mate" else named.get("mate", "")
        if units.is_score(mate) and (moves := units.parse_cell(mate).value):
            return Score(moves, is_mate=True)
        return units.parse_cell(cell, self.unit, self.groups_thousands)


def result_row(
    number: int, fen: str, text: str, scale: results.Scale, spelling: int = notes.ROW_FOR_WHITE
) -> Row:
    result = results.parse_result(text, scale)
    # A draw is from either side, and must be counted with the rows around it.
    is_certain = result != 0.5 and results.for_white(text) is not None
    return Row(number, fen, Score(result), notes.CERTAIN if is_certain else spelling)


def _score_column(
    name: str,
    headings: list[str],
    columns: Columns,
    fen: int,
    result: tuple[int, ...],
    options: TableOptions,
) -> int:
    try:
        return find.score_column(name, headings, columns, (fen, *result))
    except UnknownFormatError:
        if not result:
            raise
    # A few scores may all happen to be 0, 0.5 or 1.
    cells = columns[result[0]]
    is_numeric = len(result) == 1 and all(map(units.is_score, cells))
    may_be_scores = len(cells) < _FEWEST_RESULTS and (options.unit != "auto" or len(cells) == 1)
    are_zeros = is_numeric and not any(units.parse_cell(cell).value for cell in cells)
    if is_numeric and (may_be_scores or are_zeros) and not find.names_results(headings[result[0]]):
        return result[0]
    raise results.offered_as_scores(name)


def unit_of_column(name: str, heading: str, cells: Sequence[str], options: TableOptions) -> str:
    if unit := options.unit if options.unit != "auto" else units.unit_of(heading, cells):
        return unit
    are_shares = results.scale_of(cells, allow_shares=True)
    raise InputError(
        f"{name}: the unit is ambiguous for scores like {', '.join(c[:20] for c in cells[:4])}. "
        "Settle it with --unit pawns or --unit centipawns (data.unit in a config)"
        + (f". If they are results, pass {results.OPTION}" if are_shares else "")
    )


def _described(headings: list[str], columns: Iterable[int]) -> str:
    return "column " + ", ".join(repr(headings[k]) if headings[k] else str(k + 1) for k in columns)


def _whole_fen(fen: str, named: dict[str, str]) -> str:
    """`torch-gmlm export` keeps the turn and the ply in columns of their own."""
    if " " in fen or "turn" not in named:
        return fen
    ply = named.get("ply", "")
    counters = f" 0 {int(ply) // 2 + 1}" if ply.isdecimal() and len(ply) < 6 else ""
    return f"{fen} {named['turn']} - -{counters}"
