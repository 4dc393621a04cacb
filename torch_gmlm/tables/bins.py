"""Levels that are numbers, such as irregular days, gathered into intervals."""

import itertools

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import to_float
from torch_gmlm.tables.labels import ABSENT, Labels
from torch_gmlm.tables.matching import bare_numbers
from torch_gmlm.tables.spelling import counted, listing, spell
from torch_gmlm.tables.table import Table


def binned(table: Table, mode: str, labels: Labels, edges: list[float]) -> Labels:
    """Every bin is a level, even an empty one. What lies in none is `ABSENT`."""
    names = [f"[{spell(low)}, {spell(high)})" for low, high in itertools.pairwise(edges)]
    starts = dict(zip(names, edges, strict=False))
    numbers = [
        starts.get(name, number_of(name)) for name in bare_numbers(labels.names) or labels.names
    ]
    if words := [name for name, n in zip(labels.names, numbers, strict=True) if n is None]:
        raise InputError(
            f"bins needs numbers, but {mode!r} has {listing(words, 3)}. For dates, add a column "
            "with the days since each sample's first one"
        )
    places = np.searchsorted(edges, np.array(numbers, float), side="right") - 1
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


def number_of(name: str) -> float | None:
    """A duration counts in days."""
    if " days " in name:
        return pd.to_timedelta(name, errors="coerce") / pd.Timedelta(days=1)
    return to_float(name, "." if "." in name else ",")
