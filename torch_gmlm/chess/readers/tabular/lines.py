"""Text with a FEN in each row, cut into pieces that are parsed on their own."""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from types import ModuleType

from torch_gmlm._support.compiled import load_kernels
from torch_gmlm._support.text import check_width, count_lines, whole_lines
from torch_gmlm.chess.readers import rows
from torch_gmlm.chess.readers.base import GamesBuilder, Task
from torch_gmlm.chess.readers.fast.line_reader import LineReader
from torch_gmlm.chess.readers.rows import Syntax
from torch_gmlm.chess.readers.tabular.layout import BOARD

_BOARD = re.compile(BOARD.pattern.encode())
_WORTH_COMPILING = 2**18  # python-chess reads this much in about the time that numba takes to load
_MOST_LINES = 2**17  # of a piece, since each may be a fault that has to be kept
_SHORTEST_BLOCK, _LONGEST_TAIL = 2**12, 2**18


def read_lines(
    blocks: Iterable[bytes], read: rows.RowReader, syntax: Syntax, first_line: int = 0
) -> Iterator[Task]:
    """`read` decides what a row means, and `syntax` lets the compiled reader spare it most rows."""
    if first_line:
        yield functools.partial(GamesBuilder().build, first_line)
    quick = None
    for piece in _pieces(_from_line(blocks, first_line), syntax.row_end):
        if not quick and len(piece) >= _WORTH_COMPILING and (scanner := _scanner()):
            quick = LineReader(scanner, read, syntax)
        if quick:
            yield functools.partial(quick.parse, piece)
        else:
            yield functools.partial(rows.parse_text, piece, read)


def look_ahead(blocks: Iterable[bytes]) -> tuple[Iterator[bytes], Iterator[bytes]]:
    """The blocks twice, of which the second is read first. `tee` would hold on to dozens."""
    rest, seen = iter(blocks), list[bytes]()

    def ahead() -> Iterator[bytes]:
        for block in rest:
            seen.append(block)
            yield block

    return itertools.chain(seen, rest), ahead()


def narrow_lines(name: str, blocks: Iterable[bytes], most_cells: int) -> Iterator[str]:
    """Whole lines, up to one that is too wide, which is an error."""
    for line in whole_lines(blocks):
        check_width(name, line, most_cells)
        yield line


def _scanner() -> ModuleType | None:
    name = "torch_gmlm.chess.readers.fast.line_scanner"
    return load_kernels(name, "FENs are read by python-chess")


def _from_line(blocks: Iterable[bytes], skipped: int) -> Iterator[bytes]:
    for block in blocks:
        if skipped:
            *before, block = block.split(b"\n", skipped)
            skipped -= len(before)
        yield from _in_few_lines(block[: block.rfind(b"\n") + 1])


def _in_few_lines(block: bytes) -> Iterator[bytes]:
    if count_lines(block) > _MOST_LINES:
        middle = block.rfind(b"\n", 0, len(block) // 2) + 1 or block.index(b"\n") + 1
        yield from _in_few_lines(block[:middle])
        yield from _in_few_lines(block[middle:])
    elif block:
        yield block


def _pieces(blocks: Iterator[bytes], row_end: bytes) -> Iterator[bytes]:
    """A piece ends a run of rows, so it is cut where a game ends."""
    block, pending = next(blocks, b""), b""
    for following in blocks:
        if len(following) < _SHORTEST_BLOCK:  # such as a last line without its newline
            block += following
            continue
        cut = _a_late_break(block, row_end)
        yield b"".join((pending, memoryview(block)[:cut]))
        block, pending = following, block[cut:]
    if block:
        yield pending + block


def _a_late_break(block: bytes, row_end: bytes) -> int:
    """The start of a row with more pieces than the one before, or else with another board."""
    end, later, other, first = len(block), b"", 0, max(len(block) - _LONGEST_TAIL, 0)
    for _ in range(rows.LONGEST_RUN):
        start = block.rfind(row_end, first, end - 1) + len(row_end)
        if start < first + len(row_end):
            break
        if found := _BOARD.search(block, start, end):
            if later and later != found[0]:
                other = other or end
                is_fuller = _men(later) > _men(found[0])
                if is_fuller and not rows.may_follow(found[0].decode(), later.decode()):
                    return end
            later = found[0]
        end = start
    last = block.rfind(row_end)
    return other or (last + len(row_end) if last >= 0 else len(block))


def _men(board: bytes) -> int:
    return len(board.translate(None, b"12345678"))
