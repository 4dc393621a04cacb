"""Which reader a source needs, judged by its content."""

import contextlib
import itertools
import re
from collections.abc import Iterator

from torch_gmlm._support.sources import Source
from torch_gmlm._support.text import TOO_LONG, decode, line_blocks, plain, whole_lines
from torch_gmlm.chess.readers import lichess
from torch_gmlm.chess.readers.base import Rejected, TableOptions, Task, UnknownFormatError
from torch_gmlm.chess.readers.columns import BOARD
from torch_gmlm.chess.readers.epd import read_epd
from torch_gmlm.chess.readers.parquet import read_parquet
from torch_gmlm.chess.readers.pgn import read_pgn
from torch_gmlm.chess.readers.table import read_table

_LINES_LOOKED_AT = 1000
_TAG = re.compile(r'\s*\[\w+\s+"')
_FIRST_MOVE = re.compile(r"\s*(?:\{[^{}]*\}\s*)?1\.\s*(?:[a-h][34]|N[acfh]3)\b")
_EPD = re.compile(rf"\s*{BOARD.pattern}\s.*[\s;](?:ce|dm)\s+[+-]?\d+\s*(?:;|$)")


def read(source: Source, options: TableOptions) -> tuple[str, Iterator[Task]]:
    """The name of the source's format, and the tasks that parse it."""
    if source.start.startswith(b"PAR1"):
        return "parquet", read_parquet(source)
    rest = line_blocks(source)
    head = list(itertools.islice(rest, 2))
    blocks = itertools.chain(head, rest)
    lines = b"".join(head).split(b"\n", _LINES_LOOKED_AT)[:_LINES_LOOKED_AT]
    match _format_of([plain(decode(line)) for line in lines if line.strip()]):
        case "pgn":
            return "pgn", read_pgn(source, blocks, options)
        case "lichess-api":
            return "lichess-api", lichess.read_api_games(blocks)
        case "lichess-evaluations":
            return "lichess-evaluations", lichess.read_evaluations(blocks)
        case "epd":
            return "epd", read_epd(blocks)
        case "table" if any(BOARD.search(line) for line in whole_lines(head)):
            return "table", read_table(source.name, blocks, options)
    raise UnknownFormatError(f"{source.name} {_why_unknown(source, lines)}")


def _format_of(lines: list[str]) -> str | None:
    """The surest signs come first. A title or a note may look like moves, or quote a FEN."""
    if any(map(_TAG.match, lines)):
        return "pgn"
    for line in lines:
        with contextlib.suppress(Rejected):
            keys = lichess.json_object(line).keys()
            if keys & {"moves", "players", "analysis"}:
                return "lichess-api"
            if "fen" in keys and keys & {"evals", "cp", "mate"}:
                return "lichess-evaluations"
    if any(map(_EPD.match, lines)):
        return "epd"
    rows = [line for line in lines if not line.lstrip().startswith(("{", "[", '"fen":'))]
    boards, games = (sum(map(bool, map(find, rows))) for find in (BOARD.search, _FIRST_MOVE.match))
    if boards > games and 4 * boards >= len(lines):
        return "table"
    return "pgn" if any(map(_FIRST_MOVE.match, lines)) else None


def _why_unknown(source: Source, lines: list[bytes]) -> str:
    start = b"".join(lines).strip()
    if source.is_cut_off:
        return "is cut off before its first game or row"
    if not start:
        return "is empty"
    if start.startswith(TOO_LONG):
        return "begins with a line that is past the limit on length"
    if start.startswith((b"{", b"[")):
        return "is not lichess JSON with one whole object a line"
    if b"fen" in start[:100].lower():
        return "has a header, but no row with a FEN"
    return (
        "is in no format that is read here: PGN, lichess JSON lines or Parquet, EPD, or a table "
        f"of FENs and scores. It begins {decode(start[:40])!r}"
    )
