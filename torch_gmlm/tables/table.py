"""A table before anything is made of it: headings, columns of cells, and where they came from."""

import dataclasses
import functools
import itertools
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError, InputWarning
from torch_gmlm._support.numerals import to_float
from torch_gmlm.tables.spelling import column_key, listing, near, spell

Heading = tuple[str, ...]
"""One part for each row of the header. A column with no name has none."""

_KEYS = (spell, lambda name: spell(name).casefold(), column_key)
_INDEX_NAMES = ("index", "rownames", "row.names", "unnamed:0", "indexlevel0")


@dataclass
class Table:
    name: str
    headings: list[Heading]
    columns: list[Any]
    """NumPy arrays, or pandas' ordered categories."""
    rows: Any
    """What messages call each row: its number in the file, or its label in the frame."""
    notes: list[str] = field(default_factory=list)
    heading_modes: Heading = ()
    """The names of the header's rows, if it has several."""
    index_columns: int = 0
    """So many of the last columns were a frame's index, or were added. They hold no values."""
    separator: str | None = None
    decimal: str | None = None
    codes: dict[int, np.ndarray] = field(default_factory=dict)
    """For a column of value labels, the number that each of its categories stands for."""
    is_numbered: bool = False
    """It had no header."""
    is_turned: bool = False
    """Its rows were the columns of the file."""
    keys: frozenset[int] = frozenset()
    """Columns by which it was joined, which hold no values either."""
    origins: dict[int, tuple[str, np.ndarray]] = field(default_factory=dict)
    """For a column of the metadata, their name, and the row there that each cell came from."""
    doubts: list[str] = field(default_factory=list)
    """Warnings to give if it is used."""
    advice: str = ""
    """Where else a column that it lacks was looked for."""

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str = "the table") -> "Table":
        headings = [heading_of(label) for label in frame.columns]
        columns = [_cells(column) for _, column in frame.items()]
        is_default = isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0
        for k, label in enumerate(frame.index.names):
            if label is None and (frame.index.nlevels > 1 or is_default):
                continue
            if label is None or heading_of(label) not in headings:
                headings.append(heading_of(label))
                columns.append(_cells(frame.index.get_level_values(k)))
        notes = list(frame.attrs.get("torch_gmlm_notes", ()))
        modes = tuple(map(spell, frame.columns.names))
        return cls(
            name, headings, columns, frame.index, notes, modes, len(columns) - frame.shape[1]
        )

    @functools.cached_property
    def names(self) -> list[str]:
        return ["_".join(heading) for heading in self.headings]

    def __len__(self) -> int:
        return len(self.rows)

    def numbered(self) -> "Table":
        """With rows that messages count from 1."""
        return dataclasses.replace(self, rows=range(1, len(self) + 1))

    def at(self, rows: np.ndarray) -> "Table":
        if len(rows) == len(self):
            return self
        columns = [column[rows] for column in self.columns]
        origins = {k: (name, own[rows]) for k, (name, own) in self.origins.items()}
        labels = np.asarray(self.rows)[rows]
        return dataclasses.replace(self, columns=columns, rows=labels, origins=origins)

    def with_column(self, name: str, cells: Any, codes: np.ndarray | None = None) -> "Table":
        return dataclasses.replace(
            self,
            headings=[*self.headings, (name,) if name else ()],
            columns=[*self.columns, cells],
            index_columns=self.index_columns + 1,
            codes=self.codes | ({} if codes is None else {len(self.columns): codes}),
        )

    @property
    def index(self) -> int | None:
        """The column with no name in which R and pandas keep the names of the rows."""
        ends = (0, *range(len(self.columns) - self.index_columns, len(self.columns)))
        return next((k for k in ends if self.columns and not self.names[k]), None)

    def row_names(self, may_be_numbers: bool = False) -> list[str] | None:
        """Those of `index`, if they tell the rows apart. Numbers mostly just count them."""
        if self.index is None:
            return None
        cells = self.columns[self.index]
        if not may_be_numbers and to_float(spell(cells[0])) is not None:
            return None
        names = list(map(spell, cells))
        return names if all(names) and len(set(names)) == len(names) else None

    def find(self, name: str) -> int | None:
        """The column of this name: exactly, or else ignoring letter case and spaces."""
        for kind, key in enumerate(_KEYS):
            if found := self._columns_by_key.get((kind, key(name))):
                return self._only(name, found)
        return self.index if column_key(name) in _INDEX_NAMES else None

    def require(self, name: str, role: str) -> int:
        found = self.find(name)
        if found is None:
            raise InputError(self.lacks(name, role))
        return found

    def lacks(self, name: str, role: str) -> str:
        names = [name for name in self.names if name]
        close = near(name, names)
        guess = f"Did you mean {listing(close)}? " if close else ""
        reading = [note for note in self.notes if "code page" in note or "header" in note]
        text = f"{self.name} has no column {name!r} for {role}. {guess}"
        own = f"Its columns are {listing(names, 12)}." if names else ""
        index = "The names of its rows are called 'index'." if names and self.row_names() else ""
        return " ".join(filter(None, [(text + own).strip(), self.advice, index, *reading]))

    def place(self, row: int, column: int) -> str:
        if self.is_turned and column not in self.origins:
            return f"{self.name}, row {self.names[column]!r}, column {str(self.rows[row])!r}"
        name = f", column {self.names[column]!r}" if self.names[column] else ""
        file, rows = self.origins.get(column, (self.name, self.rows))
        return f"{file}, row {rows[row]}{name}"

    def warn(self, note: str) -> None:
        self.notes.append(note)
        warnings.warn(note, InputWarning, stacklevel=2)

    @functools.cached_property
    def _columns_by_key(self) -> dict[tuple[int, str], list[int]]:
        columns = defaultdict(list)
        for (kind, key), (k, name) in itertools.product(enumerate(_KEYS), enumerate(self.names)):
            if name:
                columns[kind, key(name)].append(k)
        return columns

    def _only(self, name: str, found: list[int]) -> int:
        """Joined tables often repeat a column, which is harmless if the copies agree."""
        first = pd.Series(self.columns[found[0]])
        if not all(first.equals(pd.Series(self.columns[k])) for k in found[1:]):
            raise InputError(
                f"{self.name} has {len(found)} different columns called {name!r}: "
                f"{listing(self.names[k] for k in found)}. Rename all but one"
            )
        return found[0]


def heading_of(label: Any) -> Heading:
    parts = map(spell, label if isinstance(label, tuple) else (label,))
    return tuple(part for part in parts if part and not part.startswith("Unnamed: "))


def _cells(column: Any) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        # pandas sorts categories as text unless it is told an order, which puts 10 before 2.
        if column.dtype.ordered or not column.dtype.categories.is_monotonic_increasing:
            return column.array
    elif isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return np.asarray(column.astype(object))
