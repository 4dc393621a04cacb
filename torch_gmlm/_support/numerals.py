"""Numbers, and the lack of one, as people and spreadsheets spell them."""

import re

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
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _numeral(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{2,3}})*[{groups}]\d{{3}}"  # 1,23,456 is Indian
    return re.compile(rf"[+-]? ?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMERALS = {".": _numeral(".", ", '"), ",": _numeral(",", ". '")}


def compact(text: str) -> str:
    """Without spaces and apostrophes between thousands, and with (5) and 5- as -5."""
    return _with_leading_minus(text.translate(_GROUPING))


def is_missing(text: str) -> bool:
    return plain(text).strip().lower() in MISSING


def is_ambiguous(text: str) -> bool:
    """Whether the mark could be a decimal one or separate thousands, as in 1,234."""
    return bool(_EITHER_WAY.fullmatch(_tidy(text)))


def decimal_mark(text: str) -> str | None:
    """The decimal mark that this number proves, as 0,5 and 1.234.567 do. Otherwise None."""
    text = _tidy(text)
    marks = [mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(text)]
    return marks[0] if len(marks) == 1 else None


def to_float(text: str, decimal: str = ".") -> float | None:
    """None if it is no number. `decimal` only settles those that can be read either way."""
    text = _tidy(text)
    for mark, other in (".,", ",.") if decimal == "." else (",.", ".,"):
        if _NUMERALS[mark].fullmatch(text):
            return float(text.translate(_GROUPING).replace(other, "").replace(mark, "."))
    return None


def _tidy(text: str) -> str:
    if not text.isascii() and _RAISED.search(text):
        return text  # `plain` would make 102 of 10²
    return _with_leading_minus(plain(text).strip().removeprefix("'"))  # Excel marks text with '


def _with_leading_minus(text: str) -> str:
    negative = _ACCOUNTING.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text
