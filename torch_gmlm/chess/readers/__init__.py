"""From the files that users hold to scored positions. `read` is the way in: it picks a format.

`pgn`, `tabular`, `json` and `parquet` read the formats, and `fast` has their compiled parts. All
give the `Games` of `base`, with scores as they were written, and formats of single positions do so
through `rows`. `conventions` then turns the scores into pawns for White.
"""

import itertools
import re
from collections.abc import Iterator

from torch_gmlm._support.parquet import PARQUET_START
from torch_gmlm._support.sources import Source
from torch_gmlm._support.text import TOO_LONG, check_width, decode, plain, whole_lines
from torch_gmlm.chess.readers.base import TableOptions, Task, UnknownFormatError
from torch_gmlm.chess.readers.json import read_if_json
from torch_gmlm.chess.readers.json.text import uniform_lines
from torch_gmlm.chess.readers.parquet import read_parquet
from torch_gmlm.chess.readers.pgn import read_pgn
from torch_gmlm.chess.readers.tabular import epd, stockfish
from torch_gmlm.chess.readers.tabular.delimited import read_table
from torch_gmlm.chess.readers.tabular.games import read_if_games
from torch_gmlm.chess.readers.tabular.layout import BOARD

_LINES_LOOKED_AT, _BYTES_OF_A_TABLE = 1000, 2**18
# Inside a cell of CSV, a tag's quotation marks are doubled.
_TAG = re.compile(r'\s*\[\w+\s+"(?!"[^\]])')
_FIRST_MOVE = re.compile(r"\s*(?:\{[^{}]*\}\s*)?1\.\s*(?:[a-h][34]|N[acfh]3)\b")


def read(source: Source, options: TableOptions) -> tuple[str, Iterator[Task]]:
    """The name of the source's format, and the tasks that parse it."""
    if source.start.startswith(PARQUET_START):
        return read_parquet(source, options)
    rest = uniform_lines(source)
    head = list(itertools.islice(rest, 3))
    blocks = itertools.chain(head, rest)
    start = b"".join(head[:2]).lstrip() or b"".join(head).lstrip()
    raw = start.split(b"\n", _LINES_LOOKED_AT)[:_LINES_LOOKED_AT]
    lines = [plain(decode(line)) for line in raw if line.strip()]
    # The surest signs come first. A title or a note may look like moves, or quote a FEN.
    if any(map(_TAG.match, lines)):
        return "pgn", read_pgn(source, blocks, options)
    if found := read_if_json(source, lines, blocks, options):
        return found
    if sum(bool(stockfish.FIRST_LINE.match(line)) for line in lines) > len(lines) / 12:
        return "stockfish-plain", stockfish.read_plain(blocks, options)
    is_bare_epd = options.response == "none" and any(map(epd.UNSCORED_LINE.match, lines))
    if is_bare_epd or any(map(epd.LINE.match, lines)):
        return "epd", epd.read_epd(source.name, blocks, options)
    for line in lines:
        check_width(source.name, line, 2**18)
    if games := read_if_games(source, decode(start[:_BYTES_OF_A_TABLE]), blocks, options):
        return "table-of-games", games
    if _is_table(lines) and any(BOARD.search(line) for line in whole_lines(head) if line):
        return "table", read_table(source.name, blocks, options)
    if not _is_table(lines) and any(map(_FIRST_MOVE.match, [" ".join(lines[:50]), *lines])):
        return "pgn", read_pgn(source, blocks, options)
    raise UnknownFormatError(f"{source.name} {_why_unknown(source, raw)}")


def _is_table(lines: list[str]) -> bool:
    rows = [line for line in lines if not line.lstrip().startswith(("{", '["', "[{", '"fen":'))]
    boards, games = (sum(map(bool, map(find, rows))) for find in (BOARD.search, _FIRST_MOVE.match))
    return boards > games and 4 * boards >= len(lines)


def _why_unknown(source: Source, lines: list[bytes]) -> str:
    start = b"".join(lines).strip()
    if source.is_cut_off:
        return "is cut off before its first game or row"
    if not start:
        return "is empty"
    if start.startswith(TOO_LONG):
        return "begins with a line that is past the limit on length"
    if start.startswith((b"{", b"[")):
        return "is not JSON with one whole object a line, or an array of objects"
    if b"fen" in start[:100].lower():
        return "has a header, but no row with a FEN"
    return (
        "is in no format that is read here: PGN, JSON, Parquet, EPD, Stockfish's .plain, or a "
        f"table of FENs or games. It begins {decode(start[:40])!r}"
    )
