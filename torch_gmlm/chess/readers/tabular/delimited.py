"""CSV, TSV and tuning sets: a FEN on each line, beside a score or a result."""

import functools
import itertools
import re
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence

from torch_gmlm._support.text import SEPARATORS, plain, split_cells
from torch_gmlm.chess.readers.base import TableOptions, Task, check_length
from torch_gmlm.chess.readers.conventions import results, units
from torch_gmlm.chess.readers.rows import Row, Syntax, each_row
from torch_gmlm.chess.readers.tabular.layout import (
    BOARD,
    COUNTERS,
    MAX_COLUMNS,
    POSITION,
    Layout,
    fen_columns,
    first_lines,
)
from torch_gmlm.chess.readers.tabular.lines import look_ahead, narrow_lines, read_lines

Split = Callable[[str], list[str]]

_WORD = re.compile(r'\[[^\[\]]*\]|"[^"]*"|(?:[^\s;|,\[]|(?<=\d),(?=\d\d?\b))+')
_RESULT_AND_SCORE = re.compile(r"\[[\d./-]+\] [+-]?\d")
_PROSE = re.compile("[A-Za-z`]")
_WHOLE_FEN = re.compile(rf"{POSITION.pattern}(?:\s+\d+){{0,2}}")


def read_table(name: str, blocks: Iterable[bytes], options: TableOptions) -> Iterator[Task]:
    blocks, ahead = look_ahead(blocks)
    head = first_lines(map(plain, narrow_lines(name, ahead, MAX_COLUMNS)))
    numbers = [number for number, line in enumerate(head) if BOARD.search(line)]
    delimiter, split = _splitter([head[number] for number in numbers])
    rows = [split(head[number]) for number in numbers]
    # A single long row must not widen all the others.
    width = max([*(len(row) for row in rows[:100]), 0])
    sample = (row[:width] for row in rows[: 1 + 2**21 // max(width, 1)])
    columns: list[Sequence[str]] = list(itertools.zip_longest(*sample, fillvalue=""))
    fen = fen_columns(name, columns)[0]
    first_line, headings = _header(head[: numbers[0]], delimiter, split, len(rows[0]), fen)
    columns += [("",)] * (len(headings) - len(columns))
    layout = Layout.of(name, headings, columns, options)

    def row(number: int, line: str) -> Row:
        check_length(line)
        return layout.row(number, split(line))

    def rows_of(text: bytes) -> Iterator[Row]:
        lines = enumerate(map(plain, narrow_lines(name, [text], MAX_COLUMNS)))
        return each_row(row, (pair for pair in lines if not _is_filler(pair[1], split, headings)))

    syntax = layout.syntax(delimiter) if delimiter else Syntax()
    return read_lines(blocks, rows_of, syntax, first_line)


def _splitter(lines: Sequence[str]) -> tuple[str, Split]:
    """The delimiter is the first after the FEN, or else the last before it. Spaces give none."""
    if not lines:
        return "", str.split
    before, after = BOARD.split(lines[0], maxsplit=1)
    delimiter = next((mark for mark in after.rstrip() + before[::-1] if mark in SEPARATORS), " ")
    if delimiter != " ":
        cells = [cell for line in lines[:20] for cell in _cells(line, delimiter)]
        fens = [cell for cell in cells if BOARD.match(cell)]
        alone = sum(bool(_WHOLE_FEN.fullmatch(fen)) or len(fen.split()) < 5 for fen in fens)
        if 2 * alone > len(fens) and not any(map(_RESULT_AND_SCORE.match, cells)):
            return delimiter, functools.partial(_cells, delimiter=delimiter)
    rests = [line[found.end() :] for line in lines if (found := POSITION.search(line))]
    have_counters = statistics.fmean([bool(COUNTERS.match(rest)) for rest in rests] or [0]) > 0.9
    fewest = min((len(_WORD.findall(rest)) for rest in rests[:1000]), default=0)
    return "", functools.partial(_words, counters_from=0 if have_counters else fewest + 2)


def _cells(line: str, delimiter: str) -> list[str]:
    return [" ".join(cell.split()).strip("'") for cell in split_cells(line, delimiter)]


def _words(line: str, counters_from: int) -> list[str]:
    """Two numbers after a position are its counters if `counters_from` words follow it."""
    if not (position := POSITION.search(line)):
        return [word.strip('"') for word in _WORD.findall(line)[:MAX_COLUMNS]]
    start, end = position.span()
    if _PROSE.search(line, 0, start):
        return [line]
    counters = COUNTERS.match(line, end)
    if counters and len(_WORD.findall(line, end)) >= counters_from:
        end = counters.end()
    before, after = line[:start].rstrip('"'), line[end:].lstrip('"')
    words = [*_WORD.findall(before), " ".join(line[start:end].split()), *_WORD.findall(after)]
    return [word.strip('"') for word in words[:MAX_COLUMNS]]


def _header(
    above: list[str], delimiter: str, split: Split, width: int, fen: int
) -> tuple[int, list[str]]:
    """The number of the first row's line, and the headings, which are empty if there are none."""
    first_line = len(above)
    for number in reversed(range(len(above))):
        cells = [cell.lower() for cell in split(above[number])]
        # Where spaces part the cells, any title has several.
        is_title = not delimiter and (len(cells) != width or cells[0].startswith("#"))
        if any(map(_is_value, cells)) and len(cells) == width:
            first_line = number  # a row whose FEN is bad
        elif sum(map(bool, cells)) > 1 and len(cells) > fen and not is_title:
            return first_line, cells
    return first_line, [""] * width


def _is_value(cell: str) -> bool:
    may_be_result = len(cell) > 2 and cell[0] in "01["
    return units.is_score(cell) or (may_be_result and results.result_or_none(cell) is not None)


def _is_filler(line: str, split: Split, headings: list[str]) -> bool:
    """An empty row, a comment, or the header again in joined files."""
    if not line or BOARD.search(line):
        return not line
    cells = split(line)
    return not any(cells) or cells[0].startswith("#") or [c.lower() for c in cells] == headings
