"""Columns of cells as floats, to the last bit."""

import functools
import numbers
import re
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
_BELOW, _ABOVE = "<≤≦＜", ">≥≧＞"
_SIGNS = _BELOW + _ABOVE
_LIMIT = re.compile(rf"([{_SIGNS}])=? ?(.+)")


def beyond_limit(name: str, mark: str = ".") -> float | None:
    """<1.2 as half its limit, and >500 as its limit. Half of a negative one would lie above it."""
    found = _LIMIT.fullmatch(name)
    if not found or (limit := numerals.to_float(found[2], mark)) is None:
        return None
    return limit if found[1] in _ABOVE else limit / 2 if limit >= 0 else None


class NumberReader:
    """Reads the columns of one table, each of which may show the decimal mark of another."""

    def __init__(self, table: Table, options: Options, limits: bool = True) -> None:
        """With `limits`, a cell such as <1.2 is a number."""
        self._table, self._options = table, options
        self._limits: Counter[str] | None = Counter() if limits else None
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

    def read_block(
        self, name: str, cells: np.ndarray, rows: np.ndarray, separator: str | None
    ) -> np.ndarray:
        """A matrix of another file as floats. The notes on it are added to this reader's."""
        table = Table(
            name, [()], [cells.ravel()], np.repeat(rows, cells.shape[1]), self._table.notes
        )
        table.separator, table.decimal = separator, self._table.decimal
        reader = NumberReader(table, self._options)
        reader.missing, reader._marks, reader._limits = self.missing, self._marks, self._limits
        return reader.read(0).reshape(cells.shape)

    def attempt(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The floats, and the positions of the cells that could not be read."""
        if column in self._table.codes:
            cells = np.append(self._table.codes[column], np.nan)[self._table.columns[column].codes]
        else:
            cells = np.asarray(self._table.columns[column])
        if cells.dtype.kind in "biuf":
            values, unreadable = cells.astype(float), np.array([], int)
        elif cells.dtype.kind in "mMc":
            values, unreadable = np.full(len(cells), np.nan), np.arange(len(cells))
        else:
            values, unreadable = self._parse(cells.tolist(), column)
        return self.without_codes(values), unreadable

    def without_codes(self, values: np.ndarray) -> np.ndarray:
        """With NaN for the numbers that the user called missing."""
        return np.where(np.isin(values, self._codes), np.nan, values) if self._codes else values

    def holds_text(self, column: int) -> bool:
        """Whether it has words and no number, judging by cells from all over it."""
        cells = np.asarray(self._table.columns[column])
        if cells.dtype.kind in "biuf" or self._is_scale(column):
            return False
        names = (spell(cell) for cell in cells[:: len(cells) // 1000 + 1])
        has_words = False
        for name in names:
            if numerals.to_float(name.strip(f"{_SIGNS}=~%$€£ ").split(" ")[0]) is not None:
                return False  # "12 mg" is meant as a value, and must be refused as such
            has_words |= not self._is_missing(name) and name.lower() not in _TRUTH
        return has_words

    def _is_scale(self, column: int) -> bool:
        """Value labels that several columns share, as the items of a questionnaire do."""
        table = self._table
        own = set(table.columns[column].categories) if column in table.codes else set()
        others = (table.columns[k].categories for k in table.codes if k != column)
        return bool(own) and any(len(own.intersection(labels)) > 1 for labels in others)

    def notes(self) -> Iterator[str]:
        if "," in self._marks:
            yield "Numbers were read with a decimal comma."
        if self.missing:
            cells = counted(self.missing.total(), "value")
            yield f"Read as missing: {cells} spelled {listing(self.missing)}."
        for signs, meaning in ((_BELOW, "half their limit"), (_ABOVE, "their limit")):
            if found := {name: n for name, n in (self._limits or {}).items() if name[0] in signs}:
                cells = counted(sum(found.values()), "value")
                yield f"Read as {meaning}: {cells} spelled {listing(found)}."

    def _parse(self, cells: list[Any], column: int) -> tuple[np.ndarray, np.ndarray]:
        texts = [cell for cell in cells if isinstance(cell, str)]
        joined = "".join(texts)
        if any(sign in joined for sign in _SIGNS):
            texts = [text.lstrip(f"{_SIGNS}= ") for text in texts]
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
            elif self._limits is not None and (number := beyond_limit(name, mark)) is not None:
                values[row] = number
                self._limits[name] += 1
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
        cells = enumerate(self._table.columns[column])
        row = next(k for k, cell in cells if isinstance(cell, str) and cell.endswith(doubtful))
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
        advice = "Correct it, or name it under missing to leave it out"
        if re.fullmatch(r"<.*|n\.?d\.?|b\.?[dq]\.?l\.?|b?l?lo[dq]", name, re.IGNORECASE):
            advice = "If it is below a limit of detection, write that limit, as in <0.5"
        return InputError(
            f"{self._table.place(rows[0], column)}: {name[:60]!r} {fault}{others}. {advice}"
        )
