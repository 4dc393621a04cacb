"""From a DataFrame or a file to a labelled tensor."""

import dataclasses
from typing import Any

import numpy as np

from torch_gmlm._support.files import PathLike
from torch_gmlm.tables.files.content import FileOptions
from torch_gmlm.tables.objects import is_named_array
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.reading import Reader
from torch_gmlm.tables.source import split_options
from torch_gmlm.tables.tensor import LabelledTensor, tensor_of


def to_tensor(
    frame: Any,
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
    covariates: Any = None,
    groups: Any = None,
    metadata: Any = None,
    bins: Any = None,
) -> LabelledTensor:
    """Turn a long or a wide table into a tensor, with NaN for the cells that it lacks.

    Columns are found by their exact name, or else ignoring letter case and spaces. Samples and
    levels come in their natural order: 2 before 10, and dates by time.

    Args:
        frame: a DataFrame, an xarray DataArray, MNE's Epochs, or a path that `read_tensor` takes.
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
        missing: further spellings of a missing cell, such as -999 or "failed".
        not_missing: spellings such as "NA" that are the names of classes, levels or samples.
        day_first: whether 01/02/2024 is in February, if the other dates do not show it.
        match_case: whether names that differ only in letter case are always different.
        covariates: columns with one value for each sample, such as age and sex. They may hold
            numbers or categories, and may have gaps.
        groups: the column whose samples must share a fold, such as the subject of each trial. If
            `sample` has several columns and the response is constant within one, that one is the
            default. False or "none" turns that off.
        metadata: a second table, as a DataFrame or a path. It is matched by `sample`, or by the
            names of the rows, columns or files. `sample`, `modes`, `response`, `covariates` and
            `groups` may name its columns.
        bins: for a mode of numbers or dates, the edges of the intervals that replace its levels.
            {"day": [0, 30, 90]} gives [0, 30) and [30, 90). Several values in one are averaged.

    Returns:
        The tensor with its names. Its `notes` say what was read, merged and left out.

    Example:
        >>> from torch_gmlm import tables
        >>> labs = ["albumin", "bilirubin"]
        >>> tables.to_tensor(tables.example(), "patient", "visit", labs, "outcome")
        <LabelledTensor: 120 samples × 4 visit × 2 variable, response 'outcome'>
    """
    options = Options(**{name: value for name, value in locals().items() if name != "frame"})
    return tensor_of(Reader(FileOptions(), options).read(frame))


def read_tensor(path: PathLike, **options: Any) -> LabelledTensor:
    """Read a file, or a folder or zip archive with a file for each sample, as a tensor.

    In a file of named arrays, such as MATLAB's, `values`, `response`, `covariates` and `groups`
    name arrays. The defaults are `x`, or the only array that fits, and `y`. The samples' axis is
    the one that is as long as the response, or the one that `sample` names, as "axis 2" does.
    In an `.npz`, a response of floats is continuous, and any other is classes.

    Args:
        path: the file or the folder, or "-" for standard input.
        **options: those of `read_table` and of `to_tensor`.
    """
    file_options, others = split_options(options)
    return tensor_of(Reader(file_options, Options(**others)).read(path))


def labelled(x: Any) -> Any:
    """A DataArray or Epochs as a `LabelledTensor` with the samples first. Anything else stays."""
    if not is_named_array(x):
        return x
    data = to_tensor(x, sample="axis 0")
    is_single = getattr(x, "dtype", None) == np.float32
    return dataclasses.replace(data, x=data.x.astype(np.float32)) if is_single else data
