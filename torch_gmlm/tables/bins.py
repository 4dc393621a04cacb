"""Levels that are numbers or dates, such as irregular days, gathered into intervals."""

import datetime
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import to_float
from torch_gmlm.tables.labels import ABSENT, Labels
from torch_gmlm.tables.matching import bare_numbers
from torch_gmlm.tables.spelling import counted, listing, spell
from torch_gmlm.tables.table import Table

_SPARSE, _SPARSE_MODE, _MANY_LEVELS = 0.1, 0.25, 10
_ADVICE_ON_DATES = (
    "For dates, set bins to dates, or add a column with the days since each sample's first one"
)


def binned(table: Table, mode: str, labels: Labels, edges: list[Any]) -> Labels:
    """Every bin is a level, even an empty one. What lies in none is `ABSENT`."""
    names = [f"[{spell(low)}, {spell(high)})" for low, high in itertools.pairwise(edges)]
    is_dated = isinstance(edges[0], str)
    limits = list(map(day_of, edges)) if is_dated else edges
    starts, measure = dict(zip(names, limits, strict=False)), day_of if is_dated else number_of
    numbers = [
        starts.get(name, measure(name)) for name in bare_numbers(labels.names) or labels.names
    ]
    if words := [name for name, n in zip(labels.names, numbers, strict=True) if n is None]:
        advice = f". {_ADVICE_ON_DATES}" if day_of(words[0]) is not None else ""
        kind = "dates such as 2024-01-31" if is_dated else "numbers"
        raise InputError(f"bins needs {kind}, but {mode!r} has {listing(words, 3)}{advice}")
    places = np.searchsorted(np.array(limits, float), np.array(numbers, float), side="right") - 1
    places[places == len(names)] = ABSENT
    outside = [name for name, place in zip(labels.names, places, strict=True) if place == ABSENT]
    if len(outside) == len(places):
        raise InputError(f"no level of {mode!r} lies in a bin: it has {listing(outside)}")
    if outside:
        table.warn(
            f"Left out, since they lie in no bin of {mode!r}: the values at {listing(outside)}."
        )
    return Labels(places[labels.codes], names, True)


def binned_axis(table: Table, x: np.ndarray, axis: int, bins: Labels, how: str) -> np.ndarray:
    """`bins` has a code for each level along `axis`."""
    rest = np.moveaxis(x, axis, 0)
    groups = pd.DataFrame(rest.reshape(len(rest), -1)).groupby(bins.codes)
    counts = groups.count().reindex(range(len(bins.names)), fill_value=0)
    if clashes := int((counts.to_numpy() > 1).sum()):
        table.notes.append(
            f"For {counted(clashes, 'cell')} with several values in one bin, the {how} was taken."
        )
    values = groups.agg(how).reindex(counts.index).where(counts > 0).to_numpy()
    return np.moveaxis(values.reshape(-1, *rest.shape[1:]), 0, axis)


def warn_of_gaps(table: Table, x: np.ndarray, modes: list[str], levels: list[list[str]]) -> None:
    is_known = ~np.isnan(x)
    for axis, (mode, names) in enumerate(zip(modes, levels, strict=True), 1):
        if len(names) < _MANY_LEVELS or is_known.mean() > _SPARSE_MODE:
            continue
        share = is_known.any(axis=tuple(k for k in range(1, x.ndim) if k != axis)).mean()
        if share <= _SPARSE_MODE and (advice := _advice(mode, names)):
            table.warn(
                f"{1 - share:.0%} of the entries are missing, since the samples hardly share the "
                f"{len(names):,} levels of {mode!r}. {advice}."
            )
            return
    if x.size > 1000 and is_known.mean() < _SPARSE:
        mode = modes[int(np.argmax(x.shape[1:]))]
        table.warn(
            f"Over 90% of the entries are missing. Do the samples share the levels of {mode!r}? "
            "If they are irregular times, give them as numbers and set bins."
        )


def _advice(mode: str, names: list[str]) -> str | None:
    numbers = np.array(list(map(number_of, names)), float)
    if np.isnan(numbers).any():
        return None if None in map(day_of, names) else _ADVICE_ON_DATES
    edges = np.unique(np.linspace(numbers.min() // 1, numbers.max() // 1 + 1, 5).round())
    return f"To gather them into intervals, set bins, as in {mode}={','.join(map(spell, edges))}"


def number_of(name: str) -> float | None:
    """A duration counts in days."""
    if " days " in name:
        return pd.to_timedelta(name, errors="coerce") / pd.Timedelta(days=1)
    return to_float(re.sub(r" ?days?$", "", name), "." if "." in name else ",")


def day_of(name: str) -> float | None:
    """An ISO date as the days since 1970."""
    try:
        return pd.Timestamp(datetime.datetime.fromisoformat(name)).timestamp() / 86_400
    except ValueError:
        return None
