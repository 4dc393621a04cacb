"""CSV, TSV and their like."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from torch_gmlm._support.code_pages import as_utf8
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import to_float
from torch_gmlm._support.text import SEPARATORS, check_width, split_cells, uniform
from torch_gmlm.tables.files.compact import Compactor
from torch_gmlm.tables.files.content import File, Grid
from torch_gmlm.tables.size import check_cells

_LINES_LOOKED_AT = 200
_MAX_COLUMNS = 250_000
_MAX_PADDING = 2**24
_CELLS_AT_ONCE = 2**16
_LARGE, _WIDE = 2**20, 16
_FIRST_ROWS = 40
_ENDS_IN_NUMBERS = re.compile(r"\d[\t;|, ]+[-+]?[\d.]+(?:[eE][-+]?\d+)?[\t;|, ]*$")
_END = "\0"
_SEP_LINE = re.compile(rb'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_SEPARATOR_NAMES = {"\\t": "\t", "tab": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read(file: File) -> Grid:
    name, separator = file.name, file.options.separator
    data, guess = as_utf8(name, file.data, file.options.encoding)
    if len(_CONTROL.findall(data[:1000])) > min(50, len(data) // 10):
        raise InputError(f"{name} is not text, nor of another known format. Is it damaged?")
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
    separator = _checked(separator) if separator else _separator(lines, file.is_sample)
    grid = _grid(file, data, separator)
    if b'"' in data and data.count(b"\n") > len(grid.cells):
        _check_quotes(name, grid.cells, separator, Counter(grid.widths).most_common(1)[0][0])
    _without_comment_sign(grid)
    _with_row_names(grid, lines)
    if guess:
        grid.notes.append(
            f"The text is not Unicode, and its code page was taken to be {guess}. If names look "
            "wrong, set encoding."
        )
    return grid


def _checked(separator: str) -> str:
    separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
    if len(separator) != 1 or not separator.isascii() or separator in '"\n\r':
        raise InputError(f"separator is {separator!r}, but must be one character, such as ';'")
    return separator


def _separator(lines: list[str], by_cells: bool) -> str:
    """The one that gives the most lines the same number of cells.

    An instrument's settings may have more lines than its matrix, so there the numbers count.
    """
    lines = [line.strip(" ") for line in lines if line.strip()]

    def agreement(separator: str) -> int:
        widths = Counter(
            len(split_cells(line, separator))
            if '"' in line or separator == " "
            else line.count(separator) + 1
            for line in lines
            if separator in line
        )
        return max((count for width, count in widths.items() if width > 1), default=0)

    if (
        by_cells
        and len(numeric := [line for line in lines if _ENDS_IN_NUMBERS.search(line[-80:])]) > 1
    ):
        lines = numeric
    best = max(SEPARATORS, key=agreement)
    is_rare = 2 * sum(best in line for line in lines) < len(lines) and agreement(best) < 2
    return " " if is_rare and 2 * agreement(" ") > len(lines) else best


def _grid(file: File, data: bytes, separator: str) -> Grid:
    """Every cell as text. Short rows are padded, and a longer one widens the grid."""
    count = data.count(b"\n") + 1
    cells, filled = np.full((count, 0), "", object), 0
    widths: list[int] = []
    compactor = None
    for rows in _batches(file.name, data, separator):
        widths += map(len, rows[: _LINES_LOOKED_AT - len(widths)])
        if (width := max(map(len, rows))) > cells.shape[1]:
            _check_padding(file.name, count, width, len(data))
            if not filled and not file.is_sample and count * width > _LARGE and width > _WIDE:
                compactor = Compactor(rows, count, separator, file)
            check_cells(file.name, count * width // (2 if compactor else 1))
            wider = np.empty((count, width), object)
            wider.fill("")
            wider[:filled, : cells.shape[1]] = cells[:filled]
            cells = wider
        for row in rows if min(map(len, rows)) < width else ():
            row += [""] * (width - len(row))
        flat = list(itertools.chain.from_iterable(rows))
        if not compactor and not file.is_sample:  # a name that repeats is kept once
            seen: dict[str, str] = {}
            flat = [seen.setdefault(cell, cell) for cell in flat]
        block = cells[filled : filled + len(rows)]
        block[:, :width] = np.array(flat, object).reshape(len(rows), width)
        if compactor:
            compactor.take(block, filled)
        filled += len(rows)
    numbers = compactor.numbers(cells.shape[1]) if compactor else None
    return Grid(file.name, cells[:filled], widths, separator, numbers=numbers)


def _batches(name: str, data: bytes, separator: str) -> Iterator[list[list[str]]]:
    """Rows, many at a time. pandas is not used, as before 3.1 it can cut a long row short."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(itertools.chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    size, count = _FIRST_ROWS, 0
    with contextlib.ExitStack() as restore:
        restore.callback(csv.field_size_limit, csv.field_size_limit(2**31 - 1))
        while rows := list(itertools.islice(reader, size)):
            count += len(rows)
            if rows[-1] == [_END]:
                rows.pop()
            elif rows[-1] and rows[-1][-1].endswith(_END):
                raise InputError(f"{name}, row {count}: a quotation mark is never closed")
            if rows:
                size = _CELLS_AT_ONCE // (max(map(len, rows)) + 1) + 1
                yield rows


