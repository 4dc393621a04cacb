"""The scores in a table's cells, and whether they are pawns or centipawns."""

import functools
import re
import statistics
from collections.abc import Iterable

from torch_gmlm._support.numerals import as_literal, may_be_thousands
from torch_gmlm.chess.positions.boards import Score
from torch_gmlm.chess.readers.base import Rejected, parse_score

MATE_PAWNS = 290  # engines write a mate as 30000, 32000 or 32767 centipawns, less its distance

_PER_PAWN = {"pawns": 1, "centipawns": 100}
# Few positions are worth more than this many pawns, and many more than this many centipawns.
_LARGE = 30
_LONGEST_REMEMBERED = 20


def parse_cell(cell: str, unit: str = "pawns", groups_thousands: bool = False) -> Score:
    parse = _remembered if len(cell) <= _LONGEST_REMEMBERED else _parse_cell
    return parse(cell, unit, groups_thousands)


def _parse_cell(cell: str, unit: str, groups_thousands: bool) -> Score:
    if not (text := as_literal(cell, groups_thousands)):
        raise Rejected("no_scores", "the score is empty")
    return parse_score(text, _PER_PAWN[unit])


# A layout is read off thousands of rows, in several passes.
_remembered = functools.lru_cache(maxsize=2**13)(_parse_cell)


def engine_score(text: str, per_pawn: int) -> Score:
    """A huge number is a mate."""
    value, is_mate = parse_score(text, per_pawn)
    return Score(value, is_mate or per_pawn * abs(value) > 100 * MATE_PAWNS)


def is_score(cell: str) -> bool:
    try:
        parse_cell(cell)
    except Rejected:
        return False
    return True


def groups_thousands(cells: Iterable[str]) -> bool:
    """Whether 1.155 in a column of centipawns is a thousand and more: if no other has a point."""
    others = _telling(cells)
    return any(parse_cell(cell).value for cell in others) and not re.search("[.,]", "".join(others))


def unit_of(heading: str, cells: Iterable[str]) -> str | None:
    """By the column's name and its values. None if they could be either, or disagree."""
    words = set(re.findall("[a-z]+", heading))
    by_name = "pawns" if words & {"pawn", "pawns"} else None
    if words & {"cp", "ce", "centi", "centipawn", "centipawns"}:
        by_name = "centipawns"
    found = {by_name, _unit_by_values(cells)} - {None}
    return found.pop() if len(found) == 1 else None


def _telling(cells: Iterable[str]) -> list[str]:
    """The scores, but for those like 1,155, which is a likely one in both units."""
    return [c for c in cells if is_score(c) and not may_be_thousands(c)]


def _unit_by_values(cells: Iterable[str]) -> str | None:
    scores = map(parse_cell, _telling(cells))
    values = [score.value for score in scores if score.value and not score.is_mate]
    if not values:
        return None
    if all(value == round(value) for value in values):
        return "centipawns" if sum(abs(v) > _LARGE for v in values) >= len(values) / 4 else None
    may_be_probabilities = len(values) >= 20 and all(0 < value <= 1 for value in values)
    is_small = statistics.median(map(abs, values)) < _LARGE / 2
    return "pawns" if is_small and not may_be_probabilities else None
