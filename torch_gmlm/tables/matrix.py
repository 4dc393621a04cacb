"""Which row and column of a sample's block hold its levels, and which its values."""

import dataclasses
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import to_float
from torch_gmlm.tables.blocks import Block, NoMatrix, is_numeric, level_name
from torch_gmlm.tables.files.header import is_data_row
from torch_gmlm.tables.spelling import level_key, spell
from torch_gmlm.tables.values import NumberReader

Names = tuple[str, ...]

_AXIS = re.compile(r"time|day|week|visit|wave|nm\b|emission|excitation|^e[mx]\b|freq|m/z|ppm|^t$")
_UNIT = re.compile(r"\(.*\)|\[.*\]")


@dataclass
class Matrix:
    key: str
    """The file's path inside its folder."""
    name: str
    values: np.ndarray
    levels: list[Names | None]


class Form:
    """Whether a first row or column of numbers holds levels. One file can mislead, so several vote.

    `known` has the levels of an earlier table.
    """

    def __init__(self, blocks: list[Block], known: Sequence[str]) -> None:
        self._known = set(map(level_key, known))
        tops = [_names(tuple(block.cells[0])) for block in blocks]
        self._has_top = _most(
            self._is_header(block, tops.count(top)) for block, top in zip(blocks, tops, strict=True)
        )
        parts = list(map(self._split, blocks))
        sides = [_names(tuple(cells[:, 0])) for _, cells, _ in parts]
        sets = list(map(frozenset, sides))
        self._has_side = _most(
            cells.shape[1] > 1 and self._is_axis(side, header, sets.count(frozenset(side)))
            for side, (header, cells, _) in zip(sides, parts, strict=True)
        )

    def matrix(self, key: str, block: Block, reader: NumberReader) -> Matrix:
        header, cells, paired = self._split(block)
        has_side = paired or block.has_names or self._has_side
        inner = cells[:, 1::2] if paired else cells[:, int(has_side) :]
        if not inner.size:
            raise NoMatrix(f"{block.name} holds no matrix of numbers")
        values = reader.read_block(block.name, inner, block.rows[-len(cells) :], block.separator)
        names = _names(tuple(header[int(has_side) :])) if header else None
        side = _names(tuple(cells[:, 0])) if has_side else None
        if paired and not (cells[:, ::2] == cells[:, :1]).all():
            side, values = _on_one_axis(block.name, cells[:, ::2], values)
        if values.shape[1] == 1:  # a spectrum, whose heading may be the sample's name
            return Matrix(key, block.name, values[:, 0], [side])
        if len(values) == 1 and not side:
            return Matrix(key, block.name, values[0], [names])
        return Matrix(key, block.name, values, [side, names])

    def _is_header(self, block: Block, repeats: int) -> bool:
        top, *below = ([spell(cell) for cell in row] for row in block.cells[:31])
        names = list(filter(None, top[1:]))
        if not below or len(set(names)) < len(names) or len(top) < 3:
            return False
        if not top[0] and all(row[0] for row in below):
            return True
        if block.above and all(block.above[0][1:]) and len(set(block.above[0][1:])) > 1:
            return False
        is_data = is_data_row(top[1:], [row[1:] for row in below])
        return repeats > 1 or self._are_known(names) or not is_data

    def _is_axis(self, names: Names, header: list[str] | None, repeats: int) -> bool:
        steps = np.diff(np.array(list(map(to_float, names)), float))
        wavers = (steps > 0).any() and (steps < 0).any()  # as reaction_time does
        if header and (not header[0] or (_AXIS.search(header[0].lower()) and not wavers)):
            return True
        if header and self._has_top and not is_numeric(header[0]):
            return True
        if len(set(names)) < len(names) or len(names) < 2:
            return False
        is_even = len(steps) > 1 and np.allclose(steps, steps[0], rtol=0.1, atol=0)
        return is_even or repeats > 1 or self._are_known(names)

    def _are_known(self, names: Sequence[str]) -> bool:
        return all(level_key(level_name(name)) in self._known for name in names)

    def _split(self, block: Block) -> tuple[list[str] | None, np.ndarray, bool]:
        """The header, the cells below it, and whether the columns come in pairs."""
        top = list(map(spell, block.cells[0]))
        paired = _is_paired(block)
        if self._has_top or (paired and not any(top[::2])):
            block = dataclasses.replace(block, cells=block.cells[1:], above=[top, *block.above])
        header = _headings(block, paired)
        if header and not paired and _has_row_numbers(header, block.cells):
            return header[1:], block.cells[:, 1:], False
        return header, block.cells, paired


def check_names(file: str, names: Names) -> None:
    if not all(names):
        raise InputError(f"{file} has a row or a column with no name")
    if len(set(names)) < len(names):
        raise InputError(f"{file} has the level {Counter(names).most_common(1)[0][0]!r} twice")


def _most(votes: Iterable[bool]) -> bool:
    counts = Counter(map(bool, votes))
    return counts[True] > counts[False]


@functools.lru_cache(maxsize=8)
def _names(cells: tuple) -> Names:
    return tuple(map(level_name, cells))


def _has_row_numbers(header: list[str], cells: np.ndarray) -> bool:
    """Whether pandas or R numbered the rows, before a column such as time that holds the levels."""
    if (
        header[0]
        or len(header) < 3
        or [h for h in header if _AXIS.search(h.lower())] != header[1:2]
    ):
        return False
    steps = np.diff(np.array([list(map(to_float, _names(tuple(c)))) for c in cells.T[:2]], float))
    return bool((steps[0] == 1).all() and (steps[1] > 0).all())


def _is_paired(block: Block) -> bool:
    """Whether each column of values has its own column of wavelengths to its left."""
    if block.cells.shape[1] < 4 or block.cells.shape[1] % 2 or block.has_names:
        return False
    axes = block.cells[1:, ::2]
    is_repeated = ((axes == axes[:, :1]) | (axes == "")).all() and (axes[:, 1:] != "").any()
    if is_repeated and len(set(axes[:, 0])) == len(axes) > 1:
        return True
    return any(row[0] and set(row[::2]) == {row[0]} != {row[1]} for row in block.above[:2])


def _headings(block: Block, paired: bool) -> list[str] | None:
    """The nearest row above the numbers that tells the columns of values apart."""
    for row in block.above:
        for names in [row[1::2], row[::2]] if paired else [row[1:]]:
            is_units = all(map(_UNIT.fullmatch, names))
            count = len(set(names))  # a number that repeats is a fault, but a word is a unit
            is_telling = count == len(names) or (count > 1 and all(map(is_numeric, names)))
            if all(names) and is_telling and not is_units:
                return [row[0], *names]
    return None


def _on_one_axis(file: str, axes: np.ndarray, values: np.ndarray) -> tuple[Names, np.ndarray]:
    """Columns of values that each have their own wavelengths, on all of those."""
    own = [_names(tuple(column)) for column in axes.T]
    union = pd.Index(dict.fromkeys(filter(None, itertools.chain(*own))))
    spread = np.full((len(union) + 1, len(own)), np.nan)
    for k, names in enumerate(own):
        check_names(file, tuple(filter(None, names)))
        spread[union.get_indexer(names), k] = values[:, k]
    return tuple(union), spread[:-1]
