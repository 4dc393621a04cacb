"""Matching the modes and levels of new data to earlier ones, by name."""

import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from torch_gmlm._support.errors import InputError, InputWarning
from torch_gmlm.tables import dates
from torch_gmlm.tables.labels import ABSENT
from torch_gmlm.tables.spelling import column_key, level_key, listing

Levels = Sequence[Sequence[str]]


def match_modes(
    old: list[str], old_levels: Levels, new: list[str], new_levels: Levels
) -> list[int]:
    """The position in `new` of each old mode: by its name, or else by its levels.

    Modes that have no levels with names are matched in their order.
    """
    keys = ["" if re.fullmatch(r"mode \d+", mode) else column_key(mode) for mode in new]
    found = {j: keys.index(column_key(m)) for j, m in enumerate(old) if column_key(m) in keys}
    for j, mode in enumerate(old):
        free = [k for k in range(len(new)) if k not in found.values() and j not in found]
        counts = {k: (match_levels(mode, old_levels[j], new_levels[k]) >= 0).sum() for k in free}
        if any(counts.values()):
            found[j] = max(counts, key=counts.__getitem__)
    left = [j for j in range(len(old)) if j not in found]
    free = [k for k in range(len(new)) if k not in found.values()]
    found |= {
        j: k for j, k in zip(left, free, strict=False) if not (old_levels[j] and new_levels[k])
    }
    if len(found) != len(old) or len(old) != len(new):
        shown = [
            ", ".join(f"{mode!r} ({listing(names, 3)})" for mode, names in zip(*side, strict=True))
            for side in ((new, new_levels), (old, old_levels))
        ]
        raise InputError(
            f"the data has the modes {listing(new)}, but {listing(old)} are expected. Their levels "
            f"are {shown[0]}, and not {shown[1]}"
        )
    return [found[j] for j in range(len(old))]


def match_levels(mode: str, old: Sequence[str], new: Sequence[str]) -> np.ndarray:
    """The position in `old` of each new level, or `ABSENT`."""
    exact = _positions(old, new)
    if (exact != ABSENT).all():
        return exact
    matches = [
        np.where(exact != ABSENT, exact, _positions(old_keys, new_keys))
        for old_keys, new_keys in _key_pairs(old, new)
    ]
    counts = [np.count_nonzero(match != ABSENT) for match in matches]
    best = [match for match, count in zip(matches, counts, strict=True) if count == max(counts)]
    for other in best[1:]:
        if len(torn := np.flatnonzero(other != best[0])):
            raise InputError(
                f"the level {new[torn[0]]!r} of {mode!r} is ambiguous, since the day or the month "
                "may come first. Set day_first, or write dates like 2024-01-31"
            )
    taken = set(exact.tolist())  # an unknown "a" is not the "A" that the data also has
    return np.where((exact == ABSENT) & np.isin(best[0], list(taken)), ABSENT, best[0])


def with_levels(
    x: np.ndarray, axis: int, mode: str, old: list[str], new: list[str], notes: list[str]
) -> np.ndarray:
    """`x` with the `old` levels along `axis` in place of the `new`. It adds to `notes`."""
    if old == new:
        return x
    places = match_levels(mode, old, new)
    known = np.flatnonzero(places != ABSENT)
    if not len(known):
        raise InputError(
            f"no level of {mode!r} is known: the data has {listing(new)}, but {listing(old)} are "
            "expected"
        )
    if len(twice := np.flatnonzero(np.bincount(places[known]) > 1)):
        names = listing(new[k] for k in np.flatnonzero(places == twice[0]))
        raise InputError(f"the levels {names} of {mode!r} all match {old[twice[0]]!r}")
    if unknown := [new[k] for k in np.flatnonzero(places == ABSENT)]:
        notes.append(f"Left out, since they are unknown levels of {mode!r}: {listing(unknown)}.")
        warnings.warn(notes[-1], InputWarning, stacklevel=3)
    if absent := [old[k] for k in np.setdiff1d(np.arange(len(old)), places)]:
        notes.append(f"Absent levels of {mode!r}, which count as missing: {listing(absent)}.")
    result = np.full((*x.shape[:axis], len(old), *x.shape[axis + 1 :]), np.nan, x.dtype)
    np.moveaxis(result, axis, 0)[places[known]] = np.moveaxis(x, axis, 0)[known]
    return result


def _positions(old: Sequence[str], new: Sequence[str]) -> np.ndarray:
    places: dict[str, int] = {}
    for k, key in enumerate(old):
        places[key] = ABSENT if key in places else k
    return np.array([places.get(key, ABSENT) for key in new], int)


def _key_pairs(old: Sequence[str], new: Sequence[str]) -> Iterator[tuple[list[str], list[str]]]:
    """The ways in which both lists of names may be spelled alike."""
    old_dates, new_dates = dates.date_readings(old), dates.date_readings(new)
    if old_dates or new_dates:
        pairs = [
            (dates.iso(first), dates.iso(second))
            for first in old_dates or [dates.numbers_as_dates(old) or []]
            for second in new_dates or [dates.numbers_as_dates(new) or []]
            if first and second
        ]
        if len(pairs) == 4:  # two ambiguous tables are taken to follow the same custom
            pairs = [pairs[0], pairs[3]]
        if pairs:
            yield from pairs
            return
    old_keys, new_keys = list(map(level_key, old)), list(map(level_key, new))
    if all(map(str.isdecimal, old_keys)) != all(map(str.isdecimal, new_keys)):
        old_keys, new_keys = bare_numbers(old) or old_keys, bare_numbers(new) or new_keys
    yield old_keys, new_keys


def bare_numbers(names: Sequence[str]) -> list[str] | None:
    """1 and 2 for visit1 and visit2, if all names are one word with a number."""
    matches = [re.fullmatch(r"([^\W\d_]*)(\d+)", column_key(name)) for name in names]
    parts = [match.groups() for match in matches if match]
    is_uniform = len(parts) == len(names) and len({word for word, _ in parts}) == 1
    return [level_key(number) for _, number in parts] if is_uniform else None
