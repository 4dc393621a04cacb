"""One sample's rows of numbers, among the titles and settings that an instrument writes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import is_missing, to_float
from torch_gmlm.tables.files.content import Grid
from torch_gmlm.tables.spelling import spell

_CELLS_LOOKED_AT = 3
_HEADER_ROWS = 4
_PLAIN = re.compile(r"[<>]?-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
_WITH_UNIT = re.compile(r"(-?\d+(?:[.,]\d+)?) ?(?:nm|[µμum]?s|min|k?Hz|cm-1|ppm|eV)")


class NoMatrix(InputError):
    """A file holds no numbers, and so may be a note."""


@dataclass
class Block:
    """The rows of numbers, whose first row and column may yet turn out to be names."""

    name: str
    cells: np.ndarray
    rows: np.ndarray
    """Their numbers in the file."""
    above: list[list[str]]
    """The rows that could be a header, the nearest first."""
    has_names: bool
    """The first column is text."""
    separator: str | None
    after: str
    """The name of a full row of numbers that was left out right below them, if there is one."""


def block_of(grid: Grid) -> Block:
    _move_short_header(grid)
    cells, is_filled = grid.cells, grid.cells != ""
    rows = np.flatnonzero(is_filled.any(axis=1))
    counts = is_filled[rows].sum(axis=1)
    has_numbers = np.array([_ends_in_numbers(cells[k][is_filled[k]]) for k in rows], bool)
    if not has_numbers.any():
        raise NoMatrix(f"{grid.name} holds no matrix of numbers")
    weights = np.maximum(counts - 1, 0.5) ** 2 * has_numbers  # settings are many, but short
    usual = np.argmax(np.bincount(counts, weights))
    is_core = has_numbers & (2 * counts > usual) & (counts >= min(usual, 3))
    filling = is_filled[rows[is_core]].sum(axis=0)
    left = int(np.argmax(2 * filling > filling.max()))
    first = cells[rows, left]
    is_inside = np.array(list(map(is_numeric, first)))
    is_series = usual == 2 and (is_inside & is_core).sum() > 2
    has_names = 2 * is_inside[is_core].sum() < is_core.sum() and not is_series
    if has_names:  # an empty row ends the matrix, and so do the last numbers
        is_inside = np.maximum.accumulate(is_core) & np.maximum.accumulate(is_core[::-1])[::-1]
        steps = np.diff(rows, prepend=rows[0] - 1)
        starts = steps > np.median(steps[is_core])
    else:  # a row that begins with a word does
        gaps = np.flatnonzero(~is_inside & has_numbers)
        is_inside[gaps] = [is_missing(spell(cell)) for cell in first[gaps]]
        starts = ~is_inside
    runs = np.where(is_inside, np.cumsum(starts), -1)
    sizes = np.bincount(runs[is_inside], weights[is_inside])
    best, *others = np.argsort(-sizes, kind="stable")
    rival = runs == others[0] if others else np.zeros(len(rows), bool)
    is_rival = rival.sum() > 1 and counts[rival].max() >= counts[runs == best].max()
    if is_rival and (not has_names or counts[rival].max() > 2):
        starts_at = sorted(rows[run][0] + 1 for run in (runs == best, rival))
        raise InputError(
            f"{grid.name} has numbers from row {starts_at[0]} and again from row {starts_at[1]}, "
            "but must hold one matrix"
        )
    body = _without_edges(rows[runs == best], counts[runs == best], first[runs == best], has_names)
    before = rows[rows < body[0]][::-1][:_HEADER_ROWS]
    columns = np.arange(left, np.flatnonzero(is_filled[body].any(axis=0))[-1] + 1)
    columns = columns[is_filled[np.ix_([*before[:1], *body], columns)].any(axis=0)]
    is_next = (rows == body[-1] + 1) & has_numbers & (counts >= max(usual, 3))
    after = spell(first[is_next][0]) if is_next.any() else ""
    above = [list(map(spell, cells[k, columns])) for k in before]
    return Block(
        grid.name, cells[np.ix_(body, columns)], body + 1, above, has_names, grid.separator, after
    )


def is_numeric(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float | np.number)
    return bool(_PLAIN.fullmatch(cell) or _WITH_UNIT.fullmatch(cell)) or to_float(cell) is not None


def level_name(cell: Any) -> str:
    """300, 300.0 and 300 nm are one level."""
    name = spell(cell)
    if name.isdecimal():
        return name
    text = found[1] if (found := _WITH_UNIT.fullmatch(name)) else name
    number = to_float(text, "." if "." in text else ",")
    return name if number is None else spell(float(f"{number:.14g}"))


def _move_short_header(grid: Grid) -> None:
    """R, and text that is laid out with spaces, have no cell above the names of the rows."""
    widths = np.array(grid.widths, int)
    if len(widths) > 2 and (usual := np.argmax(np.bincount(widths, widths))) > 2:
        before = np.flatnonzero(widths[: np.argmax(widths == usual)])
        if len(before) and widths[before[-1]] == usual - 1 and grid.cells[before[-1], 0]:
            is_trailing = not any(grid.cells[: len(widths)][widths == usual, usual - 1])
            if not is_trailing:
                grid.cells[before[-1]] = np.roll(grid.cells[before[-1]], 1)


def _without_edges(
    rows: np.ndarray, counts: np.ndarray, first: np.ndarray, has_names: bool
) -> np.ndarray:
    """A lone number above or below the matrix, such as a count or a year, is no row with gaps."""
    if has_names or counts.max() < 2:
        return rows
    return rows[_strays(counts, first) : len(rows) - _strays(counts[::-1], first[::-1])]


def _strays(counts: np.ndarray, first: np.ndarray) -> int:
    """How many of the first rows have only a number, which is out of step with the next two."""
    start = 0
    while counts[start] == 1:
        numbers = np.array([to_float(level_name(cell)) for cell in first[start : start + 3]], float)
        steps = np.diff(numbers)
        if len(steps) == 2 and abs(steps[0] - steps[1]) <= 0.1 * abs(steps[1]):
            break
        start += 1
    return start


def _ends_in_numbers(cells: np.ndarray) -> bool:
    """Judged by a few of a row's filled cells."""
    chosen = cells[1:][:: -(len(cells) // _CELLS_LOOKED_AT or 1)] if len(cells) > 1 else cells
    numbers = sum(map(is_numeric, chosen))
    if numbers == len(chosen):
        return True
    gaps = sum(is_missing(spell(cell)) for cell in chosen)
    return 2 * (numbers + gaps) > len(chosen) and (numbers > 0 or len(cells) > 1)
