"""Putting the values of a table in their places in the tensor."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.axes import finished_axes, heading_axes, placed_rows
from torch_gmlm.tables.bins import binned, binned_axis, warn_of_gaps
from torch_gmlm.tables.codes import warn_of_codes
from torch_gmlm.tables.labels import ABSENT, Labels, factorized
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.plan import Plan
from torch_gmlm.tables.response import ResponseKind, read_response
from torch_gmlm.tables.size import check_size
from torch_gmlm.tables.spelling import column_key, counted, listing, spell
from torch_gmlm.tables.stack import Stack
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.values import NumberReader


@dataclass(frozen=True)
class Reshaped:
    x: np.ndarray
    samples: Labels
    """With a code for each row of the table."""
    levels: list[list[str]]
    cells: dict[str, list[str]]
    """For each column of values, its levels of the header's modes."""
    y: np.ndarray | None
    response_kind: ResponseKind | None


def reshape(
    table: Table, plan: Plan, options: Options, *, is_new_data: bool, stack: Stack | None = None
) -> Reshaped:
    """New data takes its order from a layout, and has no need of a sound response.

    With a `stack`, the values of each row are one of its arrays, and not cells of the table.
    """
    if not is_new_data and (
        lone := set(map(column_key, options.bins)) - set(map(column_key, plan.modes))
    ):
        name = next(name for name in options.bins if column_key(name) in lone)
        raise InputError(
            f"bins names {name!r}, but the modes are {listing(plan.modes)}. Add it to modes"
        )
    reader = NumberReader(table, options)
    if stack is None:
        across = heading_axes(table, plan, options, strict=not is_new_data)
        _check_size(table, plan, options, across, len(plan.cells))
        values, columns = _cell_values(table, plan, options, reader), _columns(table, plan, across)
    else:
        across = {
            mode: Labels(np.arange(size), names or [str(k) for k in range(size)])
            for mode, names, size in zip(
                plan.heading_modes, stack.levels, stack.x.shape[1:], strict=True
            )
        }
        _check_size(table, plan, options, across, stack.x[0].size)
        values, columns = reader.without_codes(stack.x.reshape(len(stack.x), -1)), None
        warn_of_codes(table, values.reshape(-1, 1), lambda _: table.name, options)
    has_values = ~np.isnan(values).all(axis=1)
    if not has_values.any() and not is_new_data:
        names = listing(table.names[k] for k in plan.cells) or "its arrays"
        raise InputError(f"{table.name} has no values: every cell of {names} is empty or missing")
    rows, axes = placed_rows(table, plan, options, has_values)
    if not len(rows):
        raise InputError(f"{table.name} has no row with a sample and its levels")
    samples, down = finished_axes(table, plan, options, axes, strict=not is_new_data)

    by_row = pd.DataFrame(
        values if len(rows) == len(values) else values[rows], index=rows, copy=False
    )
    for mode in down:
        if edges := options.bins_of(mode):
            down[mode] = binned(table, mode, down[mode], edges)
    row_axes = [samples, *down.values()]
    if not (is_inside := np.all([axis.codes != ABSENT for axis in row_axes], axis=0)).all():
        by_row, row_axes = (
            by_row[is_inside],
            [Labels(a.codes[is_inside], a.names) for a in row_axes],
        )
    x = _filled(_one_row_each(table, plan, options, by_row, row_axes), row_axes, across, columns)
    del values, by_row
    levels = {mode: labels.names for mode, labels in (down | across).items()}
    for axis, (mode, labels) in enumerate(across.items(), 1 + len(down)):
        is_numbered = stack is not None and stack.levels[axis - 1 - len(down)] is None
        if (edges := options.bins_of(mode)) and not (is_numbered and is_new_data):
            bins = binned(table, mode, Labels(np.arange(len(labels.names)), labels.names), edges)
            x = binned_axis(table, x, axis, bins, options.aggregate or "mean")
            levels[mode] = bins.names
    x = np.ascontiguousarray(x.transpose(0, *(1 + list(levels).index(mode) for mode in plan.modes)))
    y, kind = None, None
    owners = Labels(np.full(len(table), ABSENT), samples.names)
    owners.codes[rows] = samples.codes
    if plan.response is not None:
        try:
            y, kind = read_response(table, plan.response, owners, options, reader.missing)
        except InputError as error:
            if not is_new_data:
                raise
            table.notes.append(f"The response was not read: {error}.")
    cells = {
        table.names[column]: [labels.names[labels.codes[j]] for labels in across.values()]
        for j, column in enumerate(plan.cells)
    }
    ordered = [levels[mode] for mode in plan.modes]
    table.notes.insert(0, _summary(table, x, plan.modes, ordered, "array" if stack else "row"))
    unused = [name for k, name in plan.unused(table).items() if k not in table.keys]
    if stack is None and unused:
        table.notes.append(f"Columns that were not used: {listing(unused)}.")
    if not is_new_data and not (stack and stack.is_series):
        warn_of_gaps(table, x, plan.modes, ordered)
    return Reshaped(x, owners, ordered, cells, y, kind)


