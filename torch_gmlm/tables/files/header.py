"""Finding the header among the first rows of a sheet, below titles and in one row or several."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from torch_gmlm._support.numerals import is_missing, to_float
from torch_gmlm.tables.spelling import column_key
from torch_gmlm.tables.table import Heading, heading_of

Row = list[str]

_COLUMNS_LOOKED_AT = 60
_FAULT = re.compile(r"\d\.\d|^[-+]?inf(inity)?$", re.IGNORECASE)  # as in "about 1.5"
_SPANS = [(-1, 1), (0, 2), (-2, 1), (-1, 2), (0, 3)]


@dataclass(frozen=True)
class Header:
    start: int
    end: int
    headings: list[Heading]
    modes: Heading = ()
    is_doubtful: bool = False
    """There is none, but the first row of data could be one."""


@dataclass(frozen=True)
class HeaderHint:
    row: int | None
    """Its number from 1, or 0 for none, if the user gave it."""
    names: Sequence[str]
    """Columns that the user asks for."""

    def count(self, cells: Sequence[str]) -> int:
        """How many of the names are among the cells."""
        return len(set(map(column_key, self.names)) & set(map(column_key, cells)))


def is_number(cell: str) -> bool:
    return to_float(cell) is not None


def numeric_columns(rows: list[Row]) -> list[int]:
    """The columns in which most of the later rows that say something have a number."""
    later = rows[len(rows) // 2 :][:30]
    columns = (
        [cell for cell in column if not is_missing(cell)] for column in zip(*later, strict=True)
    )
    return [k for k, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) > len(cells)]


def find_header(rows: list[Row], numbers: Sequence[int], hint: HeaderHint) -> Header:
    """`rows` are the first that are not empty, and `numbers` says where in the sheet they are."""
    counts = [sum(map(bool, column)) for column in zip(*rows[len(rows) // 2 :], strict=True)]
    most = max(counts)
    dense = [k for k, count in enumerate(counts) if 2 * count > most]
    no_names: list[Heading] = [(str(k + 1),) for k in range(len(counts))]
    if hint.row is not None:
        return _header_at(rows, dense, 0) if hint.row else Header(0, 0, no_names)
    header = _header_at(rows, dense, _main_row(rows, numbers, dense))
    found = hint.count([part for heading in header.headings for part in heading])
    if hint.names and found < 2:  # a title with commas can pass for the header
        at = max(range(len(rows)), key=lambda at: hint.count(rows[at]))
        is_better = hint.count(rows[at]) > found and 2 * sum(map(bool, rows[at])) > len(dense)
        if is_better and not is_data_row(rows[at], rows[at + 1 :]):
            return _header_at(rows, dense, at)
    words = [cell for cell in rows[header.start] if not is_number(cell)]
    if not hint.count(words) and is_data_row(rows[header.start], rows[header.start + 1 :]):
        start = header.start  # a first row with a gap is no title
        while start and 2 * sum(map(bool, rows[start - 1])) > len(dense):
            if not is_data_row(rows[start - 1], rows[start:]):
                break
            start -= 1
        numeric = numeric_columns(rows)[:_COLUMNS_LOOKED_AT]
        cells = np.array([[to_float(row[k]) for k in numeric] for row in rows[start:][:31]], float)
        return Header(start, start, no_names, is_doubtful=_rises_alone(cells[0], cells[1:]))
    return header


def is_data_row(row: Row, below: list[Row]) -> bool:
    """Whether a row that could be the header is one more like those below it."""
    row, below = row[:_COLUMNS_LOOKED_AT], [other[:_COLUMNS_LOOKED_AT] for other in below[:30]]
    numeric = numeric_columns(below or [row])
    cells = {k: row[k].lstrip("<>") for k in numeric if not is_missing(row[k])}
    faults = {k: cell for k, cell in cells.items() if not is_number(cell)}
    if not cells or 5 * len(faults) > len(cells) or not all(map(_FAULT.search, faults.values())):
        return False
    cells = {k: cell for k, cell in cells.items() if k not in faults}
    numbers = np.array([[to_float(other[k]) for k in cells] for other in [row, *below]], float)
    is_distinct = len(set(numbers[0])) == len(cells)
    has_corner = not row[0] and all(other[0] for other in below)
    if has_corner and below and (0 not in numeric or _counts_rows(below)):
        return False
    if is_distinct and _are_names(numbers[0], numbers[1:], has_corner):
        return False
    words = [k for k, cell in enumerate(row) if cell and k not in numeric]
    if all(any(_form(other[k]) == _form(row[k]) for other in below) for k in words):
        return True
    if any(3 * len({_form(other[k]) for other in below}) <= len(below) for k in words):
        return False  # a word of its own, above ids or classes
    is_whole = (numbers[0] == np.round(numbers[0])).all()
    return len(cells) > 2 and not is_whole and not _is_sorted(numbers[:1]).any()


def _counts_rows(rows: list[Row]) -> bool:
    return [row[0] for row in rows[:3]] in (["0", "1", "2"], ["1", "2", "3"])


def _rises_alone(first: np.ndarray, below: np.ndarray) -> bool:
    rises: Any = (np.diff(np.vstack([first, below])) > 0).all(axis=1)
    return len(first) > 2 and bool(rises[0]) and 2 * int(rises[1:].sum()) < len(below)


def _form(cell: str) -> str:
    """P01 is like P02."""
    return re.sub(r"\d+", "0", cell.lower())


def _are_names(first: np.ndarray, below: np.ndarray, has_corner: bool) -> bool:
    """Whether numbers stand out from those below them, as wavelengths, times or ids do."""

    def stands_out(has: Callable[[np.ndarray], np.ndarray]) -> bool:
        return bool(has(first[None])[0]) and 2 * has(below).sum() < max(1, len(below))

    def is_even(rows: np.ndarray) -> Any:
        return np.isclose(np.diff(rows, 2), 0).all(axis=1)

    def is_whole(rows: np.ndarray) -> Any:
        return (np.isnan(rows) | (rows == np.round(rows))).all(axis=1)

    if has_corner and _is_sorted(first[None])[0]:
        return True
    if len(first) > 2 and stands_out(is_even):
        return True
    if len(first) > 5 and stands_out(_is_sorted):
        return True
    if len(below) and len(first) > 1 and stands_out(is_whole) and not is_whole(below).any():
        return True
    if len(below) < 3:
        return False
    low, high = np.fmin.reduce(below), np.fmax.reduce(below)
    if len(below) > 9 and is_whole(below).all() and (first % 1 != 0).sum() > 1:
        return True
    is_outside = (first < low) | (first > high)
    rises = _rises_alone(first, below) or first.tolist() in ([0, 1], [1, 2])
    if len(below) > 9 and rises and is_outside.sum() >= max(2, len(first) / 2):
        return True
    reach = 10 * (high - low)
    return 2 * (((first < low - reach) | (first > high + reach)) & (reach > 0)).sum() > len(first)


def _is_sorted(rows: np.ndarray) -> Any:
    steps = np.diff(rows)
    return (steps > 0).all(axis=1) | (steps < 0).all(axis=1)


def _header_at(rows: list[Row], dense: list[int], at: int) -> Header:
    names = [rows[at][k] for k in dense[1:]]
    if not all(names) or len(set(names)) < len(names):
        for above, below in _SPANS:
            start, end = at + above, at + below
            if start >= 0 and end < len(rows) and (headings := _stacked(rows[start:end])):
                return _with_index_names(Header(start, end, headings), rows)
    names = list(rows[at])
    names[0] = names[0].removeprefix("# ")
    return Header(at, at + 1, [heading_of(name) for name in names])


def _main_row(rows: list[Row], numbers: Sequence[int], dense: list[int]) -> int:
    """The first row with a cell above every column of data, but perhaps for the index."""
    numeric = numeric_columns(rows)

    def cover(at: int) -> float:
        row = rows[at]
        is_indexed = len(dense) == 2 and not row[dense[0]]  # one column, beside a nameless index
        fewest = 1 if is_indexed else min(2, len(dense))
        if len(set(row) - {""}) < fewest or (row[0].endswith(":") and not all(row)):
            return 0
        return sum(bool(row[k]) for k in dense[1:] or dense) / len(dense[1:] or dense)

    def is_data(at: int) -> bool:
        cells = [rows[at][k] for k in numeric if not is_missing(rows[at][k])]
        return bool(cells) and all(map(is_number, cells))

    best = max(range(len(rows)), key=cover)
    for at in range(best + 1, len(rows) - 1):  # a comment or a title may have as many cells
        if is_data(at) or not numeric or any(map(is_missing, filter(None, rows[at]))):
            break
        is_apart = rows[best][0].startswith("# ") or numbers[at] > numbers[at - 1] + 1
        if is_apart and cover(at) == 1 and not any(rows[at][k][:1] in "<>" for k in numeric):
            best = at
    if not is_data(best):
        return best
    # Either the names are numbers, or the header has gaps and lies higher up.
    above = [at for at in range(best) if cover(at) >= 0.5 and not is_data(at)]
    above = [at for at in above if sum(map(bool, rows[at])) > 2 or at == best - 1]
    return max(above, key=cover, default=best)


def _stacked(rows: list[Row]) -> list[Heading] | None:
    """The headings, if the upper rows name groups in each of which the lowest row repeats."""
    lowest = Counter(filter(None, rows[-1]))
    filled = [_filled(row, rows[-1], lowest) for row in rows[:-1]]
    groups = [Counter(filter(None, row)) for row in filled]
    if any(sum(size > 1 for size in sizes.values()) < 2 for sizes in groups):
        return None
    headings = [heading_of(parts) for parts in zip(*filled, rows[-1], strict=True)]
    # A name that is merged down over the header's rows stands in each of them.
    headings = [h[:1] if len(set(h)) == 1 and groups[0][h[0]] < 2 else h for h in headings]
    named = list(filter(None, headings))
    is_grid = 3 * len(lowest) <= 2 * lowest.total() + 3 and len(lowest) < lowest.total()
    return headings if is_grid and len(set(named)) == len(named) else None


def _filled(row: Row, lowest: Row, counts: Counter[str]) -> Row:
    """A group's name reaches to the right, as far as its last column with a name that repeats."""
    filled, start = list(row), None
    for k, cell in enumerate(row):
        if cell:
            start = k
        elif start is not None and counts[lowest[k]] > 1:
            filled[start : k + 1] = [filled[start]] * (k + 1 - start)
            start = k
    return filled


def _with_index_names(header: Header, rows: list[Row]) -> Header:
    """pandas names the header's rows in the first column, and the index in a row below them."""
    below = rows[header.end]
    count = sum(map(bool, below))
    are_names = all(below[:count]) and not any(letter.isdigit() for letter in below[0])
    if not are_names or count >= len(below) / 2 or any(header.headings[: count - 1]):
        return header
    corner = tuple(row[count - 1] for row in rows[header.start : header.end])
    headings = [(name,) for name in below[:count]] + header.headings[count:]
    return Header(header.start, header.end + 1, headings, corner)
