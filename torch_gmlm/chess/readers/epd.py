"""EPD with `ce`: centipawns for the side to move."""

import functools
import re
from collections.abc import Iterable, Iterator

from torch_gmlm._support.text import plain, whole_lines
from torch_gmlm.chess.positions.boards import Score
from torch_gmlm.chess.readers import notes
from torch_gmlm.chess.readers.base import Rejected, Task, check_length, parse_score
from torch_gmlm.chess.readers.rows import Row, read_rows, row_of

_RECORD = re.compile(r"((?:\S+ ){3}[^\s;]+)(?: (\d+) (\d+)\b)?(.*)")
_QUOTED = re.compile(r'"[^"]*"')
# EPD writes a mate as 32767 less its distance, and some engines as 32000 less.
_MATE_PAWNS = 310


def read_epd(blocks: Iterable[bytes]) -> Iterator[Task]:
    lines = enumerate(" ".join(plain(line).split()) for line in whole_lines(blocks))
    return read_rows(
        row_of(number, functools.partial(_row, number, line))
        for number, line in lines
        if line and line[0] not in "#%;"
    )


def _row(number: int, line: str) -> Row:
    check_length(line)
    if not (record := _RECORD.fullmatch(line)):
        raise Rejected("unreadable_fen", f"{line[:100]!r} is not EPD")
    parts = (part.strip().partition(" ") for part in _QUOTED.sub("", record[4]).split(";"))
    operations = {code: operand for code, _, operand in parts}
    if operations.get("dm", "0") != "0":
        score = parse_score(f"#{operations['dm']}")
    elif "ce" in operations:
        score = parse_score(operations["ce"], per_pawn=100)
        score = Score(score.value, score.is_mate or abs(score.value) > _MATE_PAWNS)
    else:
        raise Rejected("no_scores", "there is no `ce`")
    move = operations.get("fmvn", record[3])
    return Row(number, f"{record[1]} 0 {move}" if move else record[1], score, notes.ROW_TO_MOVE)
