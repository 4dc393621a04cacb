"""One module for each file format, and the choice among them by a file's content.

Each has `read`, which takes a `File` and gives a table, a grid of cells or named arrays.
"""

import dataclasses
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import PathLike, user_path
from torch_gmlm.tables.files import (
    arrays,
    delimited,
    hdf5,
    labelled,
    matlab,
    parquet,
    r,
    series,
    workbook,
)
from torch_gmlm.tables.files.content import Bundle, File, FileOptions, Folder, Grid
from torch_gmlm.tables.files.grid import table_of
from torch_gmlm.tables.files.header import HeaderHint
from torch_gmlm.tables.files.unpacking import unpacked
from torch_gmlm.tables.spelling import listing
from torch_gmlm.tables.table import Table

_FORMATS = (arrays, workbook, parquet, matlab, hdf5, r, labelled)
_OTHER_FORMATS = {
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"CDF\x01": "netCDF 3",
    b"CDF\x02": "netCDF 3",
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"\x80\x04\x95": "a pickle, which could run code",
    b"\x80\x05\x95": "a pickle, which could run code",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
    b'{"': "JSON",
    b"[{": "JSON",
}
_NOT_DATA = re.compile(
    r"(readme|licen[cs]e|citation|~\$).*|thumbs\.db"
    r"|.*\.(md|pdf|png|jpe?g|docx?|pptx?|html?|json|xml|ini|log|py|r|m|ipynb|sas7bcat)",
    re.IGNORECASE,
)


def load(
    path: PathLike,
    options: FileOptions,
    wanted: Sequence[str] = (),
    *,
    beside: PathLike | None = None,
    as_samples: bool = False,
) -> Table | Bundle | Folder:
    """The content of a file, or the files of a folder or an archive.

    `wanted` has names of columns, which help to find the header and the sheet. `beside` is a second
    table, which may lie among the files. With `as_samples`, even one file is a folder.
    """
    root = user_path(path)
    archive = next((parent for parent in root.parents if parent.is_file()), None)
    if archive:  # study.zip/patients.csv
        options = dataclasses.replace(options, sheet=root.relative_to(archive).as_posix())
    root = archive or root
    found = unpacked(root)
    if named := [key for key in found if f"/{key}".endswith(f"/{options.sheet}")]:
        found, options = {named[0]: found[named[0]]}, dataclasses.replace(options, sheet=None)
    elif archive:
        raise InputError(f"{path} does not exist")
    second = user_path(beside).name if beside else None
    keys = [key for key in found if not _NOT_DATA.fullmatch(Path(key).name)]
    keys = [key for key in keys if Path(key).name != second] or keys or list(found)
    if not keys:
        raise InputError(f"the archive {root} holds no file")
    others = [key for key in found if key not in keys and Path(key).name != second]
    files = {key: dataclasses.replace(found[key], options=options, wanted=wanted) for key in keys}
    del found
    if len(keys) == 1 and not as_samples and (named or not root.is_dir()):
        return table_or_arrays(_read(files.pop(keys[0])), options, wanted)
    readers: dict[str, Callable[[], Grid | Table | Bundle]] = {
        key: partial(_read, dataclasses.replace(file, is_sample=True))
        for key, file in files.items()
    }
    return Folder(
        str(root), readers, [f"Files that were not read: {listing(others)}."] * bool(others)
    )


def table_or_arrays(
    content: Grid | Table | Bundle, options: FileOptions, wanted: Sequence[str]
) -> Table | Bundle:
    if isinstance(content, Grid):
        content = table_of(content, HeaderHint(options.header_row, wanted))
    if isinstance(content, Table):
        content.decimal = options.decimal
        while content.doubts:
            content.warn(content.doubts.pop(0))
        if not len(content):
            raise InputError(f"{content.name} has a header, but no rows of data")
    return content


def _read(file: File) -> Grid | Table | Bundle:
    for module in _FORMATS:
        if file.starts(module.START):
            return module.read(file)
    for start, kind in _OTHER_FORMATS.items():
        if file.data.startswith(start):
            raise InputError(f"{file.name} is {kind}. Save it as CSV, Excel or Parquet")
    return (series if series.recognises(file.data) else delimited).read(file)
