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


def split_options(options: dict[str, Any]) -> tuple[FileOptions, dict[str, Any]]:
    for_file, for_table = ({f.name for f in dataclasses.fields(c)} for c in (FileOptions, Options))
    if unknown := options.keys() - for_file - for_table:
        known = listing(sorted(for_file | for_table), 30)
        raise TypeError(f"there is no option {listing(sorted(unknown))}; the options are {known}")
    given = {name: value for name, value in options.items() if value is not None}
    file_options = FileOptions(**{name: given.pop(name) for name in for_file & given.keys()})
    return file_options, given


def content_of(source: Any, options: FileOptions, roles: Options) -> Table | Arrays:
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
