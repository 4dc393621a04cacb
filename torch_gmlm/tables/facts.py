"""What a file of arrays knows of each sample, such as its name and its response, as a table."""

import contextlib
import re

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.bundles import arrays_in, cells_of, contents, length, tables_in
from torch_gmlm.tables.files.content import Bundle
from torch_gmlm.tables.spelling import spell
from torch_gmlm.tables.table import Table


def names_in(bundle: Bundle, count: int, metadata: Table) -> list[str] | None:
    """A vector of text that holds the ids of the metadata."""
    known = words_in(metadata)
    for path, array in arrays_in(bundle).items():
        if array.is_vector and not array.is_numeric and length(array) == count > 1:
            with contextlib.suppress(InputError):  # an array that nobody named may be unreadable
                names = list(map(spell, cells_of(bundle, path)))
                if len(set(names)) == count and 2 * len(known.intersection(names)) > count:
                    return names
    return None


def words_in(metadata: Table) -> set[str]:
    return {spell(cell) for column in metadata.columns[:50] for cell in column}


def facts_table(
    bundle: Bundle, named: dict[str, str], names: list[str] | None, count: int, title: str
) -> Table:
    """The arrays that were named, and the columns of each table with a row for each sample."""
    table = Table(bundle.name, [], [], range(count), advice=f"{contents(bundle)}.")
    if names:
        table = table.with_column("", np.array(names, object))
    for name, path in named.items():
        array = bundle.objects[path]
        if isinstance(array, Table) or (array.is_vector and length(array) != count):
            continue
        cells = cells_of(bundle, path)
        if cells.ndim > 2 or count not in cells.shape:
            raise InputError(f"{title} has {count} samples, but {name} has the shape {cells.shape}")
        columns = np.atleast_2d(cells.T if len(cells) == count else cells)
        for k, column in enumerate(columns):
            table = table.with_column(f"{name}_{k}" if cells.ndim > 1 else name, column)
    for other in tables_in(bundle).values():
        rows = _in_order_of(names, other) if len(other) == count else None
        for name, cells in zip(other.names, other.columns, strict=True):
            if rows is not None and name and table.find(name) is None:
                table = table.with_column(name, cells[rows])
    return table


def _in_order_of(names: list[str] | None, table: Table) -> np.ndarray:
    """A table whose rows have the samples' names need not have their order."""
    for column in table.columns if names else ():
        own = pd.Index(list(map(spell, column)))
        if own.is_unique and set(own) == set(names or ()):
            return own.get_indexer(names)
    return np.arange(len(table))


def columns_of(table: Table, name: str) -> list[str]:
    """A matrix of covariates has become several columns."""
    parts = [own for own in table.names if re.fullmatch(rf"{re.escape(name)}_\d+", own)]
    return parts if parts and table.find(name) is None else [name]
