"""Which reader a source needs, judged by its content."""

import itertools
import re
from collections.abc import Iterable, Iterator

from torch_gmlm._support.parquet import PARQUET_START
from torch_gmlm._support.sources import Source
from torch_gmlm._support.text import (
    TOO_LONG,
    check_width,
    decode,
    line_blocks,
    plain,
    utf8_blocks,
    whole_lines,
)
from torch_gmlm.chess.readers import epd, json_text, lichess, stockfish
from torch_gmlm.chess.readers.base import Rejected, TableOptions, Task, UnknownFormatError
from torch_gmlm.chess.readers.columns import BOARD
from torch_gmlm.chess.readers.game_table import read_if_games
from torch_gmlm.chess.readers.objects import Fields, read_objects
from torch_gmlm.chess.readers.parquet import read_parquet
from torch_gmlm.chess.readers.pgn import read_pgn
from torch_gmlm.chess.readers.table import read_table

_LINES_LOOKED_AT, _BYTES_OF_A_TABLE = 1000, 2**18
# Inside a cell of CSV, a tag's quotation marks are doubled.
_TAG = re.compile(r'\s*\[\w+\s+"(?!"[^\]])')
_FIRST_MOVE = re.compile(r"\s*(?:\{[^{}]*\}\s*)?1\.\s*(?:[a-h][34]|N[acfh]3)\b")


def read(source: Source, options: TableOptions) -> tuple[str, Iterator[Task]]:
    """The name of the source's format, and the tasks that parse it."""
    if source.start.startswith(PARQUET_START):
        return read_parquet(source, options)
    rest = _lines_of(source)
    head = list(itertools.islice(rest, 3))
    blocks, start = (
        itertools.chain(head, rest),
        b"".join(head[:2]).lstrip() or b"".join(head).lstrip(),
    )
    raw = start.split(b"\n", _LINES_LOOKED_AT)[:_LINES_LOOKED_AT]
    lines = [plain(decode(line)) for line in raw if line.strip()]
    # The surest signs come first. A title or a note may look like moves, or quote a FEN.
    if any(map(_TAG.match, lines)):
        return "pgn", read_pgn(source, blocks, options)
    if objects := [item for _, item in _objects(lines) if isinstance(item, dict) and item]:
        return _read_json(source, objects, blocks, options)
    if sum(bool(stockfish.FIRST_LINE.match(line)) for line in lines) > len(lines) / 12:
        return "stockfish-plain", stockfish.read_plain(blocks, options)
    if any(map(epd.LINE.match, lines)):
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


def _lines_of(source: Source) -> Iterator[bytes]:
    rest = utf8_blocks(source)
    first = next(rest, b"")
    blocks = itertools.chain([first], rest)
    is_json = json_text.NOT_LINES.match(first)
    return json_text.as_lines(source, blocks) if is_json else line_blocks(source, blocks)


def _objects(lines: Iterable[str]) -> Iterator[tuple[int, Fields]]:
    for number, line in enumerate(lines):
        if line.strip():
            try:
                yield number, json_text.json_object(line)
            except Rejected as rejected:
                yield number, rejected.with_traceback(None)


def _read_json(
    source: Source, first: list[dict[str, object]], blocks: Iterable[bytes], options: TableOptions
) -> tuple[str, Iterator[Task]]:
    keys = {key for fields in first for key in fields}
    has_only_moves = "moves" in keys and not keys & {"fen", "pgn", "result", "Result", "outcome"}
    has_comments = any("{" in str(fields.get("moves", fields.get("pgn"))) for fields in first)
    if "analysis" in keys or (
        not has_comments and (has_only_moves or {"players", "moves"} <= keys)
    ):
        return "lichess-api", lichess.read_api_games(blocks, options)
    has_only_mates = "mate" in keys and keys <= {"fen", "mate", "depth", "line", "knodes"}
    if "fen" in keys and (keys & {"evals", "cp"} or has_only_mates) and options.response == "score":
        return "lichess-evaluations", lichess.read_evaluations(blocks, options)
    return read_objects(source, "json", _objects(whole_lines(blocks)), options)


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