def _cell_values(table: Table, plan: Plan, options: Options, reader: NumberReader) -> np.ndarray:
    values = np.empty((len(plan.cells), len(table)))
    for j, column in enumerate(plan.cells):
        values[j] = reader.read(column)
    table.notes += reader.notes()
    names = [table.names[k] for k in plan.cells]
    warn_of_codes(table, values.T, names.__getitem__, options)
    if empty := [names[j] for j in np.flatnonzero(np.isnan(values).all(axis=1))]:
        table.notes.append(f"These columns have no value at all: {listing(empty)}.")
    return values.T


def _check_size(
    table: Table, plan: Plan, options: Options, across: dict[str, Labels], width: int
) -> None:
    """Distinct cells are counted as they are, since it takes long to make names of a million."""
    ids = pd.DataFrame({k: factorized(table.columns[k])[0] for k in plan.sample})
    samples = len(ids.drop_duplicates()) if plan.sample else len(table)
    modes = {
        mode: len(edges) - 1
        if (edges := options.bins_of(mode))
        else len(factorized(table.columns[k])[1])
        for mode, k in plan.row_modes.items()
    }
    modes |= {mode: len(labels.names) for mode, labels in across.items()}
    check_size(table.name, samples, modes, len(table) * width)


def _places(axes: list[Labels], count: int) -> np.ndarray:
    """The position of each row, or each column, if the axes are flattened."""
    places = np.zeros(count, np.int64)
    for labels in axes:
        places = places * len(labels.names) + labels.codes
    return places


def _one_row_each(
    table: Table, plan: Plan, options: Options, values: pd.DataFrame, axes: list[Labels]
) -> pd.DataFrame:
    """The values by place instead of by row. Rows that fill different columns do not clash."""
    places = _places(axes, len(values))
    if np.bincount(places).max() == 1:
        return pd.DataFrame(values.to_numpy(), index=places, copy=False)
    if plan.doubt:
        raise InputError(plan.doubt)
    groups = values.groupby(places)
    counts = groups.count()
    clashes = counts.to_numpy() > 1
    how = options.aggregate or ("mean" if any(map(options.bins_of, plan.row_modes)) else None)
    if clashes.any() and how is None:
        place, column = np.argwhere(clashes)[0]
        pair = np.flatnonzero((places == counts.index[place]) & values[column].notna())[:2]
        names = [labels.names[labels.codes[pair[0]]] for labels in axes]
        rows = values.index.to_numpy()[pair]
        raise _clash(
            table,
            plan,
            list(plan.cells)[column] if plan.cells else None,
            rows,
            names,
            clashes.sum(),
        )
    if clashes.any():
        cells = counted(clashes.sum(), "cell")
        where = " in one bin" if options.bins else ""
        table.notes.append(f"For {cells} with several rows{where}, the {how} was taken.")
    return groups.agg(how or "first").where(counts > 0)


def _clash(
    table: Table, plan: Plan, column: int | None, pair: np.ndarray, names: list[str], count: int
) -> InputError:
    roles = ["/".join(table.names[k] for k in plan.sample), *plan.row_modes]
    cell = ", ".join(f"{role} {name!r}" for role, name in zip(roles, names, strict=True))

    def cells(k: int) -> list[str]:
        return [spell(table.columns[k][row]) for row in pair]

    telling = [name for k, name in plan.unused(table).items() if len(set(cells(k))) > 1]
    hint = f" They differ in {listing(telling, 3)}, which may be a mode." if telling else ""
    given = f"values for {cell}"
    if column is not None:
        given = f"{table.names[column]!r} for {cell} ({' and '.join(cells(column))})"
    return InputError(
        f"{table.name}, rows {table.rows[pair[0]]} and {table.rows[pair[1]]} are duplicates: both "
        f"give {given}. There is "
        f"more than one row for {counted(count, 'cell')}.{hint} Remove the extra rows, add a mode "
        "that tells them apart, or set aggregate, for example to mean or last"
    )


def _columns(table: Table, plan: Plan, across: dict[str, Labels]) -> np.ndarray:
    """The place of each column of values, among the flattened modes of the header."""
    columns = _places(list(across.values()), len(plan.cells))
    if len(twice := np.flatnonzero(np.bincount(columns) > 1)):
        names = listing(table.names[k] for k in itertools.compress(plan.cells, columns == twice[0]))
        raise InputError(f"{table.name} has more than one column for one cell: {names}")
    return columns


def _filled(
    placed: pd.DataFrame, down: list[Labels], across: dict[str, Labels], columns: np.ndarray | None
) -> np.ndarray:
    """`down` has the samples and the modes of the rows. Without `columns`, all are in order."""
    shape, rows = (
        [len(labels.names) for labels in (*down, *across.values())],
        placed.index.to_numpy(),
    )
    count = math.prod(shape[: len(down)])
    x = np.full((count, math.prod(shape[len(down) :])), np.nan)
    x[rows if columns is None else np.ix_(rows, columns)] = placed.to_numpy()
    return x.reshape(shape)


def _summary(
    table: Table, x: np.ndarray, modes: list[str], levels: list[list[str]], noun: str
) -> str:
    described = (
        f"{mode!r} has {counted(len(names), 'level')} ({listing(names, 4)})"
        for mode, names in zip(modes, levels, strict=True)
    )
    rows, samples = counted(len(table), noun), counted(len(x), "sample")
    return f"{rows} gave {samples}; {'; '.join(described)}."
