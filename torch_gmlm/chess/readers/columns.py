"""Which of a table's columns hold the FEN and the score. Headings are in lower case, or empty."""

import re
from collections.abc import Sequence

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.readers.base import UnknownFormatError
from torch_gmlm.chess.readers.units import is_score

BOARD = re.compile(r"(?:[1-8PNBRQKpnbrqk]{1,8}/){7}[1-8PNBRQKpnbrqk]{1,8}")

_SCORE_WORDS = {"eval", "evaluation", "score", "cp", "ce", "centipawns", "value"}
_OTHER_WORDS = {
    *("id", "index", "unnamed", "game", "ply", "move", "depth", "nodes", "knodes", "time"),
    *("mate", "result", "rating", "elo", "count"),
}

Columns = Sequence[Sequence[str]]


def fen_columns(name: str, columns: Columns) -> list[int]:
    counts = [sum(bool(BOARD.match(cell)) for cell in column) for column in columns]
    if not any(counts):
        raise UnknownFormatError(f"{name}: no column holds FENs")
    return [k for k, count in enumerate(counts) if 2 * count > max(counts)]


def scored_fen_column(name: str, headings: list[str], candidates: list[int]) -> int:
    named = [k for k in candidates if headings[k : k + 1] == ["fen"]]
    if len(named or candidates) > 1:
        raise InputError(f"{name}: several columns hold FENs; call the scored one `fen`")
    return (named or candidates)[0]


def score_column(name: str, headings: list[str], columns: Columns, fen: int) -> int:
    words = [set(re.findall("[a-z]+", heading)) for heading in headings]
    possible = [
        k
        for k, heading in enumerate(headings)
        if k != fen and not words[k] & _OTHER_WORDS and (heading or not any(headings))
    ]
    numeric = [k for k in possible if 2 * sum(map(is_score, columns[k])) > len(columns[k])]
    named = [k for k in possible if words[k] & _SCORE_WORDS]
    exact = [k for k in named if headings[k] == "score"]
    candidates = exact or [k for k in named if k in numeric] or named or numeric
    advice = "give the table a header that calls the right one `score`"
    if not candidates:
        raise UnknownFormatError(f"{name}: no column holds a score; if one does, {advice}")
    if len(candidates) > 1:
        raise InputError(f"{name}: several columns could be the score; {advice}")
    return candidates[0]
