"""Splitting the names of a wide table's columns, such as albumin_2, into levels of modes."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.spelling import column_key, fold
from torch_gmlm.tables.table import Heading

Parts = dict[int, Heading]
"""The parts of each column's name. A column whose name does not split is not among the keys."""
Splitter = Callable[[str], Sequence[str]]

_JOINERS = re.compile(r"[ _.\-:/|@,;]+")
_SEPARATORS = ("__", " - ", "_", ":", "|", "/", "@", ", ", ",", ";", ".", "-", " ")
_BRACKETS = re.compile(r"(.*?)\s*[(\[](.+)[)\]]")
_BETWEEN_NUMBERED_WORDS = re.compile(r"(?<=\d)[_. ](?=[^\W\d_])")  # as in row_1_col_2
_INSIDE_NUMBER = re.compile(r"(?<![^\W_])\d+[-./:](?=\d)")
_NUMBERED = re.compile(r"([^\W\d_]*)[ _]?-?\d[-\d.:/]*\s?[^\W\d_]{0,6}")
_TIMES = re.compile("visit|time|day|week|month|year|hour|wave|session|occasion|period|date|dose")


def by_pattern(names: dict[int, str], pattern: str) -> tuple[Parts, list[str]]:
    """The groups of each name that matches, and what the pattern calls them."""
    try:
        form = re.compile(pattern, re.IGNORECASE)
    except re.error as error:
        raise InputError(f"pattern {pattern!r} is not a regular expression: {error}") from None
    groups = {k: match.groups() for k, name in names.items() if (match := form.fullmatch(name))}
    return {k: parts for k, parts in groups.items() if all(parts)}, list(form.groupindex)


def best_split(names: dict[int, str], counts: Sequence[int], separator: str | None) -> Parts:
    """The split into one of `counts` parts that makes the fullest grid from the fewest levels."""
    for splitters in _splitters(names, max(counts) + 1, separator):
        ways = dict.fromkeys(tuple(tuple(split(n)) for n in names.values()) for split in splitters)
        splits = [p for way in ways for p in _splits(dict(zip(names, way, strict=True)), counts)]
        if not separator:
            splits = [parts for parts in splits if _is_grid(parts, len(names))]
            splits = [parts for parts in splits if not _cuts_numbers(names, parts, counts[0])]
        if splits:
            return min(splits, key=_cost)
    return {}


def sizes(parts: Parts) -> list[int]:
    return [len(set(map(fold, set(part)))) for part in zip(*parts.values(), strict=True)]


def _cost(parts: Parts) -> tuple[float, ...]:
    fill = len(parts) / math.prod(sizes(parts))
    return -len(parts) * min(1, 1.25 * fill), 1 in sizes(parts), sum(sizes(parts))


def _is_grid(parts: Parts, columns: int) -> bool:
    """Some level must recur, or else blood_pressure and heart_rate would make a grid."""
    levels = sizes(parts)
    recurs = sum(size < len(parts) for size in levels) >= min(2, len(levels)) or 1 in levels
    is_full = len(parts) >= 0.3 * math.prod(levels)
    enough = 2 * len(parts) >= columns or (len(parts) >= 4 and min(levels) > 1)
    is_unique = len(set(parts.values())) == len(parts)
    return len(parts) > 1 and enough and is_full and is_unique and (recurs or len(levels) == 1)


def _splits(split_names: Parts, counts: Sequence[int]) -> Iterator[Parts]:
    pieces = {k: tuple(map(str.strip, p)) for k, p in split_names.items() if len(p) > 1}
    for length in sorted(set(map(len, pieces.values()))):
        parts = {k: heading for k, heading in pieces.items() if len(heading) == length}
        parts = {k: heading for k, heading in parts.items() if all(map(_is_whole, heading))}
        varying = [j for j, size in enumerate(sizes(parts)) if size > 1]
        if len(varying) < length and len(varying) in counts:  # the x of x_1_2 says nothing
            yield {k: tuple(heading[j] for j in varying) for k, heading in parts.items()}
        if parts and length in counts:
            yield parts


