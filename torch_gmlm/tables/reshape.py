"""Putting the values of a table in their places in the tensor."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.axes import finished_axes, heading_axes, placed_rows
from torch_gmlm.tables.labels import ABSENT, Labels, factorized
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.plan import Plan
from torch_gmlm.tables.response import ResponseKind, read_response
from torch_gmlm.tables.size import check_size
from torch_gmlm.tables.spelling import counted, listing, spell
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.values import NumberReader

_SPARSE = 0.1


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


def reshape(table: Table, plan: Plan, options: Options, *, is_new_data: bool = False) -> Reshaped:
    """New data takes its order from a layout, and has no need of a sound response."""
    across = heading_axes(table, plan, options, strict=not is_new_data)
    _check_size(table, plan, across)
    reader = NumberReader(table, options)
    values = np.stack([reader.read(column) for column in plan.cells], axis=1)
    table.notes += reader.notes()
    has_values = ~np.isnan(values).all(axis=1)
    if not has_values.any() and not is_new_data:
        names = listing(table.names[k] for k in plan.cells)
        raise InputError(f"{table.name} has no values: every cell of {names} is empty or missing")
    rows, axes = placed_rows(table, plan, options, has_values)
    if not len(rows):
        raise InputError(f"{table.name} has no row with a sample and its levels")
    samples, down = finished_axes(table, plan, options, axes, strict=not is_new_data)

    row_axes = [samples, *down.values()]
    by_row = pd.DataFrame(values[rows], index=rows, copy=False)
    placed = _one_row_each(table, plan, options, by_row, row_axes)
    x = _filled(table, plan, placed, row_axes, list(across.values()))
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
    levels = [(down | across)[mode].names for mode in plan.modes]
    cells = {
        table.names[column]: [labels.names[labels.codes[j]] for labels in across.values()]
        for j, column in enumerate(plan.cells)
    }
    table.notes[:0] = [_summary(table, x, plan.modes, levels)]
    if unused := plan.unused(table):
        table.notes.append(f"Columns that were not used: {listing(unused.values())}.")
    if not is_new_data and x.size > 1000 and np.count_nonzero(~np.isnan(x)) < _SPARSE * x.size:
        mode = plan.modes[int(np.argmax(x.shape[1:]))]
        table.warn(
            f"Over 90% of the entries are missing. Do the samples share the levels of {mode!r}?"
        )
    return Reshaped(x, owners, levels, cells, y, kind)


def _check_size(table: Table, plan: Plan, across: dict[str, Labels]) -> None:
    """Distinct cells are counted as they are, since it takes long to make names of a million."""
    ids = pd.DataFrame({k: factorized(table.columns[k])[0] for k in plan.sample})
    samples = len(ids.drop_duplicates()) if plan.sample else len(table)
    modes = {mode: len(factorized(table.columns[k])[1]) for mode, k in plan.row_modes.items()}
    modes |= {mode: len(labels.names) for mode, labels in across.items()}
    check_size(table.name, samples, modes, len(table) * len(plan.cells))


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
    if clashes.any() and options.aggregate is None:
        place, column = np.argwhere(clashes)[0]
        pair = np.flatnonzero((places == counts.index[place]) & values[column].notna())[:2]
        names = [labels.names[labels.codes[pair[0]]] for labels in axes]
        rows = values.index.to_numpy()[pair]
        raise _clash(table, plan, list(plan.cells)[column], rows, names, clashes.sum())
    if clashes.any():
        cells = counted(clashes.sum(), "cell")
        table.notes.append(f"For {cells} with several rows, the {options.aggregate} was taken.")
    return groups.agg(options.aggregate or "first").where(counts > 0)


def _clash(
    table: Table, plan: Plan, column: int, pair: np.ndarray, names: list[str], count: int
) -> InputError:
    roles = ["/".join(table.names[k] for k in plan.sample), *plan.row_modes]
    cell = ", ".join(f"{role} {name!r}" for role, name in zip(roles, names, strict=True))

    def cells(k: int) -> list[str]:
        return [spell(table.columns[k][row]) for row in pair]

    telling = [name for k, name in plan.unused(table).items() if len(set(cells(k))) > 1]
    hint = f" They differ in {listing(telling, 3)}, which may be a mode." if telling else ""
    return InputError(
        f"{table.name}, rows {table.rows[pair[0]]} and {table.rows[pair[1]]} are duplicates: both "
        f"give {table.names[column]!r} for {cell} ({' and '.join(cells(column))}). There is "
        f"more than one row for {counted(count, 'cell')}.{hint} Remove the extra rows, add a mode "
        "that tells them apart, or set aggregate, for example to mean or last"
    )


def _filled(
    table: Table, plan: Plan, placed: pd.DataFrame, down: list[Labels], across: list[Labels]
) -> np.ndarray:
    """`down` has the samples and the modes of the rows, and `across` those of the header."""
    rows, columns = placed.index.to_numpy(), _places(across, len(plan.cells))
    if len(twice := np.flatnonzero(np.bincount(columns) > 1)):
        names = listing(table.names[k] for k in itertools.compress(plan.cells, columns == twice[0]))
        raise InputError(f"{table.name} has more than one column for one cell: {names}")
    x = np.full([len(labels.names) for labels in down + across], np.nan)
    x.reshape(int(np.prod(x.shape[: len(down)])), -1)[rows[:, None], columns] = placed.to_numpy()
    modes = [*plan.row_modes, *plan.heading_modes]
    return np.ascontiguousarray(x.transpose(0, *(1 + modes.index(mode) for mode in plan.modes)))


def _summary(table: Table, x: np.ndarray, modes: list[str], levels: list[list[str]]) -> str:
    described = (
        f"{mode!r} has {counted(len(names), 'level')} ({listing(names, 4)})"
        for mode, names in zip(modes, levels, strict=True)
    )
    rows, samples = counted(len(table), "row"), counted(len(x), "sample")
    return f"{rows} gave {samples}; {'; '.join(described)}."
