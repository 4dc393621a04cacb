"""Tables with a whole game in each row, which are rewritten as PGN."""

import contextlib
import csv
import io
import itertools
import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.sources import BLOCK_BYTES, Source
from torch_gmlm._support.text import SEPARATORS
from torch_gmlm.chess.readers.base import TableOptions, Task
from torch_gmlm.chess.readers.conventions import results
from torch_gmlm.chess.readers.pgn import MAX_GAME_BYTES, read_pgn
from torch_gmlm.chess.readers.tabular.layout import BOARD, MAX_COLUMNS, Columns, result_columns
from torch_gmlm.chess.readers.tabular.lines import narrow_lines

logger = logging.getLogger(__name__)

_MOVE = r"(?:[KQRBN]?[a-h]?[1-8]?x?[a-h][1-8]=?[QRBNqrbn]?|O-O(?:-O)?)[+#!?]*"
_TAGS = re.compile(r'\s*\[\w+\s+"')
_MOVES = re.compile(
    rf"\s*(?:\{{[^{{}}]*\}}\s*)?(?:\d+\.+\s*{_MOVE}|{_MOVE}(?:\s+{_MOVE}\s|\s*\{{))"
)
_ENDING = re.compile(r"(?:1-0|0-1|1/2-1/2|0\.5-0\.5|½-½|\*)\s*(?:\{[^{}]*\}\s*)?$")
_SPELLED = {1.0: "1-0", 0.5: "1/2-1/2", 0.0: "0-1", None: "*"}
_RECORDS_LOOKED_AT = 200


@dataclass(frozen=True)
class GameColumns:
    moves: int
    result: tuple[int, ...]
    scale: results.Scale
    tags: dict[str, int]

    @classmethod
    def find(cls, name: str, headings: list[str], columns: Columns) -> "GameColumns | None":
        """None if no column holds games. Beside a FEN, plain moves are only a line of play."""
        columns = [column[:_RECORDS_LOOKED_AT] for column in columns]
        fens = [k for k, column in enumerate(columns) if any(map(BOARD.match, column))]
        starts = [k for k in fens if re.search("start|init", headings[k])]
        tags = {"FEN": starts[0]} if starts else {}
        candidates = []
        for k, column in enumerate(columns):
            games = [cell for cell in column if _is_game(cell)]
            has_notes = any("{" in game or _TAGS.match(game) for game in games)
            if 2 * len(games) > sum(map(bool, column)) and (has_notes or tags or not fens):
                candidates.append((has_notes, sum(map(len, games)), k))
        if not candidates:
            return None
        moves = max(candidates)[2]
        if fens and not tags and not any(map(_TAGS.match, columns[moves])):
            tags["FEN"] = fens[0]
        if "variant" in headings:
            tags["Variant"] = headings.index("variant")
        return cls(moves, *result_columns(name, headings, columns, moves, False), tags)

    def as_pgn(self, cells: list[str]) -> str:
        cell = dict(enumerate(cells)).get
        text = cell(self.moves, "").replace("\\n", "\n").replace("\r", "\n").strip()
        result = results.result_or_none(" ".join(cell(k, "") for k in self.result), self.scale)
        spelled = _SPELLED.get(result, "*")
        tags = {name: " ".join(cell(k, "").split()) for name, k in self.tags.items()}
        tags = {"Event": "?"} | tags | {"Result": "" if result is None else spelled}
        lines = [f'[{k} "{v}"]\n' for k, v in tags.items() if v and f"[{k} " not in text]
        return f"{''.join(lines)}{text} {'' if _ENDING.search(text[-200:]) else spelled}\n\n"


def read_games(
    source: Source, columns: GameColumns, rows: Iterable[list[str]], options: TableOptions
) -> Iterator[Task]:
    def blocks() -> Iterator[bytes]:
        block, others = bytearray(), 0
        for cells in rows:
            others += not _is_game("".join(cells[columns.moves : columns.moves + 1]))
            block += columns.as_pgn(cells).encode(errors="replace")
            if len(block) >= BLOCK_BYTES:
                yield bytes(block)
                block.clear()
        if others:
            logger.warning("%s: %d of its rows do not begin like a game", source.name, others)
        yield bytes(block)

    return read_pgn(source, blocks(), options)


def read_if_games(
    source: Source, start: str, blocks: Iterable[bytes], options: TableOptions
) -> Iterator[Task] | None:
    """For delimited text that begins with `start`. Without games, None, and none is read."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_GAME_BYTES))
    for separator in SEPARATORS:
        records: list[list[str]] = []
        with contextlib.suppress(csv.Error):
            reader = csv.reader(io.StringIO(start), delimiter=separator, skipinitialspace=True)
            records += itertools.islice(filter(any, reader), _RECORDS_LOOKED_AT)
        first = next((k for k, record in enumerate(records) if any(map(_is_game, record))), None)
        if first is None or (width := len(records[first])) > MAX_COLUMNS:
            continue
        header, body_start = _header(records[:first], width)
        # The lines of PGN without tags are no table, whatever their comments hold.
        is_quoted = f'"{records[first][0][:6]}' in start
        if _is_game(records[first][0]) and not is_quoted and not (header and width > 1):
            continue
        has_others = any(other in start.partition("\n")[0] for other in SEPARATORS[1:])
        if width == 1 and has_others and separator != ",":
            continue
        headings = [heading.strip().lower() for heading in header] or [""] * width
        body = [record for record in records[first:] if len(record) == width]
        if columns := GameColumns.find(source.name, headings, list(zip(*body, strict=True))):
            rows = itertools.islice(_records(source.name, blocks, separator), body_start, None)
            return read_games(source, columns, (row for row in rows if row != header), options)
    return None


def _header(above: list[list[str]], width: int) -> tuple[list[str], int]:
    """The first full record above the games, and where the rows begin, damaged ones included."""
    for number, record in enumerate(above):
        is_full = sum(map(bool, record)) >= max(width - 1, min(width, 2))
        if len(record) == width and is_full and (width > 1 or number == len(above) - 1):
            return record, number + 1
    return [], len(above)


def _is_game(cell: str) -> bool:
    return bool(_TAGS.match(cell) or _MOVES.match(cell))


def _records(name: str, blocks: Iterable[bytes], separator: str) -> Iterator[list[str]]:
    lines = (line + "\n" for line in narrow_lines(name, blocks, 2**18))  # comments have commas too
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from filter(any, reader)
    except csv.Error:
        raise InputError(
            f"{name}, line {reader.line_num}: a quotation mark is never closed, or a game is past "
            f"the limit of {MAX_GAME_BYTES >> 20} MiB"
        ) from None
