"""Which reader a source needs, judged by its content."""

import contextlib
import itertools
import re
from collections.abc import Iterator

from torch_gmlm.chess.readers import lichess
from torch_gmlm.chess.readers.base import Rejected, TableOptions, Task
from torch_gmlm.chess.readers.epd import read_epd
from torch_gmlm.chess.readers.parquet import read_parquet
from torch_gmlm.chess.readers.pgn import read_pgn
from torch_gmlm.chess.readers.sources import Source
from torch_gmlm.chess.readers.table import BOARD, read_table
from torch_gmlm.chess.readers.text import TOO_LONG, decode, line_blocks, plain
from torch_gmlm.errors import InputError

_LINES_LOOKED_AT = 1000
_PGN = re.compile(r'\s*(?:\[\w+\s+"|(?:\{[^{}]*\}\s*)?1\.\s*(?:[a-h][34]|N[acfh]3)\b)')
_EPD = re.compile(rf"\s*{BOARD.pattern}\s+[wb]\s+\S+\s+[\w-]+(?:\s+\d+\s+\d+)?;?\s+[a-z]\w+\s")


class UnknownFormatError(InputError):
    pass


def read(source: Source, options: TableOptions) -> tuple[str, Iterator[Task]]:
    """The name of the source's format, and the tasks that parse it."""
    if source.start.startswith(b"PAR1"):
        return "parquet", read_parquet(source)
    rest = line_blocks(source)
    head = list(itertools.islice(rest, 2))
    blocks = itertools.chain(head, rest)
    lines = b"".join(head).split(b"\n", _LINES_LOOKED_AT)[:_LINES_LOOKED_AT]
    match next(filter(None, (_format_of(plain(decode(line))) for line in lines)), None):
        case "pgn":
            return "pgn", read_pgn(source, blocks)
        case "lichess-api":
            return "lichess-api", lichess.read_api_games(blocks)
        case "lichess-evaluations":
            return "lichess-evaluations", lichess.read_evaluations(blocks)
        case "epd":
            return "epd", read_epd(blocks)
        case "table" if any(BOARD.search(decode(line)) for line in lines[:-1] or lines[1:]):
            return "table", read_table(source.name, blocks, options)
    raise UnknownFormatError(f"{source.name} {_why_unknown(source, lines)}")


def _format_of(line: str) -> str | None:
    if _PGN.match(line):
        return "pgn"
    if line.lstrip().startswith(("{", "[", '"fen":')):
        with contextlib.suppress(Rejected):
            keys = lichess.json_object(line).keys()
            if keys & {"moves", "players", "analysis"}:
                return "lichess-api"
            if "fen" in keys and keys & {"evals", "cp", "mate"}:
                return "lichess-evaluations"
        return None
    if line.startswith(("#", "%", ";")) and not line.startswith(("#+", "#-")):
        return None
    if _EPD.match(line) and (";" in line or " ce " in line):
        return "epd"
    return "table" if BOARD.search(line) else None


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
