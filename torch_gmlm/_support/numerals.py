"""Numbers, and the lack of one, as people and spreadsheets spell them.

Tables and the chess readers both read their numbers here. `literal` takes a number as programs
write it, and the rest deals with decimal commas, grouped thousands and the like.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from torch_gmlm._support.text import plain

MACHINE_MISSING = frozenset(
    {"", "nan", "-nan", "<na>", "null", "\\n", "#n/a", "#na", "#nv", "#n/d", "#null!"}
    | {"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#wert!", "#zahl!"}
)
"""What programs write for a missing cell, and nobody gives as a name. In lower case."""
MISSING = MACHINE_MISSING | {
    *("na", "n/a", "n.a.", "n.a", "n. a.", "k.a.", "nat", "none", "nil", "missing", "unknown"),
    *("not available", "(blank)", "(null)", ".", "..", "...", "-", "--", "---", "?"),
}

_GROUPING = str.maketrans("", "", " '")
_ACCOUNTING = re.compile(r"\((.*)\)|(.*\d)-")
_RAISED = re.compile("[¹²³⁰-₉]")
_THOUSANDS = re.compile(r"([+-]?[1-9]\d{0,2})[.,](\d{3})((?:[.,]\d{1,2})?)")
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}")
_LITERAL = re.compile(r"(?ai)[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|(nan|inf|infinity))")


def _numeral(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{2,3}})*[{groups}]\d{{3}}"  # 1,23,456 is Indian
    return re.compile(rf"[+-]? ?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMERALS = {".": _numeral(".", ", '"), ",": _numeral(",", ". '")}


def literal(text: str, *, allow_words: bool = False) -> float | None:
    """None unless it is a number like -1.5e3, or one of the words nan and inf if they count."""
    found = _LITERAL.fullmatch(text)
    return float(text) if found and (allow_words or not found[1]) else None


def as_literal(text: str, groups_thousands: bool) -> str:
    """With a decimal point and no grouping. Signs around the number, such as a mate's #, stay."""
    text = compact(text)
    if (grouped := _THOUSANDS.fullmatch(text)) and (groups_thousands or grouped[3]):
        text = "".join(grouped.groups())
    return text.replace(",", ".")


def may_be_thousands(text: str) -> bool:
    """Whether it is like 1,234 or 1.234,5."""
    return bool(_THOUSANDS.fullmatch(text.translate(_GROUPING)))


def without_point(name: str) -> str:
    """12.0 as 12."""
    whole = _WHOLE.fullmatch(name)
    return whole[1] if whole else name


def compact(text: str) -> str:
    """Without spaces and apostrophes between thousands, and with (5) and 5- as -5."""
    return _with_leading_minus(text.translate(_GROUPING))


def is_missing(text: str) -> bool:
    return plain(text).strip().lower() in MISSING


def is_ambiguous(text: str) -> bool:
    """Whether the mark could be a decimal one or separate thousands, as in 1,234."""
    grouped = _THOUSANDS.fullmatch(_tidy(text))
    return bool(grouped and not grouped[3])


def decimal_mark(text: str) -> str | None:
    """The decimal mark that this number proves, as 0,5 and 1.234.567 do. Otherwise None."""
    text = _tidy(text)
    marks = [mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(text)]
    return marks[0] if len(marks) == 1 else None


def proven_marks(texts: Iterable[str], may_differ: bool) -> set[str]:
    """The decimal marks that these numbers prove. Unless they `may_differ`, one is enough."""
    marks: set[str] = set()
    for text in texts:
        is_news = ("," in text and "," not in marks) or ("." in text and "." not in marks)
        if is_news and (mark := decimal_mark(text)):
            marks.add(mark)
            if not may_differ or len(marks) == 2:
                break
    return marks


def to_float(text: str, decimal: str = ".") -> float | None:
    """None if it is no number. `decimal` only settles those that can be read either way."""
    text = _tidy(text)
    for mark, other in (".,", ",.") if decimal == "." else (",.", ".,"):
        if _NUMERALS[mark].fullmatch(text):
            return float(text.translate(_GROUPING).replace(other, "").replace(mark, "."))
    return None


def quick_floats(cells: list[Any], joined: str, mark: str) -> tuple[np.ndarray, Iterable[int]]:
    """What Python's float can read, and where to look closer. `joined` is all the cells' text."""
    values, left = np.full(len(cells), np.nan), []
    # Python's float is exact and fast, but takes 1_000 as a number and 1.234 as a fraction.
    if "_" in joined or (mark != "." and "." in joined):
        return values, range(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = float(cell if mark == "." else cell.replace(",", "."))
        except (ValueError, TypeError, AttributeError, OverflowError):
            if not isinstance(cell, str) or cell:
                left.append(row)
    return values, left


def _tidy(text: str) -> str:
    if not text.isascii() and _RAISED.search(text):
        return text  # `plain` would make 102 of 10²
    return _with_leading_minus(plain(text).strip().removeprefix("'"))  # Excel marks text with '


def _with_leading_minus(text: str) -> str:
    negative = _ACCOUNTING.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text
