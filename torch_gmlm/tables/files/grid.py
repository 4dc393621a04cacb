"""From a sheet of cells to a table, without the rows that are there for human readers."""

import itertools
import re

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import is_missing
from torch_gmlm.tables.files.content import Grid
from torch_gmlm.tables.files.header import HeaderHint, Row, find_header, is_number, numeric_columns
from torch_gmlm.tables.spelling import counted, fold, listing, spell
from torch_gmlm.tables.table import Table

_ROWS_LOOKED_AT = 200
_CELLS_LOOKED_AT = 200_000
_FOOTER_ROWS = 30
_TOTAL = re.compile(
    r"((grand|overall|sub) ?)?(totals?|totale?|totaal|sum|summe|gesamt|mean|average|avg|median"
    r"|mittelwert|moyenne|合计|合計|итого)( ?\(.*\))?:?"
)
_STATISTIC = re.compile(r"(n|count|sd|se|sem|std|st\.? ?dev|min(imum)?|max(imum)?):?")
_REMARK = re.compile(r"[*†‡`(©]|# |#$|[-=_]{3}|[^:]*[^\d:]:( |$)|(\S+ ){3}|end\b", re.IGNORECASE)
_MEASUREMENT = re.compile(r"[<>≤≥]|[-+]?[\d.,]+ ?[^\W\d_x]|[-+]?inf", re.IGNORECASE)
_DECORATION = re.compile(r"[-:=]*|\(.*\)|\[.*\]|units?:?", re.IGNORECASE)