def _check_padding(name: str, lines: int, width: int, size: int) -> None:
    if width > _MAX_COLUMNS * 3 // 2:
        raise InputError(f"{name} has a row that is past the limit of {_MAX_COLUMNS:,} cells")
    if lines * width > _MAX_PADDING + 2 * size:
        raise InputError(
            f"{name} has {lines - 1:,} lines, and some have {width:,} cells or nearly so. Filling "
            f"up the others is past the limit of {_MAX_PADDING:,} empty cells"
        )


def _check_quotes(name: str, cells: np.ndarray, separator: str, width: int) -> None:
    """Two stray quotation marks make one cell of the whole rows between them."""
    for row, line in enumerate(cells.tolist()):
        for cell in line:
            if "\n" in cell and cell.count(separator) == (width - 1) * cell.count("\n") > 1:
                raise InputError(
                    f"{name}, row {row + 1}: a quotation mark is not closed in its row"
                )


def _without_comment_sign(grid: Grid) -> None:
    """NumPy's savetxt puts "# " before the header, which between spaces would be a cell."""
    cells, widths = grid.cells, list(grid.widths)
    last = len(list(itertools.takewhile(lambda cell: cell == "#", cells[: len(widths), 0]))) - 1
    if grid.separator == " " and last >= 0 and set(widths[last + 1 :]) - {0} == {widths[last] - 1}:
        cells[:last], cells[last] = "", [*cells[last, 1:], ""]
        grid.widths = [0] * last + [widths[last] - 1, *widths[last + 1 :]]


def _with_row_names(grid: Grid, lines: list[str]) -> None:
    """R's write.table gives the column of row names no heading, so the header is moved right."""
    cells, widths = grid.cells, grid.widths
    rows = [k for k in range(1, len(widths)) if widths[k]]
    if not rows or any(widths[k] != widths[0] + 1 for k in rows) or not any(cells[rows, widths[0]]):
        return
    names = cells[rows, 0].tolist()
    are_quoted = all(lines[k].startswith('"') for k in rows)
    # With commas or spaces, each row's extra cell may as well be half of a number or a name.
    is_safe = grid.separator not in (",", " ") and widths[0] > 1 and to_float(names[0]) is None
    are_names = len(set(names)) == len(names) and (are_quoted or is_safe)
    if are_names or names == [str(k) for k in rows]:
        cells[0] = np.roll(cells[0], 1)
        grid.widths = [widths[0] + 1, *widths[1:]]
