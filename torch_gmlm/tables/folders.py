"""A folder with one file for each sample: a matrix, or that sample's rows of a table."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.blocks import Block, NoMatrix, block_of
from torch_gmlm.tables.bundles import table_in
from torch_gmlm.tables.files import table_or_arrays
from torch_gmlm.tables.files.content import Bundle, FileOptions, Folder, Grid
from torch_gmlm.tables.headings import by_pattern
from torch_gmlm.tables.labels import Labels
from torch_gmlm.tables.matrix import Form, Matrix
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.plan import split_list
from torch_gmlm.tables.spelling import column_key, counted, listing, natural_order
from torch_gmlm.tables.stack import Stack, single_array
from torch_gmlm.tables.stacking import stacked
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.values import NumberReader

_FILES_LOOKED_AT = 9
_SUFFIX = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,7})?(\.(gz|bz2|xz|zst))?$")


def read_folder(
    folder: Folder,
    files: FileOptions,
    options: Options,
    metadata: Table | None,
    known: Sequence[str],
) -> Stack | Table:
    """Files that have the columns which were named are parts of one table, and others matrices.

    `known` has the levels of an earlier table. `options` may be changed.
    """
    keys = list(folder.files)
    keys = [keys[k] for k in natural_order(list(map(_stem, keys)))]
    usual = Counter(map(_suffix, keys)).most_common(1)[0][0]
    if _is_part(
        folder, next(key for key in keys if _suffix(key) == usual), files, options, metadata
    ):
        return _one_table(folder, keys, files, options, metadata)
    about = Table(folder.name, [], [], (), list(folder.notes), decimal=files.decimal)
    contents = _contents(folder, keys, about, options, usual)
    first = list(itertools.islice(contents, _FILES_LOOKED_AT))
    form = Form([found for _, found in first if isinstance(found, Block)], known)
    if cut := {found.after for _, found in first if isinstance(found, Block)} - {""}:
        about.warn(f"Left out, as no level of the matrix above it: the row {listing(sorted(cut))}.")
    reader = NumberReader(about, options)
    matrices = [
        form.matrix(key, found, reader) if isinstance(found, Block) else found
        for key, found in itertools.chain(first, contents)
    ]
    about.notes += reader.notes()
    x, levels = stacked(about, matrices, known)
    about = _described(about, [matrix.key for matrix in matrices], options)
    is_ragged = levels[-1] is None and len({matrix.values.shape[-1] for matrix in matrices}) > 1
    options = dataclasses.replace(options, values=[], pattern=None)
    return Stack(
        x, [None] * len(levels), levels, about, options, is_series=is_ragged, any_length=is_ragged
    )


def _stem(key: str) -> str:
    return _SUFFIX.sub("", key, count=1)


def _suffix(key: str) -> str:
    return key[len(_stem(key)) :].lower()


def _described(about: Table, keys: list[str], options: Options) -> Table:
    """The names of the files, their folders, and the parts of the names that `pattern` finds."""
    paths = [PurePosixPath(_stem(key)) for key in keys]
    folders = [path.parent.name for path in paths]
    ways = ([path.name for path in paths], folders, list(map(str, paths)), keys)
    names = next(way for way in ways if len(set(way)) == len(way))
    table = dataclasses.replace(about, rows=keys).with_column("", np.array(names, object))
    if len(set(folders)) > 1:
        table = table.with_column("folder", np.array(folders, object))
    if options.pattern:
        parts, titles = by_pattern(dict(enumerate(names)), options.pattern)
        if lone := [name for k, name in enumerate(names) if k not in parts]:
            raise InputError(f"pattern {options.pattern!r} does not fit the files {listing(lone)}")
        if len(titles) != len(parts[0]):
            raise InputError("for files, each group of pattern needs a name, as in (?P<visit>.+)")
        for title, cells in zip(titles, zip(*parts.values(), strict=True), strict=True):
            table = table.with_column(title, np.array(cells, object))
    return table


def _contents(
    folder: Folder, keys: list[str], about: Table, options: Options, usual: str
) -> Iterator[tuple[str, Block | Matrix]]:
    """A file of another suffix than the `usual` may be a note."""
    for key in keys:
        content = folder.files.pop(key)()
        if isinstance(content, Bundle):
            content = table_in(content, options, None) or content
        if isinstance(content, Bundle):
            values, levels = single_array(content, options)
            yield key, Matrix(key, content.name, values, [tuple(n) if n else None for n in levels])
            continue
        try:
            yield key, block_of(_as_grid(content) if isinstance(content, Table) else content)
        except NoMatrix as error:
            if _suffix(key) == usual:
                raise
            about.warn(f"Left out: {error}.")


def _as_grid(table: Table) -> Grid:
    count = len(table.columns) - table.index_columns
    order = [*range(count, len(table.columns)), *range(count)]
    columns = [[table.names[k], *np.asarray(table.columns[k], object)] for k in order]
    cells = np.array(columns, object).T
    return Grid(table.name, np.where(pd.isna(cells), "", cells))


def _table(folder: Folder, key: str, files: FileOptions, options: Options) -> Table:
    found = table_or_arrays(folder.files[key](), files, options.columns)
    table = (
        table_in(found, dataclasses.replace(options), None) if isinstance(found, Bundle) else found
    )
    if table is None:
        raise InputError(f"{found.name} does not fit the other files: it holds no table")
    return table


def _is_part(
    folder: Folder, key: str, files: FileOptions, options: Options, metadata: Table | None
) -> bool:
    try:
        table = _table(folder, key, files, options)
    except InputError:
        return False
    modes = [
        m for m in split_list(table, options.modes) if not metadata or metadata.find(m) is None
    ]
    others = split_list(table, [*options.sample, *options.values, options.response or ""])
    has_modes = bool(modes) and all(table.find(mode) is not None for mode in modes)
    return has_modes or any(table.find(name) is not None for name in others)


def _one_table(
    folder: Folder, keys: list[str], files: FileOptions, options: Options, metadata: Table | None
) -> Table:
    tables = [_table(folder, key, files, options) for key in keys]
    first = tables[0]
    ids = [name for name in split_list(first, options.sample) if first.find(name) is not None]
    needed = [name for name in split_list(first, options.columns) if first.find(name) is not None]
    is_whole = not (ids or options.modes or options.values)
    if len(tables) == 1 and (ids or is_whole):
        return first
    titles: dict[str, str] = {}
    frames = []
    for table in tables:
        if absent := [name for name in needed if table.find(name) is None]:
            raise InputError(
                f"{table.name} does not fit the other files: it has no column {absent[0]!r}. To "
                "read one file, set sheet to its name"
            )
        if is_whole or (ids and len(Labels.of(table.columns[table.require(ids[0], "")]).names) > 1):
            raise InputError(f"{folder.name} holds {listing(keys)}. Set sheet to the name of one")
        columns = {column_key(name): table.require(name, "") for name in table.names if name}
        titles |= {key: table.names[k] for key, k in columns.items() if key not in titles}
        frames.append(
            pd.DataFrame({key: table.columns[k] for key, k in columns.items()}, dtype=object)
        )
    frame, counts = pd.concat(frames), list(map(len, tables))
    whole = dataclasses.replace(
        Table.of(frame.rename(columns=titles).reset_index(drop=True), folder.name),
        rows=[
            f"{row} of {key}" for key, table in zip(keys, tables, strict=True) for row in table.rows
        ],
        notes=[f"{counted(len(tables), 'file')} were read as one table.", *folder.notes],
        separator=first.separator,
        decimal=first.decimal,
    )
    about = _described(Table(folder.name, [], [], ()), keys, options)
    is_named = len(options.sample) == 1 and not ids and metadata is None and not options.pattern
    title = options.sample[0] if is_named else "file"
    for name, cells in zip(about.names, about.columns, strict=True):
        if whole.find(name or title) is None:
            whole = whole.with_column(name or title, np.repeat(cells, counts))
    options.sample, options.pattern = options.sample or [title], None
    return whole
