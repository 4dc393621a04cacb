"""By which columns a table and its metadata belong together."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from torch_gmlm._support.numerals import is_missing, to_float
from torch_gmlm.tables.labels import ABSENT, Labels
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.partners import partners
from torch_gmlm.tables.plan import split_list
from torch_gmlm.tables.spelling import level_key
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.values import NumberReader

Pair = tuple[int, int]
"""A column of the table, and one of the metadata."""

_FIRST_COLUMNS, _MOST_COLUMNS = 4, 200
_ID = re.compile(r"(?i:(\b|_)id(\b|_))|[a-z]I[dD]\b")


@dataclass
class Match:
    pairs: list[Pair]
    ours: Labels
    theirs: Labels
    places: np.ndarray
    """For each of our names, the position of its partner among theirs."""
    rivals: list[str] = field(default_factory=list)
    """Other columns of the metadata that fit as well, but give other partners."""

    @property
    def count(self) -> int:
        return len(set(self.places.tolist()) - {ABSENT})

    @property
    def is_enough(self) -> bool:
        return 0 < len(self.places) <= 2 * int(np.count_nonzero(self.places != ABSENT))

    @property
    def lone(self) -> list[str]:
        return list(itertools.compress(self.ours.names, self.places == ABSENT))

    @property
    def is_used(self) -> np.ndarray:
        """For each row of the metadata, whether it has a partner."""
        return np.isin(self.theirs.codes, self.places[self.places != ABSENT])

    def respelled(self) -> Labels:
        """Our names as the metadata spell them."""
        pairs = zip(self.ours.names, self.places, strict=True)
        return self.ours.renamed([n if k == ABSENT else self.theirs.names[k] for n, k in pairs])


class Keys:
    """`is_stack` says that each row of `table` stands for an array, or for a file."""

    def __init__(self, table: Table, metadata: Table, options: Options, is_stack: bool) -> None:
        self.table, self.metadata, self.options, self.is_stack = table, metadata, options, is_stack
        self._sample = _columns(metadata, options.sample)
        self._modes = _columns(metadata, options.modes)
        ids = [Labels.of(table.columns[k]).names for k, _ in self._shared(self._sample)]
        if any(len(names) == len(table) for names in ids):  # so its modes are in its header
            self._modes = [j for _, j in self._shared(self._modes)]
        self.facts = _columns(metadata, [*options.covariates, options.response or ""])
        self.placing = [j for j in self._sample + self._modes if not self._shared([j])]
        """The columns that say where a row belongs, and that only the metadata have."""
        groups = _columns(metadata, [options.groups or ""])
        self.wanted = list(dict.fromkeys([*self.placing, *self.facts, *groups]))

    def matches(self) -> Iterator[Match]:
        """From the surest to the least sure: by the user's columns, and then by content."""
        visits = self._shared(self._modes)
        if by_sample := self._shared(self._sample):
            for pairs in (by_sample, by_sample + visits):
                yield (match := self.match(pairs))
                if not self.conflict(match):
                    return
        free = [j for j in range(len(self.metadata.names)) if j not in self.facts + self._modes]
        alike = self._shared(free[:_MOST_COLUMNS])
        theirs = [j for j in self.id_columns(self.metadata) if j not in self.facts]
        response = self.table.find(self.options.response or "")
        ours = [k for k in self.id_columns(self.table) if k != response]
        pairs = [*alike, *itertools.product(ours, theirs)]
        found = [self.match([p]) for p in dict.fromkeys(pairs) if p in alike or self._may_fit(p)]
        found.sort(key=lambda m: (not m.is_enough, -m.count, not self._is_called_id(m.pairs[0])))
        for match in found[:3]:
            rivals = [m for m in found if m is not match and self._is_rival(m, match)]
            match.rivals = [self.metadata.names[m.pairs[0][1]] for m in rivals]
            yield match
            if visits:
                yield self.match(match.pairs + visits)

    def match(self, pairs: list[Pair]) -> Match:
        if len(pairs) > 1:
            parts = [self.match([pair]) for pair in pairs]
            ours = _combined([part.respelled() for part in parts])
            theirs = _combined([part.theirs for part in parts])
            return Match(pairs, ours, theirs, partners(ours.names, theirs.names, True))
        k, j = pairs[0]
        ours, theirs = Labels.of(self.table.columns[k]), Labels.of(self.metadata.columns[j])
        inside = self.is_stack and not self.table.names[k]
        places = partners(ours.names, theirs.names, self.options.match_case, inside)
        return Match(pairs, ours, theirs, places)

    def conflict(self, match: Match) -> str:
        """Rows of the metadata may repeat a name, if they agree in all that is used."""
        metadata, codes = self.metadata, match.theirs.codes
        for column in self.wanted if match.theirs.counts().max(initial=0) > 1 else ():
            cells = comparable(metadata.columns[column])
            rows = np.flatnonzero(match.is_used & (cells != ""))
            first = pd.Series(rows).groupby(codes[rows]).transform("first").to_numpy()
            if len(torn := np.flatnonzero(cells[rows] != cells[first])):
                a, b = first[torn[0]], rows[torn[0]]
                return (
                    f"{metadata.name}, rows {metadata.rows[a]} and {metadata.rows[b]} are both for "
                    f"{match.theirs.names[codes[a]]!r}, but differ in {metadata.names[column]!r}"
                )
        return ""

    def id_columns(self, table: Table) -> list[int]:
        """Those that may hold names."""
        first = range(min(len(table.columns), _FIRST_COLUMNS))
        return list(dict.fromkeys([*self.likely_columns(table), *first, *self._text(table)]))

    def likely_columns(self, table: Table) -> list[int]:
        """Those in which even a number is likely to be a name."""
        count, named = len(table.columns), [k for k, name in enumerate(table.names) if name]
        given = _columns(table, self.options.sample)
        columns = [*given, *named[:1], *range(count - table.index_columns, count)]
        return columns if table.index is None else [*columns, table.index]

    def name_columns(self, table: Table) -> list[int]:
        """Those that do seem to hold names."""
        index = [table.index] if table.index is not None and table.row_names(self.is_stack) else []
        facts = [
            table.find(name) for name in [self.options.response or "", *self.options.covariates]
        ]
        text = [k for k in self._text(table) if k not in facts]
        return list(dict.fromkeys([*_columns(table, self.options.sample), *index, *text]))

    def counts_rows(self, column: int) -> bool:
        """Whether the metadata only number their rows there. A filter may have thinned them."""
        metadata = self.metadata
        if column != metadata.index or self.name_columns(metadata) in ([], [column]):
            return False
        numbers = map(to_float, Labels.of(metadata.columns[column]).names)
        return bool(np.array(list(numbers), float).min(initial=np.inf) <= 1)

    def _text(self, table: Table) -> list[int]:
        count, reader = len(table.columns), NumberReader(table, self.options)
        columns = range(count if count <= _MOST_COLUMNS else _FIRST_COLUMNS)
        return [k for k in columns if reader.holds_text(k)]

    def _shared(self, columns: list[int]) -> list[Pair]:
        found = ((self.table.find(self.metadata.names[j]), j) for j in columns)
        return [(k, j) for k, j in found if k is not None]

    def _may_fit(self, pair: Pair) -> bool:
        """Counts, ages and the numbers of rows are easily taken for ids."""
        ours, theirs = pair
        names = Labels.of(self.table.columns[ours][:1000]).names
        if not all(to_float(name) is not None for name in names):
            return True
        if not all(map(str.isdecimal, names)):
            return False
        if ours == self.table.index and not self.is_stack:
            # R counts rows from 1. pandas does from 0, and a slice of them would fit ids but one.
            is_counter = names[:2] == ["0", "1"] or (not ours and names[:2] == ["1", "2"])
            if is_counter or (ours and theirs != self.metadata.index and self.match([pair]).lone):
                return False
        if self.counts_rows(theirs) or ours not in self.likely_columns(self.table):
            return False
        is_key = len(Labels.of(self.metadata.columns[theirs]).names) == len(self.metadata)
        is_likely = theirs in self.likely_columns(self.metadata)
        return is_likely or (is_key and bool(_ID.search(self.metadata.names[theirs])))

    def _is_called_id(self, pair: Pair) -> bool:
        return pair in self._shared([pair[1]]) or bool(_ID.search(self.metadata.names[pair[1]]))

    def _is_rival(self, other: Match, match: Match) -> bool:
        (ours, theirs), pair = match.pairs[0], other.pairs[0]
        if pair[0] != ours or other.count < match.count or self._shared([theirs]) == match.pairs:
            return False
        return not np.array_equal(other.places, match.places)


def comparable(cells: np.ndarray) -> np.ndarray:
    """Each cell so that equal ones are spelled alike, and a missing one is empty."""
    labels = Labels.of(cells)
    keys = ["" if is_missing(name) else level_key(name) for name in labels.names]
    return labels.renamed(keys).cells()


def _columns(table: Table, names: list[str]) -> list[int]:
    """Those of the named columns that the table has."""
    found = map(table.find, split_list(table, names))
    return [k for k in found if k is not None]


def _combined(parts: list[Labels]) -> Labels:
    names = [labels.cells() for labels in parts]
    return Labels.of(np.array(["/".join(row) for row in zip(*names, strict=True)], object))
