"""Stockfish's `.plain`: a line for each field of a position, and then a line `e`.

The score is in centipawns and the result is −1, 0 or 1, both for the side to move.
"""

import functools
import re
from collections.abc import Iterable, Iterator

from torch_gmlm._support.text import plain, whole_lines
from torch_gmlm.chess.positions.boards import Score
from torch_gmlm.chess.readers import notes, results
from torch_gmlm.chess.readers.base import Rejected, TableOptions, Task, parse_score
from torch_gmlm.chess.readers.columns import BOARD
from torch_gmlm.chess.readers.layout import result_row
from torch_gmlm.chess.readers.lines import look_ahead, read_lines
from torch_gmlm.chess.readers.rows import Row, read_rows, row_of
from torch_gmlm.chess.readers.syntax import Syntax

FIRST_LINE = re.compile(rf"\s*fen\s+{BOARD.pattern}(?:\s+[\w-]+){{1,5}}\s*$")

_FIELDS = ("fen", "score", "ply", "result")
_SYNTAX = Syntax("\n", codes=("fen", "score", "result", "e"), stand_in="ply")
_MATE, _NO_VALUE = 29_000, 32_002


def read_plain(blocks: Iterable[bytes], options: TableOptions) -> Iterator[Task]:
    blocks, ahead = look_ahead(blocks)
    if _SYNTAX.row_end not in next(ahead):  # the text cannot be cut between two positions
        return read_rows(_rows(blocks, options))
    return read_lines(blocks, lambda text: _rows([text], options), _SYNTAX)


def _rows(blocks: Iterable[bytes], options: TableOptions) -> Iterator[Row]:
    for number, fields in _entries(whole_lines(blocks)):
        yield row_of(number, functools.partial(_row, number, fields, options))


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
    if options.response == "result":
        return result_row(number, fen, fields.get("result", ""), results.SIGNED, notes.ROW_TO_MOVE)
    if fields.get("score", "") in ("", str(_NO_VALUE)):
        raise Rejected("no_scores", "there is no score")
    per_pawn = options.per_pawn()
    value, is_mate = parse_score(fields["score"], per_pawn)
    note = notes.ROW_TO_MOVE | notes.CENTIPAWNS * (per_pawn > 1)
    return Row(number, fen, Score(value, is_mate or per_pawn * abs(value) > _MATE), note)
