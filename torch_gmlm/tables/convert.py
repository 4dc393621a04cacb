"""From a DataFrame or a file to a labelled tensor."""

from typing import Any

import pandas as pd

from torch_gmlm._support.files import PathLike
from torch_gmlm.tables.files import FileOptions
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.source import content_of, split_options
from torch_gmlm.tables.tensor import LabelledTensor, tensor_of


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
    covariates: Any = None,
    groups: Any = None,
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
        covariates: columns with one value for each sample, such as age and sex. They may hold
            numbers or categories, and may have gaps.
        groups: the column whose samples must share a fold, such as the subject of each trial. If
            `sample` has several columns and the response is constant within one, that one is the
            default. False or "none" turns that off.

    Returns:
        The tensor with its names. Its `notes` say what was read, merged and left out.

    Example:
        >>> from torch_gmlm import tables
        >>> labs = ["albumin", "bilirubin"]
        >>> tables.to_tensor(tables.example(), "patient", "visit", labs, "outcome")
        <LabelledTensor: 120 samples × 4 visit × 2 variable, response 'outcome'>
    """
    options = Options(**{name: value for name, value in locals().items() if name != "frame"})
    return tensor_of(content_of(frame, FileOptions(), options), options)


def read_tensor(path: PathLike, **options: Any) -> LabelledTensor:
    """Read a table from a file and turn it into a tensor, or read an `.npz`.

    An `.npz` holds `x`, with the samples first, and may hold `y`. Its samples, modes and levels
    are numbered from 0. Floats in `y` are a continuous response, and anything else is classes.
    `covariates` and `groups` name further arrays.

    Args:
        path: the file, or "-" for standard input.
        **options: those of `read_table` and of `to_tensor`.
    """
    file_options, others = split_options(options)
    settings = Options(**others)
    return tensor_of(content_of(path, file_options, settings), settings)
