"""One cell as a name: how it is shown, what it is the same as, and where it sorts."""

import datetime
import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.numerals import to_float
from torch_gmlm._support.text import plain

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}")
_NUMBER = re.compile(r"((?:(?<![^\W_])-)?\d+(?:\.\d+)?)")
_MONTHS = "january february march april may june july august september october november december"
_DAYS = "monday tuesday wednesday thursday friday saturday sunday"


def spell(cell: Any) -> str:
    """A cell of any type as text, without stray spaces. A missing one is empty."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        if not (cell.isascii() and cell.isprintable()):
            cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
        return " ".join(cell.split())
    if pd.isna(cell) is True:
        return ""
    if (
        isinstance(cell, float | np.floating)
        and float(cell).is_integer()
        and abs(float(cell)) < 1e16
    ):
        return str(int(cell))
    if isinstance(cell, datetime.datetime | np.datetime64):
        return str(pd.Timestamp(cell)).removesuffix(" 00:00:00")
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(cell))
    return str(cell)


def without_point(name: str) -> str:
    """12.0 as 12."""
    whole = _WHOLE.fullmatch(name)
    return whole[1] if whole else name


def fold(name: str) -> str:
    """What remains of a name if letter case, the width of letters and a full stop are ignored."""
    name = plain(name).casefold()
    return name[:-1] if name.endswith(".") and name[-2:-1].isalpha() else without_point(name)


def level_key(name: str) -> str:
    """Like `fold`, but all spellings of a number are the same, and so is "visit 1" as "visit1"."""
    if name.isdecimal():
        return plain(name).lstrip("0") or "0"  # a float would round a long one
    number = to_float(name)
    return fold(name).replace(" ", "") if number is None else spell(number)


def column_key(name: str) -> str:
    return re.sub(r"[\s_]", "", fold(name))


def natural_order(names: Sequence[str]) -> list[int]:
    """The positions of the names when 2 comes before 10, and March before April."""
    for key in (_as_numbers, _in_calendar):
        if keys := key(names):
            return sorted(range(len(names)), key=lambda k: (keys[k], names[k]))
    return sorted(range(len(names)), key=lambda k: (_natural_key(names[k]), names[k]))


def _as_numbers(names: Sequence[str]) -> list[float] | None:
    numbers = []
    for name in names:
        number = int(name) if name.isdecimal() and len(name) < 100 else to_float(name, ",")
        if number is None:
            return None
        numbers.append(float(name) if "." in name and _NUMBER.fullmatch(name) else number)
    return numbers


def _in_calendar(names: Sequence[str]) -> list[float] | None:
    for words in (_MONTHS.split(), _DAYS.split()):
        places = {form: k for k, word in enumerate(words) for form in (word, word[:3], word[:4])}
        if all(fold(name) in places for name in names):
            return [places[fold(name)] for name in names]
    return None


def _natural_key(name: str) -> tuple[Any, ...]:
    parts: list[Any] = _NUMBER.split(fold(name))
    parts[0::2] = [text.strip(" _") for text in parts[0::2]]
    parts[1::2] = map(float, parts[1::2])
    return tuple(parts)


def near(name: str, names: Iterable[str], cutoff: float = 0.6) -> list[str]:
    by_key = {column_key(other): other for other in names}
    return [by_key[key] for key in difflib.get_close_matches(column_key(name), by_key, 3, cutoff)]


def listing(names: Iterable[Any], most: int = 8) -> str:
    """Names in quotes, for a message."""
    names = list(names)
    shown = ", ".join(repr(str(name)[:60]) for name in names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