def table_of(grid: Grid, hint: HeaderHint) -> Table:
    name, cells, widths = grid.name, grid.cells, grid.widths
    is_filled = cells != ""
    rows, columns = np.flatnonzero(is_filled.any(axis=1)), np.flatnonzero(is_filled.any(axis=0))
    if not len(rows):
        raise InputError(f"{name} is empty")
    sheet = _Sheet(cells, is_filled, columns)
    if hint.row:
        if hint.row - 1 not in rows:
            raise InputError(f"header_row is {hint.row}, but {name} has nothing in that row")
        rows = rows[rows >= hint.row - 1]
    count = min(_ROWS_LOOKED_AT, max(12, _CELLS_LOOKED_AT // len(columns)))
    head = [sheet.row(row) for row in rows[:count]]
    header = find_header(head, rows[:count].tolist(), hint)
    first, body = rows[header.start], rows[header.end :]

    notes, has_header = [], header.end > header.start
    if not has_header:
        notes.append(
            f"There is no header, so the data start in row {first + 1} and the columns are named "
            "from 1. If that row is the header, set header_row."
        )
    elif header.start:
        notes.append(f"The header is in row {first + 1}, and what is above it was left out.")
    if has_header and header.end < len(head) and _is_units(head[header.end :]):
        notes.append(f"Row {body[0] + 1} was left out as a row of units.")
        body = body[1:]
    body = _data_rows(sheet, body, head[header.start : header.end], notes)
    if first < len(widths):
        last = rows[header.end - 1] if has_header else first
        _check_width(name, is_filled, body, max(widths[first : last + 1]))
    headings = dict(zip(columns.tolist(), header.headings, strict=True))
    kept = {k: heading for k, heading in headings.items() if heading or is_filled[body, k].any()}
    if nameless := [k + 1 for k, heading in kept.items() if not heading]:
        notes.append(f"These columns have no name in the header: {listing(nameless)}.")
    data = [_column(grid, body, k) for k in kept]
    table = Table(name, list(kept.values()), data, body + 1, notes + grid.notes, header.modes)
    table.separator, table.is_numbered = grid.separator, not has_header
    if header.is_doubtful:
        table.doubts.append(table.notes.pop(0))
    names = dict(zip(kept, table.names, strict=True))
    for fault, places in grid.faults.items():
        is_used = np.isin([row for row, _ in places], body)
        if found := [names[k] for _, k in itertools.compress(places, is_used) if k in names]:
            cells_of = f"{counted(len(found), 'cell')} of {listing(dict.fromkeys(found))}"
            table.doubts.append(f"Read as missing: {cells_of}, which {fault}.")
    return table


def _column(grid: Grid, rows: np.ndarray, column: int) -> np.ndarray:
    if grid.numbers is None:
        return grid.cells[rows, column]
    values, is_valid = (part[rows, column] for part in grid.numbers)
    return values if is_valid.all() else np.where(is_valid, values, grid.cells[rows, column])


class _Sheet:
    def __init__(self, cells: np.ndarray, is_filled: np.ndarray, columns: np.ndarray) -> None:
        self.cells, self.is_filled, self.columns = cells, is_filled, columns

    def row(self, row: int) -> Row:
        return [spell(cell) for cell in self.cells[row, self.columns]]

    def names(self, rows: np.ndarray, column: int) -> list[str]:
        return [spell(cell) for cell in self.cells[rows, self.columns[column]]]


def _data_rows(sheet: _Sheet, body: np.ndarray, header: list[Row], notes: list[str]) -> np.ndarray:
    """The rows of `body` that hold data. The others are named in `notes`."""
    for find, what in (
        (_repeats, "repeating the header"),
        (_appendix, "an appendix"),
        (_remarks, "remarks"),
        (_footer, "a footer"),
    ):
        if len(body) and len(found := find(sheet, body, header)):
            first_cell = next(filter(None, sheet.row(found[0])), "")
            notes.append(
                f"Left out as {what}: {counted(len(found), 'row')} from row {found[0] + 1} "
                f"({listing([first_cell])})."
            )
            body = body[~np.isin(body, found)]
    return body


def _check_width(name: str, is_filled: np.ndarray, body: np.ndarray, width: int) -> None:
    if len(long := body[is_filled[body, width:].any(axis=1)]):
        raise InputError(
            f"{name}, row {long[0] + 1} has more cells than the {width} of the header. Does a "
            "cell hold the separator, such as a decimal comma, without being in quotes?"
        )


def _is_units(rows: list[Row]) -> bool:
    """Whether the first row has words where the others have numbers, and names no sample."""
    if rows[0][0].lower() == "#q2:types":  # QIIME 2's
        return True
    first, numeric = rows[0], set(numeric_columns(rows[1:]))
    units = [cell for k, cell in enumerate(first) if k in numeric]
    if not any(units) or any(is_number(cell) or _MEASUREMENT.match(cell) for cell in units):
        return False
    others = {k: cell for k, cell in enumerate(first) if k not in numeric}
    if all(map(_DECORATION.fullmatch, others.values())):
        return bool(others) or not all(map(is_missing, units))
    recurs = any(cell and row[k] == cell for row in rows[1:] for k, cell in others.items())
    return not recurs and len(set(units)) > 1 and not any(map(is_missing, units))


def _repeats(sheet: _Sheet, body: np.ndarray, header: list[Row]) -> np.ndarray:
    """The header again, as in files that were joined."""
    found = []
    for names in header:
        column = next(k for k, name in enumerate(names) if name)
        cells, name = pd.Series(sheet.cells[body, sheet.columns[column]]), names[column]
        spellings = {name, name.lower(), name.upper(), name.title(), f"{name} "}
        for row in body[cells.isin(spellings).to_numpy()][:10_000]:
            if list(map(fold, sheet.row(row))) == list(map(fold, names)):
                found.append(row)
    return np.sort(np.array(found, int))


def _remarks(sheet: _Sheet, body: np.ndarray, header: list[Row]) -> np.ndarray:
    """Comments and subtitles: rows with one cell, which is a sentence or stands among numbers."""
    if len(sheet.columns) < 3:
        return body[:0]
    is_lone = (sheet.is_filled.sum(axis=1) == 1)[body] & sheet.is_filled[body, sheet.columns[0]]
    usual = sheet.names(body[~is_lone][:50], 0)
    are_numbers, are_sentences = all(map(is_number, usual)), any(map(_REMARK.match, usual))
    are_words = not any(" " in cell for cell in usual)

    def is_remark(cell: str) -> bool:
        if are_numbers:
            return not is_number(cell) and not is_missing(cell)
        return (are_words and " " in cell) or (not are_sentences and bool(_REMARK.match(cell)))

    lone = body[is_lone]
    return lone[np.array([is_remark(cell) for cell in sheet.names(lone, 0)], bool)]


def _appendix(sheet: _Sheet, body: np.ndarray, header: list[Row]) -> np.ndarray:
    """Notes or a list of codes below an empty row, with words where the table has numbers."""
    gaps = np.flatnonzero(np.diff(body) > 1) + 1
    if not len(gaps):
        return gaps
    numeric = numeric_columns([sheet.row(row) for row in body[: min(10, gaps[0])]])
    for start in gaps[gaps >= len(body) - _FOOTER_ROWS]:
        cells = [sheet.names(body[start:], k) for k in numeric if k]
        words = [cell for column in cells for cell in column if not is_missing(cell)]
        if words and not any(is_number(cell) or _MEASUREMENT.match(cell) for cell in words):
            return body[start:]
    return body[:0]


def _footer(sheet: _Sheet, body: np.ndarray, header: list[Row]) -> np.ndarray:
    """The last rows, if they are totals or notes."""
    start = len(body)
    for at in reversed(range(max(1, len(body) - _FOOTER_ROWS), len(body))):
        row = sheet.row(body[at])
        words = [(k, cell) for k, cell in enumerate(row) if cell and not is_number(cell)]
        if not words:
            break
        column, word = words[0]
        above = sheet.cells[body[:at], sheet.columns[column]]
        is_short = 2 * sum(map(bool, row)) <= len(row) + 1 and not any(row[:column])
        is_apart = body[at] > body[at - 1] + 1 and sum(map(bool, row)) == 1 and " " in word
        is_remark = is_short and _REMARK.match(word) and not _REMARK.match(spell(above[0]))
        is_label = not any(row[:column]) and all(is_missing(cell) for _, cell in words[1:])
        is_total = _TOTAL.fullmatch(fold(word)) and (is_label or fold(word) == "total")
        if (is_remark or is_apart or is_total) and not (above == word).any():
            start = at
        elif not _STATISTIC.fullmatch(fold(word)):  # Max is a name, unless a total is above it
            break
    return body[start:]
