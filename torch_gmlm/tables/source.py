"""Opening what the user passes: a DataFrame, an array with names or a path, with its options."""

import dataclasses
import os
from typing import Any

import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.bundles import table_in
from torch_gmlm.tables.files import load
from torch_gmlm.tables.files.content import Bundle, FileOptions, Folder
from torch_gmlm.tables.objects import is_named_array, named_arrays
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


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def content_of(
    source: Any, options: FileOptions, roles: Options, as_samples: bool = False
) -> Table | Bundle | Folder:
    facts = [roles.response or "", *roles.covariates, roles.groups or ""]
    if is_file(source):
        wanted = (
            roles.columns
            if roles.metadata is None
            else [*roles.sample, *roles.modes, *roles.values]
        )
        beside = roles.metadata if is_file(roles.metadata) else None
        return load(source, options, wanted, beside=beside, as_samples=as_samples)
    if is_named_array(source):
        return named_arrays(source, facts)
    return dataclasses.replace(_table_of(source, "the table"), decimal=options.decimal)


def metadata_of(roles: Options) -> Table:
    if not is_file(roles.metadata):
        frame = (
            roles.metadata.to_frame() if isinstance(roles.metadata, pd.Series) else roles.metadata
        )
        return _table_of(frame, "the metadata")
    facts = Options(response=roles.response, covariates=roles.covariates, groups=roles.groups)
    content = load(roles.metadata, FileOptions(), facts.columns or roles.columns)
    table = table_in(content, facts, None) if isinstance(content, Bundle) else content
    if not isinstance(table, Table):
        raise InputError(f"metadata must be one table, which {content.name} is not")
    return with_rows(table)


def with_rows(table: Table) -> Table:
    if not len(table):
        raise InputError(f"{table.name} has no rows")
    return table


def _table_of(frame: Any, name: str) -> Table:
    if not isinstance(frame, pd.DataFrame):
        kind = type(frame).__name__
        raise InputError(f"a table must be a pandas DataFrame or a path, not {kind}")
    if frame.empty:
        raise InputError(f"{name} has no {'columns' if len(frame) else 'rows'}")
    return Table.of(frame, name)
