"""Game results as they are spelled: 1 for a win, 0.5 for a draw and 0 for a loss."""

import functools
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import literal
from torch_gmlm._support.text import plain
from torch_gmlm.chess.readers.base import Rejected

OPTION = "--response result (data.response in a config)"

_DRAWS = ("1/2-1/2", "1/2", "0.5-0.5", ".5-.5", "=-=", "=", "draw", "drawn", "d")
_FOR_WHITE = {
    **dict.fromkeys(("1-0", "1.0-0.0", "white", "whitewin", "whitewins", "whitewon"), 1.0),
    **dict.fromkeys(("0-1", "0.0-1.0", "black", "blackwin", "blackwins", "blackwon", "b"), 0.0),
    **dict.fromkeys(_DRAWS, 0.5),
}
_FOR_A_SIDE = {"w": 1.0, "win": 1.0, "won": 1.0, "l": 0.0, "loss": 0.0, "lost": 0.0, "lose": 0.0}
_UNKNOWN = {"", "*", "?", "-", "none", "null", "nan", "na", "n/a"}
_MOST_SPELLINGS = 100
_TIDY = str.maketrans(":,⁄", "-./", " _\"'[]();")
_COUNTS = re.compile(r"[\[(]?(\d[\d.]*)[ ,/]+(\d[\d.]*)[ ,/]+(\d[\d.]*)[\])]?")


class Scale(NamedTuple):
    """The numbers that stand for a loss and for a win."""

    loss: float = 0.0
    win: float = 1.0


ZERO_TO_ONE, SIGNED = Scale(), Scale(-1.0, 1.0)


def for_white(text: str) -> float | None:
    """White's result, if the text says who won, as "0-1" does."""
    return _FOR_WHITE.get(_tidy(text))


def parse_result(text: str, scale: Scale = ZERO_TO_ONE) -> float:
    """From words, a number, or the counts of wins, draws and losses."""
    if counts := _COUNTS.fullmatch(text):
        wins, draws, losses = (literal(count) or 0.0 for count in counts.groups())
        if total := wins + draws + losses:
            return (wins + draws / 2) / total
    word = _tidy(text)
    if word in _UNKNOWN:
        raise Rejected("no_result", "there is no result")
    if (result := _FOR_WHITE.get(word, _FOR_A_SIDE.get(word))) is not None:
        return result
    if (number := literal(word)) is not None and scale.loss <= number <= scale.win:
        return (number - scale.loss) / (scale.win - scale.loss)
    raise Rejected("unreadable_result", f"{text[:40]!r} is not a result")


@functools.lru_cache(maxsize=64)
def result_or_none(text: str, scale: Scale = ZERO_TO_ONE) -> float | None:
    try:
        return parse_result(text, scale)
    except Rejected:
        return None


def scale_of(cells: Iterable[str], *, allow_shares: bool = False) -> Scale | None:
    """None unless nearly all cells are results. A share is an expected result, such as 0.73."""
    known = {cell: n for cell, n in Counter(cells).items() if _tidy(cell) not in _UNKNOWN}
    total = sum(known.values())
    if len(known) > _MOST_SPELLINGS and not allow_shares:
        return None
    for scale in (ZERO_TO_ONE, SIGNED, Scale(0.0, 2.0)):
        of_cell = {cell: result_or_none(cell, scale) for cell in known}
        allowed = {0.0, 0.5, 1.0}
        if allow_shares and scale == ZERO_TO_ONE:
            allowed |= {result for result in of_cell.values() if result is not None}
        # A stray word is a bad row, but another number means another scale.
        others = [cell for cell in known if of_cell[cell] not in allowed]
        numbers = sum(known[cell] for cell in others if literal(_tidy(cell)) is not None)
        if 4 * sum(known[cell] for cell in others) < total and 100 * numbers < total:
            return scale
    return None


def offered_as_scores(name: str) -> InputError:
    return InputError(f"{name} holds game results, and no scores. To use them, pass {OPTION}")


def _tidy(text: str) -> str:
    return plain(text).lower().translate(_TIDY)
