"""The numbers of a large, wide text as floats, since strings take eight times the memory."""

import re

import numpy as np

from torch_gmlm._support import numerals
from torch_gmlm.tables.files.content import File
from torch_gmlm.tables.spelling import column_key

_STAND_IN = "0"
_GAPS = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NULL", "null"})
_ID = re.compile(r"0\d|\d{16}")
_TEXT_ROWS = 200  # which the search for the header reads
_TEXT_CELLS = 250_000


class Compactor:
    """Takes the columns that nobody named, and that have plain numbers in the first rows."""

    def __init__(self, rows: list[list[str]], count: int, separator: str, file: File) -> None:
        self._width = width = max(map(len, rows))
        padded = [row + [""] * (width - len(row)) for row in rows]
        wanted, later = set(map(column_key, file.wanted)), padded[-4:]
        named = {k for row in padded[:-4] for k, cell in enumerate(row) if _is_named(cell, wanted)}
        plain = (k for k in range(1, width) if all(_is_plain(row[k]) for row in later))
        self._columns = np.array([k for k in plain if k not in named], int)
        marks = numerals.proven_marks((row[k] for row in later for k in self._columns), True)
        marks = {file.options.decimal} if file.options.decimal else marks
        self._mark = marks.pop() if len(marks) == 1 else "" if separator == ";" else "."
        self._first = min(_TEXT_ROWS, max(12, _TEXT_CELLS // width))
        self._values = np.empty((count, width))
        self._is_valid = np.zeros((count, width), bool)

    def take(self, block: np.ndarray, start: int) -> None:
        """Read rows of the grid, and put stand-ins where they had numbers."""
        for at, row in enumerate(block, start):
            cells = row[self._columns].tolist()
            joined = "\0".join(cells)
            if self._mark == ",":
                cells = joined.replace(",", ".").split("\0")
            try:
                values, left = np.fromiter(map(float, cells), float, len(cells)), []
            except ValueError:
                cells = ["" if cell in _GAPS else cell for cell in cells]
                values, rest = numerals.quick_floats(cells, "", ".")
                left = list(rest)
            for sign in {"_", ".", ","} - {self._mark}:  # whose meaning is for the careful reader
                if sign in joined:
                    left += [k for k, cell in enumerate(joined.split("\0")) if sign in cell]
            is_valid = np.ones(len(cells), bool)
            is_valid[left] = False
            self._values[at, self._columns], self._is_valid[at, self._columns] = values, is_valid
            if at >= self._first:
                is_gap = np.isnan(values)
                row[self._columns[is_valid & ~is_gap]] = _STAND_IN
                gaps = self._columns[is_valid & is_gap]
                row[gaps[row[gaps] != ""]] = "NA"

    def numbers(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        if width == self._width:
            return self._values, self._is_valid
        padding = ((0, 0), (0, width - self._width))
        return np.pad(self._values, padding), np.pad(self._is_valid, padding)


def _is_named(cell: str, wanted: set[str]) -> bool:
    return bool(wanted) and not cell[:1].isdigit() and column_key(cell) in wanted


def _is_plain(cell: str) -> bool:
    is_number = numerals.literal(cell.strip().replace(",", "."), allow_words=True) is not None
    return cell in _GAPS or cell.startswith("<") or (is_number and not _ID.match(cell))
