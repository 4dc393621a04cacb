"""Which columns hold the FEN, the score and the result, and the row that their cells make.

The table may be text, JSON or Parquet. Headings are in lower case, or empty.
"""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.positions.boards import Score
from torch_gmlm.chess.readers.base import Rejected, TableOptions, UnknownFormatError
from torch_gmlm.chess.readers.conventions import notes, results, units
from torch_gmlm.chess.readers.rows import Row, Syntax, bare_row

logger = logging.getLogger(__name__)

MAX_COLUMNS = 2000

_ROWS_LOOKED_AT, _CHARACTERS_LOOKED_AT = 20_000, 2**23
_LONGEST_FEN = 200
_FEWEST_RESULTS = 8

BOARD = re.compile(r"(?:[1-8PNBRQKpnbrqk]{1,8}/){7}[1-8PNBRQKpnbrqk]{1,8}")
POSITION = re.compile(
    rf"{BOARD.pattern}(?:\s+[wb](?:\s+(?:[A-Ha-hKQkq]{{1,4}}|-)(?![\w.])"
    r"(?:\s+(?:[a-h][36]|-)(?![\w.]))?)?)?"
)
"""A FEN without its two counters."""
COUNTERS = re.compile(r"\s+\d+\s+\d+(?![\w./-]|,\d)")

_RESULT_WORDS = {"result", "results", "res", "wdl", "outcome", "winner"}
_MAY_BE_RESULTS = {"label", "target", "y", "score", "value", "eval", "evaluation"}
_WINS_DRAWS_LOSSES = [
    re.compile(rf"(?:wdl|result)?[ _]?(?:{words})(?:[ _]?(?:count|prob|rate))?")
    for words in ("w|wins?|white(?:[ _]?wins?)?", "d|draws?", "l|loss|losses|black(?:[ _]?wins?)?")
]
_SCORE_WORDS = {"eval", "evaluation", "score", "cp", "ce", "centipawns", "value"}
_OTHER_WORDS = {
    *("id", "index", "unnamed", "game", "ply", "move", "depth", "nodes", "knodes", "time"),
    *("mate", "rating", "elo", "count", *_RESULT_WORDS),
}

Columns = Sequence[Sequence[str]]
_Line = TypeVar("_Line")


def first_lines(lines: Iterator[_Line], length: Callable[[Any], int] = len) -> list[_Line]:
    """Those that a layout is read off."""
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += length(line)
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
    """None if the results are wanted or, without `result`, the positions alone."""
    unit: str = "pawns"
    groups_thousands: bool = False

    @classmethod
    def of(cls, name: str, headings: list[str], columns: Columns, options: TableOptions) -> Self:
        fen = scored_fen_column(name, headings, fen_columns(name, columns))
        if options.response == "none":
            return cls(headings, fen, (), results.ZERO_TO_ONE)
        by_result = options.response == "result"
        result, scale = result_columns(name, headings, columns, fen, by_result)
        if by_result:
            if not result:
                raise UnknownFormatError(
                    f"{name}: no column holds results; if one does, call it `result` in a header"
                )
            logger.info("%s: reading %s as results", name, _described(headings, result))
            return cls(headings, fen, result, scale)
        try:
            score = score_column(name, headings, columns, (fen, *result))
        except UnknownFormatError:
            if not result:
                raise
            score = result[0]
            if len(result) > 1 or not _may_be_scores(headings[score], columns[score], options):
                raise results.offered_as_scores(name) from None
        unit = unit_of_column(name, headings[score], columns[score], options)
        logger.info("%s: reading %s as %s", name, _described(headings, [score]), unit)
        is_grouped = unit == "centipawns" and units.groups_thousands(columns[score])
        result = () if score in result else result
        return cls(headings, fen, result, scale, score, unit, is_grouped)

    def row(self, number: int, cells: list[str]) -> Row:
        if any(cells[len(self.headings) :]):
            raise Rejected("unreadable_row", f"the row has more than {len(self.headings)} cells")
        cells += [""] * (len(self.headings) - len(cells))
        named = dict(zip(self.headings, cells, strict=False))
        fen = _whole_fen(cells[self.fen][:_LONGEST_FEN], named)
        if "/" not in fen:
            raise Rejected("unreadable_fen", f"{fen[:100]!r} is not a FEN")
        result = " ".join(cells[column] for column in self.result)
        if self.score is None and self.result:
            return result_row(number, fen, result, self.scale)
        depth = float(named["depth"]) if named.get("depth", "").isdecimal() else None
        if self.score is None:
            return bare_row(number, fen, depth)
        note = notes.ROW_FOR_WHITE | notes.CENTIPAWNS * (self.unit == "centipawns")
        if result:
            note |= notes.of_result(results.result_or_none(result, self.scale))
        return Row(number, fen, self._score(cells[self.score], named), note, depth)

    def syntax(self, delimiter: str) -> Syntax:
        """It must name every column that `row` reads beside a whole FEN."""
        named = {heading: column for column, heading in enumerate(self.headings)}
        used, depth = self.result, list[int]()
        if self.score is not None:
            used += (self.score, *(named[name] for name in ("type", "mate") if name in named))
        if self.score is not None or not self.result:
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


