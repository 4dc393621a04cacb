"""One module for each file format, and the choice among them by a file's content."""

import io
import zipfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm._support.files import PathLike, user_path
from torch_gmlm._support.parquet import PARQUET_START, parquet_file
from torch_gmlm._support.sources import STANDARD_INPUT, Source, open_sources
from torch_gmlm.tables.files.arrays import NPY_START, Arrays, read_arrays
from torch_gmlm.tables.files.delimited import read_text
from torch_gmlm.tables.files.header import HeaderHint
from torch_gmlm.tables.files.workbook import XLS_START, read_workbook
from torch_gmlm.tables.spelling import listing
from torch_gmlm.tables.table import Table

_OTHER_FORMATS = {
    b"$FL": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b"HEADER RECORD*": "a SAS transport file",
    b"\0" * 12 + b"\xc2\xea": "a SAS file",
    b"RDX": "an R data file",
    b"X\n\0\0": "an R data file",
    b"MATLAB 5.0": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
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
_NOT_DATA = ("readme", "license", "licence", "citation")


@dataclass(frozen=True)
class FileOptions:
    """The arguments of `read_table`, which describes them."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))


def load(path: PathLike, options: FileOptions, wanted: Sequence[str] = ()) -> Table | Arrays:
    """`wanted` has names of columns, which help to find the header and the sheet."""
    file = user_path(path)
    if file != STANDARD_INPUT and (file.is_dir() or not file.exists()):
        fault = "is a folder, and not a file" if file.is_dir() else "does not exist"
        raise InputError(f"{file} {fault}")
    try:
        with closing(open_sources(file, documents=True)) as sources:  # type: ignore[type-var]
            contents = {source.name: _content(source) for source in sources}
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}") from None
    name, sheet = _chosen(file, list(contents), options.sheet)
    data, options = contents.pop(name), replace(options, sheet=sheet)
    content = data if isinstance(data, Table) else _parsed(name, data, options, wanted)
    if isinstance(content, Table):
        content.decimal = options.decimal
        if not len(content):
            raise InputError(f"{name} has a header, but no rows of data")
    return content


def _content(source: Source) -> bytes | Table:
    if source.start.startswith(PARQUET_START):
        with parquet_file(source) as file:
            table = Table.of(file.read().to_pandas(integer_object_nulls=True), source.name)
        table.rows = range(1, len(table) + 1)
        return table
    data = b"".join(source.blocks())
    if source.is_cut_off:
        raise InputError(f"{source.name} is cut off: its compressed data ends too early")
    return data


def _chosen(file: Path, names: list[str], sheet: str | int | None) -> tuple[str, str | int | None]:
    """The one table of an archive, and the sheet that is still to be chosen in it."""
    if named := [name for name in names if name.endswith(f"/{sheet}")]:
        return named[0], None
    tables = [name for name in names if not Path(name).name.lower().startswith(_NOT_DATA)] or names
    if len(tables) != 1:
        found = listing(Path(name).name for name in tables) or "no file"
        raise InputError(f"the archive {file} holds {found}. Set sheet to the name of one file")
    return tables[0], sheet


def _parsed(name: str, data: bytes, options: FileOptions, wanted: Sequence[str]) -> Table | Arrays:
    hint = HeaderHint(options.header_row, wanted)
    is_zip = data.startswith(b"PK\x03\x04")
    if data.startswith(NPY_START) or (is_zip and _holds_arrays(data)):
        return read_arrays(name, data, wanted)
    if is_zip or data.startswith(XLS_START):
        return read_workbook(name, data, options.sheet, hint)
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{name} is {kind}. Save it as CSV, Excel or Parquet")
    return read_text(name, data, options.encoding, options.separator, hint)


def _holds_arrays(data: bytes) -> bool:
    return all(name.endswith(".npy") for name in zipfile.ZipFile(io.BytesIO(data)).namelist())
