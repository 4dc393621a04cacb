"""A file as a DataFrame, with numbers where nothing is lost by that."""

import re
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import PathLike
from torch_gmlm._support.numerals import MACHINE_MISSING
from torch_gmlm.tables.bundles import table_in
from torch_gmlm.tables.files import load
from torch_gmlm.tables.files.content import Bundle, FileOptions, Folder
from torch_gmlm.tables.labels import Labels
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.spelling import listing
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.values import NumberReader

# Leading zeros, or more digits than a float holds.
_ID = re.compile(r"^ *(?:0\d+|\d{16,}) *$", re.MULTILINE)
_FEW_LEVELS = 10


def read_table(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a table as people save it: text, a workbook, Parquet, SPSS, Stata, SAS or R.

    The format is known by the content. Titles, empty rows, units, repeated headers and footers are
    left out. A column becomes numbers if all its cells are numbers or missing, but ids such as 007
    stay text.

    Args:
        path: the file, or "-" for standard input.
        sheet: the name of a workbook's sheet, or its number from 1, or a file in a zip archive,
            or an object in a file of R. It is needed only if several hold a table.
        encoding: the encoding of text, such as "cp1250", if it is not to be detected.
        separator: the character between cells, if it is not to be detected.
        decimal: "." or ",". It settles numbers like 1,234, if the others do not.
        header_row: the number of the row with the columns' names, from 1, if it is not to be
            detected. 0 says that there is none.

    Example:
        >>> from pathlib import Path
        >>> from torch_gmlm import tables
        >>> _ = Path("lab.csv").write_text("Lab results\\n\\nid;albumin\\n007;3,5\\n008;n/a\\n")
        >>> tables.read_table("lab.csv").to_dict("list")
        {'id': ['007', '008'], 'albumin': [3.5, nan]}
    """
    content = load(path, FileOptions(sheet, encoding, separator, decimal, header_row))
    table = table_in(content, Options(), sheet) if isinstance(content, Bundle) else content
    if isinstance(content, Folder):
        raise InputError(
            f"{content.name} is a folder or an archive that holds {listing(content.files)}. Set "
            "sheet to the name of one file, or read them all with read_tensor"
        )
    if not isinstance(table, Table):
        raise InputError(f"{content.name} holds arrays and no table; read it with read_tensor")
    reader = NumberReader(table, Options(), limits=False)
    frame = pd.DataFrame({k: _typed(table, reader, k) for k in range(len(table.columns))})
    frame.columns = _column_labels(table)
    if table.index:  # the names of the rows come first, as in text
        frame = frame.iloc[:, sorted(range(len(table.columns)), key=lambda k: k != table.index)]
    frame.attrs["torch_gmlm_notes"] = (*table.notes, *reader.notes())
    return frame


def _column_labels(table: Table) -> pd.Index:
    depth = max(map(len, table.headings))
    if depth == 1:
        return pd.Index([name or f"Unnamed: {k}" for k, name in enumerate(table.names)])
    padded = [heading + ("",) * (depth - len(heading)) for heading in table.headings]
    names = [name or None for name in table.heading_modes]
    return pd.MultiIndex.from_tuples(padded, names=names if len(names) == depth else None)


def _typed(table: Table, reader: NumberReader, column: int) -> Any:
    cells = table.columns[column]
    if not isinstance(cells, np.ndarray) or cells.dtype != object:
        return cells
    texts = [str(cell) for cell in cells if isinstance(cell, str | int)]
    if not reader.holds_text(column) and not _ID.search("\n".join(texts)):
        try:
            values, unreadable = reader.attempt(column)
        except InputError:  # an ambiguous column is refused only when it is used
            return cells
        if not len(unreadable) and _is_lossless(cells, values):
            is_whole = (values == np.round(values)).all() and (np.abs(values) < 2**53).all()
            return values.astype(np.int64) if is_whole else values
    labels = Labels.of(cells)
    names = [None if name.lower() in MACHINE_MISSING else name for name in labels.names]
    return np.array([*names, None], object)[labels.codes]


def _is_lossless(cells: np.ndarray, values: np.ndarray) -> bool:
    """Not so for yes and no, which may be classes, the dose None, or the ids 1.1 and 1.10."""
    known = ~np.isnan(values)
    distinct = pd.unique(cells[known])
    if len(distinct) < _FEW_LEVELS and (cells == "None").any():
        return False
    if any(str(cell).strip().isalpha() and "inf" not in str(cell).lower() for cell in distinct[:9]):
        return False
    if len(distinct) == len(pd.unique(values[known])):
        return True
    texts = {cell for cell in distinct if isinstance(cell, str)}
    return not any(f"{text}0" in texts and re.fullmatch(r"\d+\.[1-9]", text) for text in texts)