def _may_be_scores(heading: str, cells: Sequence[str], options: TableOptions) -> bool:
    """For a column that looks like results: a few scores may all happen to be 0, 0.5 or 1."""
    if names_results(heading) or not all(map(units.is_score, cells)):
        return False
    are_few = len(cells) < _FEWEST_RESULTS and (options.unit != "auto" or len(cells) == 1)
    return are_few or not any(units.parse_cell(cell).value for cell in cells)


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


def fen_columns(name: str, columns: Columns) -> list[int]:
    counts = [sum(bool(BOARD.match(cell)) for cell in column) for column in columns]
    if not any(counts):
        raise UnknownFormatError(f"{name}: no column holds FENs")
    return [k for k, count in enumerate(counts) if 2 * count > max(counts)]


def scored_fen_column(name: str, headings: list[str], candidates: list[int]) -> int:
    named = [k for k in candidates if headings[k : k + 1] == ["fen"]]
    if len(named or candidates) > 1:
        raise InputError(f"{name}: several columns hold FENs; call the scored one `fen`")
    return (named or candidates)[0]


def score_column(name: str, headings: list[str], columns: Columns, taken: Sequence[int]) -> int:
    words = [set(re.findall("[a-z]+", heading)) for heading in headings]
    possible = [
        k
        for k, heading in enumerate(headings)
        if k not in taken and not words[k] & _OTHER_WORDS and (heading or not any(headings))
    ]
    numeric = [k for k in possible if 2 * sum(map(units.is_score, columns[k])) > len(columns[k])]
    named = [k for k in possible if words[k] & _SCORE_WORDS]
    exact = [k for k in named if headings[k] == "score"]
    candidates = exact or [k for k in named if k in numeric] or named or numeric
    advice = "give the table a header that calls the right one `score`"
    if not candidates:
        raise UnknownFormatError(f"{name}: no column holds a score; if one does, {advice}")
    if len(candidates) > 1:
        raise InputError(f"{name}: several columns could be the score; {advice}")
    return candidates[0]


def names_results(heading: str) -> bool:
    return not _RESULT_WORDS.isdisjoint(re.findall("[a-z]+", heading))


def result_columns(
    name: str, headings: list[str], columns: Columns, taken: int, is_wanted: bool
) -> tuple[tuple[int, ...], results.Scale]:
    """One column, or those of wins, draws and losses, or none. Also their scale."""
    ranked: dict[int, list[tuple[int, results.Scale]]] = {}
    for k, heading in enumerate(headings):
        if k != taken and (found := _as_results(heading, columns[k], any(headings), is_wanted)):
            ranked.setdefault(found[0], []).append((k, found[1]))
    best = ranked[max(ranked)] if ranked else []
    three = [
        k
        for pattern in _WINS_DRAWS_LOSSES
        for k, heading in enumerate(headings)
        if pattern.fullmatch(heading) and units.is_score(columns[k][0])
    ]
    if len(three) == 3 and not (best and names_results(headings[best[0][0]])):
        return tuple(three), results.ZERO_TO_ONE
    if len(best) > 1 and is_wanted:
        raise InputError(
            f"{name}: several columns could be the result; give the table a header that calls the "
            "right one `result`"
        )
    return ((best[-1][0],), best[-1][1]) if best else ((), results.ZERO_TO_ONE)


def _as_results(
    heading: str, cells: Sequence[str], has_header: bool, is_wanted: bool
) -> tuple[int, results.Scale] | None:
    """How sure it is that a column holds results, and their scale."""
    different = set(cells)
    if names_results(heading):
        scale = results.scale_of(cells, allow_shares=True)
        return scale and (5 + ("result" in heading) + (heading == "result"), scale)
    if {cell.lower() for cell in different} <= {"w", "b", "white", "black", ""}:
        return None  # the side to move
    is_marked = any(cell[:1] == "[" or results.for_white(cell) is not None for cell in different)
    may_be = not has_header or not _MAY_BE_RESULTS.isdisjoint(re.findall("[a-z]+", heading))
    if (is_marked or may_be) and (scale := results.scale_of(cells)):
        return 4 if is_marked else 2 + any("." in cell for cell in different), scale
    if is_wanted and (is_marked or may_be) and len(different) > 20:
        scale = results.scale_of(cells, allow_shares=True)
        return scale and (1, scale)
    return None
