"""Which of a table's columns hold the FEN, the score and the result.

Headings are in lower case, or empty.
"""

import re
from collections.abc import Sequence

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.readers import results
from torch_gmlm.chess.readers.base import UnknownFormatError
from torch_gmlm.chess.readers.units import is_score

BOARD = re.compile(r"(?:[1-8PNBRQKpnbrqk]{1,8}/){7}[1-8PNBRQKpnbrqk]{1,8}")
POSITION = re.compile(
    rf"{BOARD.pattern}(?:\s+[wb](?:\s+(?:[A-Ha-hKQkq]{{1,4}}|-)(?![\w.])"
    r"(?:\s+(?:[a-h][36]|-)(?![\w.]))?)?)?"
)
"""A FEN without its two counters."""
COUNTERS = re.compile(r"\s+\d+\s+\d+(?![\w./-]|,\d)")

_RESULT_WORDS = {"result", "results", "res", "wdl", "outcome", "winner"}
_MAY_BE_RESULTS = {"label", "target", "y", "score", "value", "eval", "evaluation"}
_WINS_DRAWS_LOSSES = [
    re.compile(rf"(?:wdl|result)?[ _]?(?:{words})(?:[ _]?(?:count|prob|rate))?")
    for words in ("w|wins?|white(?:[ _]?wins?)?", "d|draws?", "l|loss|losses|black(?:[ _]?wins?)?")
]
_SCORE_WORDS = {"eval", "evaluation", "score", "cp", "ce", "centipawns", "value"}
_OTHER_WORDS = {
    *("id", "index", "unnamed", "game", "ply", "move", "depth", "nodes", "knodes", "time"),
    *("mate", "rating", "elo", "count", *_RESULT_WORDS),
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


def score_column(name: str, headings: list[str], columns: Columns, taken: Sequence[int]) -> int:
    words = [set(re.findall("[a-z]+", heading)) for heading in headings]
    possible = [
        k
        for k, heading in enumerate(headings)
        if k not in taken and not words[k] & _OTHER_WORDS and (heading or not any(headings))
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


def names_results(heading: str) -> bool:
    return not _RESULT_WORDS.isdisjoint(re.findall("[a-z]+", heading))


def result_columns(
    name: str, headings: list[str], columns: Columns, taken: int, is_wanted: bool
) -> tuple[tuple[int, ...], results.Scale]:
    """One column, or those of wins, draws and losses, or none. Also their scale."""
    ranked: dict[int, list[tuple[int, results.Scale]]] = {}
    for k, heading in enumerate(headings):
        if k != taken and (found := _as_results(heading, columns[k], any(headings), is_wanted)):
            ranked.setdefault(found[0], []).append((k, found[1]))
    best = ranked[max(ranked)] if ranked else []
    three = [
        k
        for pattern in _WINS_DRAWS_LOSSES
        for k, heading in enumerate(headings)
        if pattern.fullmatch(heading) and is_score(columns[k][0])
    ]
    if len(three) == 3 and not (best and names_results(headings[best[0][0]])):
        return tuple(three), results.ZERO_TO_ONE
    if len(best) > 1 and is_wanted:
        raise InputError(
            f"{name}: several columns could be the result; give the table a header that calls the "
            "right one `result`"
        )
    return ((best[-1][0],), best[-1][1]) if best else ((), results.ZERO_TO_ONE)


def _as_results(
    heading: str, cells: Sequence[str], has_header: bool, is_wanted: bool
) -> tuple[int, results.Scale] | None:
    """How sure it is that a column holds results, and their scale."""
    different = set(cells)
    if names_results(heading):
        scale = results.scale_of(cells, allow_shares=True)
        return scale and (5 + ("result" in heading) + (heading == "result"), scale)
    if {cell.lower() for cell in different} <= {"w", "b", "white", "black", ""}:
        return None  # the side to move
    is_marked = any(cell[:1] == "[" or results.for_white(cell) is not None for cell in different)
    may_be = not has_header or not _MAY_BE_RESULTS.isdisjoint(re.findall("[a-z]+", heading))
    if (is_marked or may_be) and (scale := results.scale_of(cells)):
        return 4 if is_marked else 2 + any("." in cell for cell in different), scale
    if is_wanted and (is_marked or may_be) and len(different) > 20:
        scale = results.scale_of(cells, allow_shares=True)
        return scale and (1, scale)
    return None
