"""A table with features in its rows and specimens in its columns, turned the other way."""

import dataclasses
import fnmatch
from collections import Counter
from collections.abc import Sequence

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.labels import ABSENT, Labels
from torch_gmlm.tables.matching import match_levels
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.partners import partners
from torch_gmlm.tables.plan import split_list
from torch_gmlm.tables.spelling import counted, fold, listing, spell
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.values import NumberReader


def chosen_columns(table: Table, options: Options) -> list[int]:
    """The columns that `values` picks, such as "LFQ intensity *". None, if it names features."""
    globs = list(map(fold, split_list(table, options.values)))
    names = enumerate(map(fold, table.names) if globs else ())
    return [k for k, name in names if any(fnmatch.fnmatchcase(name, glob) for glob in globs)]


def specimens(table: Table, names: Sequence[str], options: Options) -> dict[int, str]:
    """The columns whose headings hold one of `names`, and that name."""
    columns = chosen_columns(table, options) or range(len(table.names))
    places = partners([table.names[k] for k in columns], names, options.match_case, inside=True)
    return {k: names[place] for k, place in zip(columns, places, strict=True) if place != ABSENT}


def turned(table: Table, found: dict[int, str], title: str, feature: int | None = None) -> Table:
    """A row for each specimen that was `found`, with its name in a last column called `title`."""
    for name, count in Counter(found.values()).items():
        if count > 1:
            headings = listing(table.names[k] for k in found if found[k] == name)
            raise InputError(
                f"{table.name} has several columns for {name!r}: {headings}. Set values to a "
                "pattern for those of one kind, such as 'Intensity *'"
            )
    others = [k for k in range(len(table.columns)) if k not in found]
    feature = _feature_column(table, others) if feature is None else feature
    cells = table.rows if feature is None else table.columns[feature]
    columns = [np.asarray(table.columns[k]) for k in found]
    block, has_text = np.empty((len(table), len(columns))), np.zeros(len(table), bool)
    for j, column in enumerate(columns):
        is_number = np.ones(len(column), bool)
        if column.dtype.kind not in "biuf":
            is_number = np.fromiter((isinstance(cell, float) for cell in column), bool, len(column))
        block[is_number, j] = column[is_number]
        has_text |= ~is_number
    rows = list(block)
    for row in np.flatnonzero(has_text):
        rows[row] = np.array([column[row] for column in columns], object)
    table.notes.append(
        f"The columns were read as {counted(len(found), 'specimen')}, and the rows as "
        f"{counted(len(table), 'feature')}."
    )
    return dataclasses.replace(
        table,
        headings=[(name,) for name in (*_distinct(table, cells), title)],
        columns=[*rows, np.array(list(found.values()), object)],
        rows=[table.names[k] for k in found],
        heading_modes=(),
        index_columns=1,
        codes={},
        is_turned=True,
    )


def turned_like(table: Table, levels: list[str], title: str, options: Options) -> Table | None:
    """New data, if the names of its rows are the `levels` that an earlier table had."""
    column = _feature_column(table, list(range(min(5, len(table.columns)))))
    if column is None or 2 * len(table) < len(levels) or len(table) > 20 * len(levels):
        return None
    names = Labels.of(table.columns[column]).names
    is_known = match_levels("", levels, names) != ABSENT
    if len(names) < len(table) or 2 * is_known.sum() <= len(levels):
        return None
    if 2 * (match_levels("", levels, table.names) != ABSENT).sum() >= len(levels):
        return None
    reader = NumberReader(table, options)
    columns = chosen_columns(table, options) or range(len(table.columns) - table.index_columns)
    found = {k: table.names[k] for k in columns if k != column and not reader.holds_text(k)}
    return turned(table, found, title, column) if found else None


def _feature_column(table: Table, columns: list[int]) -> int | None:
    """A frame's index, or the first that tells the rows apart. Numbers of rows come last."""
    counter = [str(k + 1) for k in range(len(table))], [str(k) for k in range(len(table))]
    index = range(len(table.columns) - table.index_columns, len(table.columns))
    names = {k: Labels.of(table.columns[k]).names for k in [*index, *columns[:5]]}
    telling = [k for k in names if len(names[k]) >= 0.8 * len(table)]

    def counts_rows(k: int) -> bool:
        return names[k] in counter or (k in index and all(map(str.isdecimal, names[k])))

    telling.sort(key=lambda k: not table.names[k] and counts_rows(k))
    return next(iter(telling or columns), None)


def _distinct(table: Table, cells: Sequence) -> list[str]:
    names, seen = [], Counter[str]()
    for row, cell in zip(table.rows, cells, strict=True):
        name = spell(cell) or f"row {row}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if twice := [name for name, count in seen.items() if count > 1]:
        table.warn(f"These features have several rows, which were numbered: {listing(twice)}.")
    return names
