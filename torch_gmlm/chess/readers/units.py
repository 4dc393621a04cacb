"""The numbers of a table as spreadsheets write them, and whether they are pawns or centipawns."""

import functools
import re
import statistics
from collections.abc import Iterable

from torch_gmlm._support.numerals import compact
from torch_gmlm.chess.positions.boards import Score
from torch_gmlm.chess.readers.base import Rejected, parse_score

_PER_PAWN = {"pawns": 1, "centipawns": 100}
_TIDY = str.maketrans("", "", " '")
_THOUSANDS = re.compile(r"([+-]?[1-9]\d{0,2})[.,](\d{3})((?:[.,]\d{1,2})?)")
# Few positions are worth more than this many pawns, and many more than this many centipawns.
_LARGE = 30
_LONGEST_REMEMBERED = 20


def parse_cell(cell: str, unit: str = "pawns", groups_thousands: bool = False) -> Score:
    parse = _remembered if len(cell) <= _LONGEST_REMEMBERED else _parse_cell
    return parse(cell, unit, groups_thousands)


def _parse_cell(cell: str, unit: str, groups_thousands: bool) -> Score:
    text = compact(cell)
    if not text:
        raise Rejected("no_scores", "the score is empty")
    if (grouped := _THOUSANDS.fullmatch(text)) and (groups_thousands or grouped[3]):
        text = "".join(grouped.groups())
    return parse_score(text.replace(",", "."), _PER_PAWN[unit])


# A layout is read off thousands of rows, in several passes.
_remembered = functools.lru_cache(maxsize=2**13)(_parse_cell)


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
    return [c for c in cells if is_score(c) and not _THOUSANDS.fullmatch(c.translate(_TIDY))]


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