def _cuts_numbers(names: dict[int, str], parts: Parts, modes: int) -> bool:
    """Whether 0.5 or 2024-01-31 was taken apart, although the modes do not call for that."""
    return not len(sizes(parts)) == modes > 1 and any(
        len(_INSIDE_NUMBER.findall(names[k])) > len(_INSIDE_NUMBER.findall(" ".join(heading)))
        for k, heading in parts.items()
    )


def _is_whole(part: str) -> bool:
    return bool(part) and part.count("(") == part.count(")") and part.count("[") == part.count("]")


def _splitters(names: dict[int, str], most: int, separator: str | None) -> Iterator[list[Splitter]]:
    """First those that go by a separator, then those that go by where the digits are."""
    text = "\n".join(names.values())
    marks = [separator] if separator else [mark for mark in _SEPARATORS if mark in text]
    ways = itertools.product(marks, range(most, 0, -1), (str.rsplit, str.split))
    at_marks: list[Splitter] = [partial(cut, sep=mark, maxsplit=cuts) for mark, cuts, cut in ways]
    if separator:
        yield at_marks
    else:
        yield [_at_brackets, *at_marks, _BETWEEN_NUMBERED_WORDS.split, _JOINERS.split]
        yield [re.compile(r"(?<=\d)(?=[^\W\d_])").split, re.compile(r"(?<=\D)(?=\d+$)").split]


def _at_brackets(name: str) -> Sequence[str]:
    match = _BRACKETS.fullmatch(name)
    return [part for part in (match[1], *re.split(r",|\]\[", match[2])) if part] if match else ()


def after_stub(name: str, stub: str) -> str | None:
    """What remains of albumin_2 or visit2.albumin without albumin. None if that is not in it."""
    joiners, word = _JOINERS.pattern, re.escape(stub).replace(r"\ ", "[ _]")
    forms = (
        rf"{word}\s*[(\[](.+)[)\]]",
        rf"{word}(?:[_ ](?=-\d)|{joiners}|(?<=\D)(?=\d))(.+)",
        rf"(.+?){joiners}{word}",
    )
    matches = (re.fullmatch(form, name, re.IGNORECASE) for form in forms)
    return next((match[1] for match in matches if match), None)


def assign(modes: Sequence[str], parts: Parts, part_names: Sequence[str] = ()) -> list[int]:
    """Which part belongs to each mode: by name where the parts show it, and else in order."""
    levels = [set(part) for part in zip(*parts.values(), strict=True)]
    numbered = [j for j, names in enumerate(levels) if all(map(_NUMBERED.fullmatch, names))]
    named = list(map(column_key, part_names))
    clues: list[Callable[[str, int], bool]] = [
        lambda mode, j: len(named) == len(levels) and named[j] == mode,
        lambda mode, j: all(column_key(name).startswith(mode) for name in levels[j]),
        lambda mode, j: all(_abbreviates(name, mode) for name in levels[j]),
        lambda mode, j: numbered == [j] and bool(_TIMES.search(mode)),
    ]
    chosen: dict[str, int] = {}
    for clue in clues:
        for mode in modes:
            free = [j for j in range(len(levels)) if j not in chosen.values()]
            fitting = [j for j in free if clue(column_key(mode), j)]
            if mode not in chosen and len(fitting) == 1:
                chosen[mode] = fitting[0]
    free = [j for j in range(len(levels)) if j not in chosen.values()]
    if len(levels) > len(modes):  # the part that is left over names the values
        free.remove(next((j for j in free if j not in numbered), free[0]))
    return [chosen[mode] if mode in chosen else free.pop(0) for mode in modes]


def _abbreviates(name: str, mode: str) -> bool:
    """As v2 does visit 2."""
    match = re.fullmatch(r"([^\W\d_]+)\d+", column_key(name))
    return match is not None and mode.startswith(match[1])
