"""Rows with named fields, as JSON and Parquet have them, read as a table of positions or games."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.sources import Source
from torch_gmlm._support.text import plain
from torch_gmlm.chess.readers.base import Rejected, TableOptions, Task
from torch_gmlm.chess.readers.rows import Row, each_row, read_rows
from torch_gmlm.chess.readers.tabular.games import GameColumns, read_games
from torch_gmlm.chess.readers.tabular.layout import MAX_COLUMNS, Layout, first_lines

Fields = dict[str, Any] | Rejected

_CELLS_LOOKED_AT = 2**21
_OWN_NAMES = ("cp", "mate", "type", "depth")


def read_objects(
    source: Source, format_name: str, objects: Iterable[tuple[int, Fields]], options: TableOptions
) -> tuple[str, Iterator[Task]]:
    """`objects` come with the numbers of their lines. Also gives the name of the format."""
    rows = ((n, item if isinstance(item, Rejected) else _flat(item)) for n, item in objects)
    head = first_lines(rows, _length)
    sound = [row for _, row in head if isinstance(row, dict)]
    headings = list(dict.fromkeys(key for row in sound for key in row))
    if len(headings) > MAX_COLUMNS:
        raise InputError(f"{source.name} is past the limit of {MAX_COLUMNS:,} different keys")
    sound = sound[: _CELLS_LOOKED_AT // max(len(headings), 1)]
    columns = [[row.get(key, "") for row in sound] for key in headings]

    def cells(row: Fields) -> list[str]:
        return ["" if isinstance(row, Rejected) else row.get(key, "") for key in headings]

    if games := GameColumns.find(source.name, headings, columns):
        every = (cells(row) for _, row in itertools.chain(head, rows))
        return "table-of-games", read_games(source, games, every, options)
    layout = Layout.of(source.name, headings, [list(map(plain, c)) for c in columns], options)

    def read(number: int, row: Fields) -> Row:
        if isinstance(row, Rejected):
            raise row
        return layout.row(number, [" ".join(plain(cell).split()) for cell in cells(row)])

    return format_name, read_rows(each_row(read, itertools.chain(head, rows)))


def _length(numbered: tuple[int, Fields]) -> int:
    _, row = numbered
    return sum(len(k) + len(v) for k, v in row.items()) if isinstance(row, dict) else 0


def _flat(fields: dict[str, Any]) -> dict[str, str]:
    """As text, under keys in lower case. `{"eval": {"cp": 31}}` has the key `cp`."""
    flat = {}
    for key, value in fields.items():
        if not isinstance(value, dict):
            flat[key.lower()] = _text(value)
            continue
        for inner, part in value.items():
            name = inner if inner in _OWN_NAMES else f"{key} {inner}"
            flat[name.lower()] = _text(part)
    return flat


def _text(value: object) -> str:
    if isinstance(value, list):  # of moves, or of wins, draws and losses
        return " ".join(str(part) for part in value if isinstance(part, str | int | float))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    # In a table of floats, NaN marks what does not apply.
    return "" if value is None or isinstance(value, dict) or value != value else str(value).strip()
