"""CSV, TSV and their like."""

import io
import itertools
import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd

from torch_gmlm._support.code_pages import as_utf8
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.text import SEPARATORS, check_width, split_cells, uniform
from torch_gmlm.tables.files.grid import table_of
from torch_gmlm.tables.files.header import HeaderHint
from torch_gmlm.tables.table import Table

_LINES_LOOKED_AT = 200
_MAX_COLUMNS = 250_000
_MAX_PADDING = 2**24
_SEP_LINE = re.compile(rb'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_SEPARATOR_NAMES = {"\\t": "\t", "tab": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_text(
    name: str, data: bytes, encoding: str | None, separator: str | None, hint: HeaderHint
) -> Table:
    data, guess = as_utf8(name, data, encoding)
    if len(_CONTROL.findall(data[:1000])) > 50:
        raise InputError(f"{name} is not text, a workbook, Parquet or .npz")
    data = uniform(data).replace(b"\0", b"")
    if first_line := _SEP_LINE.match(data):
        separator, data = separator or first_line[1].decode(), data[first_line.end() - 1 :]
    head = itertools.islice(io.BytesIO(data), _LINES_LOOKED_AT)
    lines = [line.decode().rstrip("\n") for line in head]
    if not re.search(rb"\S", data):
        raise InputError(f"{name} is empty")
    for line in io.BytesIO(data):
        if len(line) > 2**15:
            check_width(name, line.decode(), _MAX_COLUMNS)
    separator = _checked(separator) if separator else _separator(lines)
    widths = [len(split_cells(line.strip(" "), separator)) for line in lines]
    cells = _cells(name, data, separator, max(1, *widths))
    if b'"' in data and data.count(b"\n") > len(cells):
        _check_quotes(name, cells, separator, max(set(widths), key=widths.count))
    del data, head
    widths = _with_row_names(cells, lines, widths)
    table = table_of(name, cells, hint, widths)
    table.separator = separator
    if guess:
        table.notes.append(
            f"The text is not Unicode, and its code page was taken to be {guess}. If names look "
            "wrong, set encoding."
        )
    return table


def _checked(separator: str) -> str:
    separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
    if len(separator) != 1 or not separator.isascii() or separator in '"\n\r':
        raise InputError(f"separator is {separator!r}, but must be one character, such as ';'")
    return separator


def _separator(lines: list[str]) -> str:
    """The one that gives the most lines the same number of cells."""
    lines = [line.strip(" ") for line in lines if line.strip()]

    def agreement(separator: str) -> int:
        widths = Counter(len(split_cells(line, separator)) for line in lines if separator in line)
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(SEPARATORS, key=agreement)
    is_rare = 2 * sum(best in line for line in lines) < len(lines) and agreement(best) < 2
    return " " if is_rare and 2 * agreement(" ") > len(lines) else best


def _cells(name: str, data: bytes, separator: str, width: int) -> np.ndarray:
    """Every cell as text. Short rows are padded, and a longer one widens the grid."""
    if width > _MAX_COLUMNS * 3 // 2:
        raise InputError(f"{name} has a row that is past the limit of {_MAX_COLUMNS:,} cells")
    lines = data.count(b"\n")
    if lines * width > _MAX_PADDING + 2 * len(data):
        raise InputError(
            f"{name} has {lines:,} lines, and some have {width:,} cells or nearly so. Filling up "
            f"the others is past the limit of {_MAX_PADDING:,} empty cells"
        )
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.ParserWarning):
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if separator == " " else separator,
                header=None,
                names=range(width),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        if (longer := re.search(r"saw (\d+)", str(error))) and int(longer[1]) > width:
            return _cells(name, data, separator, max(int(longer[1]), width + width // 2))
        if quote := re.search(r"inside string starting at row (\d+)", str(error)):
            row = int(quote[1]) + 1
            raise InputError(f"{name}, row {row}: a quotation mark is never closed") from None
        raise InputError(f"{name} cannot be read as a table: {error}") from None
    return np.require(frame.to_numpy(), requirements="W")


def _check_quotes(name: str, cells: np.ndarray, separator: str, width: int) -> None:
    """Two stray quotation marks make one cell of the whole rows between them."""
    for row, line in enumerate(cells.tolist()):
        for cell in line:
            if "\n" in cell and cell.count(separator) == (width - 1) * cell.count("\n") > 1:
                raise InputError(
                    f"{name}, row {row + 1}: a quotation mark is not closed in its row"
                )


def _with_row_names(cells: np.ndarray, lines: list[str], widths: list[int]) -> list[int]:
    """R's write.table gives the column of row names no heading, so the header is moved right."""
    rows = [k for k in range(1, min(len(lines), len(cells))) if widths[k]]
    if not rows or any(widths[k] != widths[0] + 1 for k in rows) or not any(cells[rows, widths[0]]):
        return widths
    names = cells[rows, 0].tolist()
    are_quoted = all(lines[k].startswith('"') for k in rows) and len(set(names)) == len(names)
    if are_quoted or names == [str(k) for k in rows]:
        cells[0] = np.roll(cells[0], 1)
        return [widths[0] + 1, *widths[1:]]
    return widths
