"""A column of names as the levels of an axis: spellings merged, and in their natural order."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import MACHINE_MISSING, is_missing, to_float
from torch_gmlm.tables import dates
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.spelling import listing, natural_order, spell

ABSENT = -1


@dataclass(frozen=True)
class Labels:
    """For each row, the position of its name in `names`, or `ABSENT`."""

    codes: np.ndarray
    names: list[str]
    is_ordered: bool = False

    @classmethod
    def of(cls, cells: Any) -> "Labels":
        codes, distinct = factorized(cells)
        names = [spell(cell) for cell in distinct]
        return cls(codes, names, isinstance(cells, pd.Categorical)).renamed(names)

    def renamed(self, names: Sequence[str]) -> "Labels":
        """Names that become equal are merged, and those that become empty are absent."""
        places = {name: k for k, name in enumerate(dict.fromkeys(filter(None, names)))}
        moves = np.array([*(places.get(name, ABSENT) for name in names), ABSENT])
        return Labels(moves[self.codes], list(places), self.is_ordered)

    def reordered(self, order: Sequence[int]) -> "Labels":
        moves = np.append(np.argsort(order), ABSENT).astype(int)
        return Labels(moves[self.codes], [self.names[k] for k in order], True)

    def in_order(self) -> "Labels":
        """By time, by size or by the alphabet, unless the order was given."""
        if self.is_ordered:
            return self
        readings = dates.date_readings(self.names)
        if times := readings[0] if readings else dates.periods(self.names):
            return self.reordered(sorted(range(len(times)), key=times.__getitem__))
        return self.reordered(natural_order(self.names))

    def at(self, rows: np.ndarray) -> "Labels":
        """Only these rows, and only the names that occur in them."""
        chosen = Labels(self.codes[rows], self.names, self.is_ordered)
        counts = chosen.counts()
        if counts.all():
            return chosen
        return chosen.renamed([n if c else "" for n, c in zip(self.names, counts, strict=True)])

    def cells(self) -> np.ndarray:
        """The name of each row, which is empty if it is absent."""
        return np.array([*self.names, ""], object)[self.codes]

    def counts(self) -> np.ndarray:
        return np.bincount(self.codes + 1, minlength=len(self.names) + 1)[1:]


def factorized(cells: Any) -> tuple[np.ndarray, Any]:
    try:
        return pd.factorize(cells, sort=isinstance(cells, pd.Categorical))
    except TypeError:  # a cell holds a list
        return pd.factorize(np.array([spell(cell) for cell in cells], object))


def without_missing(labels: Labels, options: Options) -> Labels:
    """NA may be sodium and None a dose, so such a word is missing only among numbers or dates."""
    words = {name for name in labels.names if len(name) < 14 and is_missing(name)}
    if not words and not options.missing:
        return labels
    others = (name for name in labels.names if name not in words)
    stand_out = all(to_float(name) is not None or dates.is_whole_date(name) for name in others)

    def is_absent(name: str) -> bool:
        if (said := options.says_missing(name)) is not None:
            return said
        is_machines = name.lower() in MACHINE_MISSING and name not in ("Nan", "Null", "null")
        return name in words and (is_machines or (stand_out and name.lower() != "none"))

    return labels.renamed(["" if is_absent(name) else name for name in labels.names])


def merged(
    labels: Labels, title: str, key: Callable[[str], str], are_distinct: Callable[[list[int]], bool]
) -> tuple[Labels, list[str]]:
    """Names with one key take their commonest spelling. Also gives a note if any were merged."""
    keys = [key(name) for name in labels.names]
    if len(set(keys)) == len(keys):
        return labels, []
    groups = defaultdict(list)
    for k, name in enumerate(keys):
        groups[name].append(k)
    names, counts, merges = list(labels.names), labels.counts(), []
    for group in groups.values():
        group.sort(key=lambda k: (-counts[k], len(names[k]), names[k]))
        if len(group) > 1 and not are_distinct(group):
            merges.append([names[k] for k in group])
            for k in group:
                names[k] = names[group[0]]
    shown = "; ".join(f"{listing(others, 3)} as {first!r}" for first, *others in merges[:5])
    more = f", and likewise for {len(merges) - 5:,} more names" if len(merges) > 5 else ""
    note = f"In {title!r}, spellings were merged: {shown}{more}."
    return labels.renamed(names), [note] if merges else []


def with_iso_dates(labels: Labels, mode: str, day_first: bool | None, strict: bool) -> Labels:
    """Dates as 2024-01-31. Ambiguous ones stay as they are, if their order is not in doubt."""
    readings = dates.date_readings(labels.names, day_first)
    is_version = any(re.fullmatch(r"\d\.\d+\.\d\d", name) for name in labels.names)
    if len(readings) == 1 and not is_version:
        return labels.renamed(dates.iso(readings[0]))
    orders = [sorted(range(len(times)), key=times.__getitem__) for times in readings]
    if strict and len(orders) == 2 and orders[0] != orders[1] and not labels.is_ordered:
        name = next(n for n, a, b in zip(labels.names, *readings, strict=True) if a != b)
        raise InputError(
            f"the dates of {mode!r} are ambiguous: in {name!r} the day or the month may come "
            "first, and the order of the levels depends on it. Set day_first, or write them "
            "like 2024-01-31"
        )
    return labels
