"""Lists of positions to score: one FEN or EPD a line."""

import re
from collections.abc import Iterator

import chess

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.sources import find_files, open_sources
from torch_gmlm._support.text import line_blocks, plain, whole_lines
from torch_gmlm.chess.positions.boards import defects, parse_fen
from torch_gmlm.chess.readers.tabular.layout import BOARD

# Stale castling rights and the like are common in FENs, and change no square.
_UNSCORABLE = (
    chess.STATUS_EMPTY_BOARD
    | chess.STATUS_MISSING_KING
    | chess.STATUS_TOO_MANY_KINGS
    | chess.STATUS_PAWNS_ON_BACKRANK
)
_BEFORE_OPCODES = re.compile(rf"{BOARD.pattern} [wb] \S+ [^\s;]+(?: \d+ \d+)?(?= ?;| [A-Za-z\[|])")


def read_fens(path: str) -> Iterator[tuple[str, chess.Board]]:
    """Each FEN with its board. Blank lines, `#` comments and a heading `fen` are passed over."""
    for file, is_found in find_files([path]).items():
        for source in open_sources(file, is_found):
            for number, line in enumerate(whole_lines(line_blocks(source)), start=1):
                fen = " ".join(plain(line).split()).strip("\"',; ")
                if not fen or fen.startswith("#") or fen.lower() == "fen":
                    continue
                if position := _BEFORE_OPCODES.match(fen):
                    fen = position[0]
                try:
                    board = parse_fen(fen)
                    if status := board.status() & _UNSCORABLE:
                        raise InputError(f"{fen} is impossible: {defects(status)}")
                except InputError as error:
                    raise InputError(f"{source.name}, line {number}: {error}") from None
                yield fen, board
            if source.is_cut_off:
                raise InputError(f"{source.name} is cut off")
