"""Columns of cells as floats, to the last bit."""

import functools
import numbers
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from torch_gmlm._support import numerals
from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.spelling import counted, listing, spell
from torch_gmlm.tables.table import Table

_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_CELLS_LOOKED_AT = 200_000


class NumberReader:
    """Reads the columns of one table, each of which may show the decimal mark of another."""

    def __init__(self, table: Table, options: Options) -> None:
        self._table, self._options = table, options
        self._codes = [n for n in map(numerals.to_float, options.missing) if n is not None]
        self._marks: set[str] = set()
        self.missing: Counter[str] = Counter()
        """How often each word for a missing value was met."""

    def read(self, column: int) -> np.ndarray:
        """The column as floats. A cell that is neither a finite number nor missing is an error."""
        values, unreadable = self.attempt(column)
        for rows, fault in (
            (unreadable, "is not a number"),
            (np.flatnonzero(np.isinf(values)), "is infinite"),
        ):
            if len(rows):
                raise self._refusal(column, rows, fault)
        return values

    def attempt(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The floats, and the positions of the cells that could not be read."""
        cells = np.asarray(self._table.columns[column])
        if cells.dtype.kind in "biuf":
            values, unreadable = cells.astype(float), np.array([], int)
        elif cells.dtype.kind in "mMc":
            values, unreadable = np.full(len(cells), np.nan), np.arange(len(cells))
        else:
            values, unreadable = self._parse(cells.tolist(), column)
        if self._codes:
            values[np.isin(values, self._codes)] = np.nan
        return values, unreadable

    def holds_text(self, column: int) -> bool:
        """Whether it has words and no number, judging by cells from all over it."""
        cells = np.asarray(self._table.columns[column])
        if cells.dtype.kind in "biuf":
            return False
        names = (spell(cell) for cell in cells[:: len(cells) // 1000 + 1])
        has_words = False
        for name in names:
            if numerals.to_float(name.strip("<>≤≥=~%$€£ ").split(" ")[0]) is not None:
                return False  # "<0.5" and "12 mg" are meant as values, and must be refused as such
            has_words |= not self._is_missing(name) and name.lower() not in _TRUTH
        return has_words

    def notes(self) -> Iterator[str]:
        if "," in self._marks:
            yield "Numbers were read with a decimal comma."
        if self.missing:
            cells = counted(self.missing.total(), "value")
            yield f"Read as missing: {cells} spelled {listing(self.missing)}."

    def _parse(self, cells: list[Any], column: int) -> tuple[np.ndarray, np.ndarray]:
        texts = [cell for cell in cells if isinstance(cell, str)]
        joined = "".join(texts)
        mark = self._decimal_mark(texts, joined, column)
        self._marks.add(mark)
        values, left = numerals.quick_floats(cells, joined, mark)
        unreadable: list[int] = []
        truths: list[int] = []
        for row in left:
            name = spell(cells[row])
            if self._is_missing(name):
                self.missing.update([name] if name else [])
            elif isinstance(cells[row], numbers.Real):
                values[row] = cells[row]
            elif (number := numerals.to_float(name, mark)) is not None:
                values[row] = number
            else:
                (truths if name.lower() in _TRUTH else unreadable).append(row)
        if truths and not unreadable and np.isin(values[~np.isnan(values)], (0, 1)).all():
            values[truths], truths = [_TRUTH[spell(cells[row]).lower()] for row in truths], []
        return values, np.array(sorted(unreadable + truths), int)

    def _is_missing(self, name: str) -> bool:
        return numerals.is_missing(name) or bool(self._options.says_missing(name))

    def _decimal_mark(self, texts: list[str], joined: str, column: int) -> str:
        """The mark by which to read numbers like 1,234: the column's own, or else the table's."""
        if self._table.decimal:
            return self._table.decimal
        if "," not in joined and "." not in joined:
            return "."
        marks = numerals.proven_marks(texts, "," in joined and "." in joined)
        if len(marks) == 1:
            return marks.pop()
        doubtful = next((text for text in texts if numerals.is_ambiguous(text)), None)
        if doubtful is None:
            return "."
        if not marks and len(self._table_marks) == 1:
            return next(iter(self._table_marks))
        if not marks and (mark := self._customary_mark(texts, joined)):
            return mark
        row = list(self._table.columns[column]).index(doubtful)
        raise InputError(
            f"{self._table.place(row, column)}: {spell(doubtful)!r} is ambiguous, since its mark "
            "may be a decimal one or separate thousands. Set decimal to '.' or ','"
        )

    def _customary_mark(self, texts: list[str], joined: str) -> str | None:
        """Semicolons go with a decimal comma, and 950 beside 1.234 hints at thousands."""
        if self._table.separator != ";":
            return None if "," in joined else "."
        if any(text.strip(" -").isdecimal() for text in texts) or ("," in joined and "." in joined):
            return None
        mark = "," if "," in joined else "."
        note = f"Numbers like 1{mark}234 were read as fractions. If they are not, set decimal."
        if note not in self._table.notes:
            self._table.warn(note)
        return mark

    @functools.cached_property
    def _table_marks(self) -> set[str]:
        rows = _CELLS_LOOKED_AT // len(self._table.columns) + 1
        cells = (cell for column in self._table.columns for cell in column[:rows])
        return numerals.proven_marks((cell for cell in cells if isinstance(cell, str)), True)

    def _refusal(self, column: int, rows: np.ndarray, fault: str) -> InputError:
        name = spell(self._table.columns[column][rows[0]])
        others = f", like {counted(len(rows) - 1, 'other cell')} there" if len(rows) > 1 else ""
        return InputError(
            f"{self._table.place(rows[0], column)}: {name[:60]!r} {fault}{others}. "
            "Correct it, or name it under missing to leave it out"
        )
