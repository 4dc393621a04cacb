"""The numbers of a table as spreadsheets write them, and whether they are pawns or centipawns."""

import re
import statistics
from collections.abc import Iterable

from torch_gmlm.chess.boards import Score
from torch_gmlm.chess.readers.base import Rejected, parse_score

PER_PAWN = {"pawns": 1, "centipawns": 100}

_TIDY = str.maketrans("", "", " '")
_THOUSANDS = re.compile(r"([+-]?[1-9]\d{0,2})[.,](\d{3})((?:[.,]\d{1,2})?)")
_ACCOUNTING = re.compile(r"\((.*)\)|(.*\d)-")
# Few positions are worth more than this many pawns, and many more than this many centipawns.
_LARGE = 30


def parse_cell(cell: str, unit: str) -> Score:
    text = cell.translate(_TIDY)
    if not text:
        raise Rejected("no_scores", "the score is empty")
    if negative := _ACCOUNTING.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if unit == "centipawns" and (grouped := _THOUSANDS.fullmatch(text)):
        text = "".join(grouped.groups())
    return parse_score(text.replace(",", "."), PER_PAWN[unit])


def is_score(cell: str) -> bool:
    try:
        parse_cell(cell, "pawns")
    except Rejected:
        return False
    return True


def unit_of(heading: str, cells: Iterable[str]) -> str | None:
    """By the column's name, or else by its values. None if they could be either."""
    words = set(re.findall("[a-z]+", heading))
    if words & {"cp", "ce", "centipawn", "centipawns"}:
        return "centipawns"
    if words & {"pawn", "pawns"}:
        return "pawns"
    # 1,155 says nothing: it is a likely score in both units.
    telling = (c for c in cells if is_score(c) and not _THOUSANDS.fullmatch(c.translate(_TIDY)))
    scores = (parse_cell(cell, "pawns") for cell in telling)
    values = [score.value for score in scores if score.value and not score.is_mate]
    if not values:
        return None
    if all(value == round(value) for value in values):
        return "centipawns" if sum(abs(v) > _LARGE for v in values) >= len(values) / 4 else None
    may_be_probabilities = len(values) >= 20 and all(0 < value <= 1 for value in values)
    is_small = statistics.median(map(abs, values)) < _LARGE / 2
    return "pawns" if is_small and not may_be_probabilities else None
