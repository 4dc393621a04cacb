"""Excel's and OpenDocument's workbooks."""

import contextlib
import io
from typing import Any

import numpy as np
import python_calamine as calamine

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.files.content import File, Grid, decoding
from torch_gmlm.tables.files.grid import table_of
from torch_gmlm.tables.files.header import HeaderHint, is_number
from torch_gmlm.tables.files.sheet_xml import Details, details_of
from torch_gmlm.tables.spelling import column_key, listing, spell
from torch_gmlm.tables.table import Table

START = rb"PK\x03\x04|\xd0\xcf\x11\xe0"


def read(file: File) -> Table | Grid:
    name, sheet = file.name, file.options.sheet
    with decoding(name, "a workbook"):
        details = details_of(name, file.data)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [s.name for s in sheets]
        visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        wanted = (visible or names) if sheet is None else [_named(name, names, sheet)]
        grids = {
            title: _grid(
                name if len(names) == 1 else f"{name}, sheet {title!r}",
                book.get_sheet_by_name(title),
                details.get(title, Details()),
            )
            for title in wanted
        }
    except BaseException as error:  # a panic in calamine is no Exception
        if not isinstance(error, calamine.CalamineError) and "Panic" not in type(error).__name__:
            raise
        raise InputError(
            f"{name} is not a workbook, or is damaged or protected by a password: {error}"
        ) from None
    if len(names) == 1:
        return grids[names[0]]
    if file.is_sample and grids:
        return max(grids.values(), key=lambda g: sum(isinstance(c, float) for c in g.cells.flat))
    title, table = _only_table(name, grids, HeaderHint(file.options.header_row, file.wanted))
    others = listing(other for other in names if other != title)
    table.notes.insert(0, f"The sheet {title!r} was read, and not {others}.")
    return table


def _named(name: str, names: list[str], sheet: str | int) -> str:
    for key in (str, column_key):
        if found := [title for title in names if key(title) == key(str(sheet))]:
            return found[0]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f"{name} has no sheet {sheet!r}. Its sheets, from 1, are {listing(names, 20)}")


def _grid(name: str, sheet: Any, details: Details) -> Grid:
    """A cell that is merged down stands in each of its rows. The header fills those across."""
    rows = sheet.to_python(skip_empty_area=False)
    cells = np.empty((len(rows), len(rows[0]) if rows else 0), object)
    for k, row in enumerate(rows):
        cells[k] = [cell.strip() if isinstance(cell, str) else cell for cell in row]
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or details.merged:
        if top < cells.shape[0] and left < cells.shape[1]:
            cells[top : bottom + 1, left] = cells[top, left]
    for places in details.faults.values():
        for row, column in places:
            cells[row : row + 1, column : column + 1] = ""
    return Grid(name, cells, faults=details.faults)


def _only_table(name: str, grids: dict[str, Grid], hint: HeaderHint) -> tuple[str, Table]:
    """Notes and lists of codes have few numbers, so a sheet with far more than the rest is it."""
    tables = {}
    for title, grid in grids.items():
        with contextlib.suppress(*([InputError] if len(grids) > 1 else [])):
            tables[title] = table_of(grid, hint)
    named = {title: hint.count(table.names) for title, table in tables.items()}
    most = max(named.values(), default=0)
    counts = {title: _numbers(table) for title, table in tables.items() if named[title] == most}
    likely = [title for title, count in counts.items() if 10 * count >= max(counts.values())]
    likely = [title for title in likely if len(tables[title].columns) > 1] or likely
    if len(likely) != 1:
        found = f"a table in each of the sheets {listing(likely, 20)}" if likely else "no table"
        raise InputError(f"{name} has {found}. Set sheet to the one to read")
    return likely[0], tables[likely[0]]


def _numbers(table: Table) -> float:
    """About how many cells are numbers."""
    count = sum(is_number(spell(cell)) for column in table.columns for cell in column[:20])
    return count * max(1, len(table) / 20)
