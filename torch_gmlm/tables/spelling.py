"""One cell as a name: how it is shown, what it is the same as, and where it sorts."""

import datetime
import difflib
import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.numerals import to_float, without_point
from torch_gmlm._support.text import plain

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")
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
    is_float = isinstance(cell, float | np.floating)
    if is_float and float(cell).is_integer() and abs(float(cell)) < 1e16:
        return str(int(cell))
    if isinstance(cell, datetime.datetime | np.datetime64):
        return str(pd.Timestamp(cell)).removesuffix(" 00:00:00")
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(cell))
    return str(cell)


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


def without_zeros(name: str) -> str:
    """P007 as P7. Those after a number's point stay."""
    return re.sub(r"(?<!\d)(?<!\d\.)0+(?=\d)", "", name)


def column_key(name: str) -> str:
    return re.sub(r"[\s_]", "", fold(name))


def natural_order(names: Sequence[str]) -> list[int]:
    """The positions of the names when 2 comes before 10, and March before April."""
    calendars = (functools.partial(_in_calendar, words.split()) for words in (_MONTHS, _DAYS))
    orders: list[Callable[[str], Any]] = [_as_number, *calendars, _natural_key]
    for key in orders:
        keys = list(itertools.takewhile(lambda found: found is not None, map(key, names)))
        if len(keys) == len(names):
            break
    return sorted(range(len(names)), key=lambda k: (keys[k], names[k]))


def _as_number(name: str) -> float | None:
    is_whole = name.isdecimal() and len(name) < 100  # a float would round a long one
    return int(name) if is_whole else to_float(name, "." if "." in name else ",")


def _in_calendar(words: list[str], name: str) -> int | None:
    return next((k for k, w in enumerate(words) if fold(name) in (w, w[:3], w[:4])), None)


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
