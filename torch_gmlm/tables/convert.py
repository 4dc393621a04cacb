"""From a DataFrame or a file to a labelled tensor."""

import dataclasses
import os
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import PathLike
from torch_gmlm.tables.files import FileOptions, load
from torch_gmlm.tables.files.arrays import Arrays
from torch_gmlm.tables.layout import Layout
from torch_gmlm.tables.new_data import plan_like
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.plan import Plan, plan_for
from torch_gmlm.tables.reshape import reshape
from torch_gmlm.tables.response import ResponseKind
from torch_gmlm.tables.spelling import listing
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.tensor import LabelledTensor


def to_tensor(
    frame: pd.DataFrame | PathLike,
    sample: Any = None,
    modes: Any = None,
    values: Any = None,
    response: Any = None,
    *,
    aggregate: str | None = None,
    response_aggregate: str | None = None,
    name_separator: str | None = None,
    pattern: str | None = None,
    missing: Any = None,
    not_missing: Any = None,
    day_first: bool | None = None,
    match_case: bool = False,
) -> LabelledTensor:
    """Turn a long or a wide table into a tensor, with NaN for the cells that it lacks.

    Columns are found by their exact name, or else ignoring letter case and spaces. Samples and
    levels come in their natural order: 2 before 10, and dates by time.

    Args:
        frame: a DataFrame, or the path of a file that `read_table` takes.
        sample: the column, or columns, that name the samples. Without it, each row is a sample.
        modes: one name or several. A column of that name holds the mode's levels. The other
            modes are read from the names of the columns of values, such as albumin_2 or S_IgG1.
        values: the columns of values, as names, stubs such as "albumin", or globs such as "Ig*".
            Several make one more mode, the last. The default is all other columns of numbers.
        response: the column to predict, which has one value for each sample.
        aggregate: how to combine several rows for one cell, which are otherwise an error: "mean",
            "median", "sum", "min", "max", "first" or "last".
        response_aggregate: the same for several responses of one sample. The default is
            `aggregate` where that suits the response, so classes are never averaged.
        name_separator: what joins the levels in a column's name, if it is not to be detected.
        pattern: a regular expression for the columns' names, with a group for each mode.
        missing: further spellings of a missing cell, such as -999 or "<0.5".
        not_missing: spellings such as "NA" that are the names of classes, levels or samples.
        day_first: whether 01/02/2024 is in February, if the other dates do not show it.
        match_case: whether names that differ only in letter case are always different.

    Returns:
        The tensor with its names. Its `notes` say what was read, merged and left out.

    Example:
        >>> from torch_gmlm import tables
        >>> labs = ["albumin", "bilirubin"]
        >>> tables.to_tensor(tables.example(), "patient", "visit", labs, "outcome")
        <LabelledTensor: 120 samples × 4 visit × 2 variable, response 'outcome'>
    """
    options = Options(
        *(sample, modes, values, response, aggregate, response_aggregate),
        *(name_separator, pattern, missing, not_missing, day_first, match_case),
    )
    return _tensor(_content(frame, FileOptions(), options), options)


def read_tensor(path: PathLike, **options: Any) -> LabelledTensor:
    """Read a table from a file and turn it into a tensor, or read an `.npz`.

    An `.npz` holds `x`, with the samples first, and may hold `y`. Its samples, modes and levels
    are numbered from 0. Floats in `y` are a continuous response, and anything else is classes.

    Args:
        path: the file, or "-" for standard input.
        **options: those of `read_table` and of `to_tensor`.
    """
    file_options, others = _split(options)
    settings = Options(**others)
    return _tensor(_content(path, file_options, settings), settings)


def read_like(layout: Layout, source: Any, options: dict[str, Any]) -> LabelledTensor:
    """What `Layout.read` does."""
    file_options, changes = _split(options)
    settings = Options(**(layout.options | changes))
    content = _content(source, file_options, settings)
    if isinstance(content, Arrays):
        return _from_arrays(content).aligned(layout)
    if layout.is_numbered or changes.keys() & {"modes", "pattern", "name_separator"}:
        if settings.response and content.find(settings.response) is None:
            settings.response = None
        plan = plan_for(content, settings)
    else:
        plan = plan_like(content, layout, settings)
    return _from_table(content, plan, settings, is_new_data=True).aligned(layout)


def _split(options: dict[str, Any]) -> tuple[FileOptions, dict[str, Any]]:
    for_file, for_table = ({f.name for f in dataclasses.fields(c)} for c in (FileOptions, Options))
    if unknown := options.keys() - for_file - for_table:
        known = listing(sorted(for_file | for_table), 30)
        raise TypeError(f"there is no option {listing(sorted(unknown))}; the options are {known}")
    given = {name: value for name, value in options.items() if value is not None}
    file_options = FileOptions(**{name: given.pop(name) for name in for_file & given.keys()})
    return file_options, given


def _content(source: Any, options: FileOptions, roles: Options) -> Table | Arrays:
    if isinstance(source, str | os.PathLike):
        wanted = [*roles.sample, *roles.modes, *roles.values, *filter(None, [roles.response])]
        return load(source, options, wanted)
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"a table must be a pandas DataFrame or a path, not {type(source).__name__}"
        )
    if source.empty:
        raise InputError("the table has no rows" if not len(source) else "the table has no columns")
    return dataclasses.replace(Table.of(source), decimal=options.decimal)


def _tensor(content: Table | Arrays, options: Options) -> LabelledTensor:
    if isinstance(content, Table):
        return _from_table(content, plan_for(content, options), options, is_new_data=False)
    if options.sample or options.modes or options.values or options.response not in (None, "y"):
        raise InputError(
            f"{content.name} holds arrays and has no columns, so sample, modes, values and "
            "response must be left out"
        )
    return _from_arrays(content)


def _from_table(table: Table, plan: Plan, options: Options, is_new_data: bool) -> LabelledTensor:
    found = reshape(table, plan, options, is_new_data=is_new_data)
    response = None if plan.response is None or found.y is None else table.names[plan.response]
    used = plan.used
    unused = [name for k, name in enumerate(table.names) if name and k not in used]
    layout = Layout(
        plan.modes,
        found.levels,
        dataclasses.asdict(options),
        plan.heading_modes,
        found.cells,
        [name for name in unused if name not in found.cells],
    )
    return LabelledTensor(
        found.x, found.y, found.samples, layout, response, found.response_kind, table.notes
    )


def _from_arrays(arrays: Arrays) -> LabelledTensor:
    samples, *levels = ([str(k) for k in range(size)] for size in arrays.x.shape)
    layout = Layout([f"mode {k}" for k in range(len(levels))], levels, is_numbered=True)
    notes = [f"The array x has the shape {arrays.x.shape}.", *arrays.notes]
    if arrays.y is None:
        return LabelledTensor(arrays.x, None, samples, layout, notes=notes)
    kind: ResponseKind = "continuous" if np.issubdtype(arrays.y.dtype, np.floating) else "classes"
    return LabelledTensor(arrays.x, arrays.y, samples, layout, "y", kind, notes)
