"""Stockfish's `.plain`: a line for each field of a position, and then a line `e`.

The score is in centipawns and the result is −1, 0 or 1, both for the side to move.
"""

import functools
import re
from collections.abc import Iterable, Iterator

from torch_gmlm._support.text import plain, whole_lines
from torch_gmlm.chess.readers.base import Rejected, TableOptions, Task
from torch_gmlm.chess.readers.conventions import notes, results, units
from torch_gmlm.chess.readers.rows import Row, Syntax, bare_row, each_row, read_rows
from torch_gmlm.chess.readers.tabular.layout import BOARD, result_row
from torch_gmlm.chess.readers.tabular.lines import look_ahead, read_lines

FIRST_LINE = re.compile(rf"\s*fen\s+{BOARD.pattern}(?:\s+[\w-]+){{1,5}}\s*$")

_FIELDS = ("fen", "score", "ply", "result")
_SYNTAX = Syntax("\n", codes=("fen", "score", "result", "e"), stand_in="ply")
_NO_VALUE = 32_002


def read_plain(blocks: Iterable[bytes], options: TableOptions) -> Iterator[Task]:
    blocks, ahead = look_ahead(blocks)
    if _SYNTAX.row_end not in next(ahead):  # the text cannot be cut between two positions
        return read_rows(_rows(blocks, options))
    return read_lines(blocks, lambda text: _rows([text], options), _SYNTAX)


def _rows(blocks: Iterable[bytes], options: TableOptions) -> Iterator[Row]:
    return each_row(functools.partial(_row, options=options), _entries(whole_lines(blocks)))


def _entries(lines: Iterable[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each with the number of its first line."""
    start, fields = 0, dict[str, str]()
    for number, line in enumerate(lines):
        if not line:
            continue
        key, _, value = " ".join(plain(line[:200]).split()).partition(" ")
        if fields and (key in ("e", "fen") or key in fields):
            yield start, fields
            fields = {}
        if key in _FIELDS:
            start, fields[key] = start if fields else number, value
    if fields:
        yield start, fields | {"is open": ""}


def _row(number: int, fields: dict[str, str], options: TableOptions) -> Row:
    if "is open" in fields and "result" not in fields:
        raise Rejected("cut_off", "the file is cut off inside this position")
    fen, ply = fields.get("fen", ""), fields.get("ply", "")
    words = fen.split()
    if ply.isdecimal() and len(words) >= 4 and words[5:] in ([], ["0"], ["1"]):
        fen = f"{' '.join(words[:4])} 0 {int(ply) // 2 + 1}"
    if options.response == "none":
        return bare_row(number, fen)
    if options.response == "result":
        return result_row(number, fen, fields.get("result", ""), results.SIGNED, notes.ROW_TO_MOVE)
    if fields.get("score", "") in ("", str(_NO_VALUE)):
        raise Rejected("no_scores", "there is no score")
    note = notes.ROW_TO_MOVE | notes.CENTIPAWNS * (options.per_pawn() > 1)
    return Row(number, fen, units.engine_score(fields["score"], options.per_pawn()), note)
