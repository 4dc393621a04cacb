"""Opening what the user passes as a table: a DataFrame or a path, with its options."""

import dataclasses
import os
from typing import Any

import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.files import FileOptions, load
from torch_gmlm.tables.files.arrays import Arrays
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.spelling import listing
from torch_gmlm.tables.table import Table

_FILE_OPTIONS = [field.name for field in dataclasses.fields(FileOptions)]
OPTIONS = sorted(_FILE_OPTIONS + [field.name for field in dataclasses.fields(Options)])


def split_options(options: dict[str, Any]) -> tuple[FileOptions, dict[str, Any]]:
    if unknown := options.keys() - OPTIONS:
        known = listing(OPTIONS, 30)
        raise TypeError(f"there is no option {listing(sorted(unknown))}; the options are {known}")
    given = {name: value for name, value in options.items() if value is not None}
    file_options = FileOptions(**{name: given.pop(name) for name in given.keys() & _FILE_OPTIONS})
    return file_options, given


def content_of(source: Any, options: FileOptions, roles: Options) -> Table | Arrays:
    if isinstance(source, str | os.PathLike):
        return load(source, options, roles.columns)
    if not isinstance(source, pd.DataFrame):
        kind = type(source).__name__
        raise InputError(f"a table must be a pandas DataFrame or a path, not {kind}")
    if source.empty:
        raise InputError("the table has no rows" if not len(source) else "the table has no columns")
    return dataclasses.replace(Table.of(source), decimal=options.decimal)
