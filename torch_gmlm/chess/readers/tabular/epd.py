"""EPD: a position and its operations, of which one is a score for the side to move or a result."""

import re
from collections.abc import Iterable, Iterator

from torch_gmlm._support.text import plain, whole_lines
from torch_gmlm.chess.readers.base import Rejected, TableOptions, Task, check_length
from torch_gmlm.chess.readers.conventions import notes, results, units
from torch_gmlm.chess.readers.rows import Row, Syntax, bare_row, each_row
from torch_gmlm.chess.readers.tabular.layout import (
    BOARD,
    POSITION,
    first_lines,
    result_row,
    unit_of_column,
)
from torch_gmlm.chess.readers.tabular.lines import look_ahead, read_lines

# In the order in which they count. Only those of the first kind are surely in centipawns.
_CENTIPAWN_CODES = ("ce", "cdb eval", "cp")
_SCORE_CODES = (*_CENTIPAWN_CODES, "eval", "evaluation", "score", "ev", "sc")
_RESULT_CODES = ("c9", "result", "res", "wdl", "outcome", "c2")
_COMMENT_CODES = tuple(f"c{number}" for number in range(10))

_CODES_READ = (*_SCORE_CODES, *_RESULT_CODES, *_COMMENT_CODES, "dm", "fmvn")
_SYNTAX = Syntax(";", codes=tuple(code.split()[0] for code in _CODES_READ))

_ANY_CODE = "|".join((*_SCORE_CODES, *_RESULT_CODES, *_COMMENT_CODES, "dm"))
LINE = re.compile(
    rf"""\s*{BOARD.pattern}\s.*[\s;](?:ce|dm)\s+[+-]?\d+\s*(?:;|$)
    | \s*(?>{POSITION.pattern}) (?:\s+\d+){{0,2}} (?=[\s;]+[a-z]) .*? [\s;]
      (?i:{_ANY_CODE.replace(" ", "[ ]")}) [\s:=]+ "? (?:[\d.\#M*½+-]|[a-z]+:|draw|white|black)""",
    re.VERBOSE,
)
UNSCORED_LINE = re.compile(
    rf"""\s*{BOARD.pattern} \s+[wb] \s+[\w-]+ \s+[\w-]+ (?:\s+\d+){{0,2}}
    (?: \s+[A-Za-z]\w* \s(?:"[^"]*"|[^,\t";])*+; | \s*;\s*(?:id|bm|am|fmvn|hmvc|D\d)\s )""",
    re.VERBOSE,
)
_RECORD = re.compile(r"((?:\S+ ){3}[^\s;]+)(?: (\d+)(?: (\d+))?\b)?(.*)")
_OPERATION = re.compile(r'(cdb eval|\w+) ?[:=]? ?((?:"[^"]*"?|[^;"])*)')
_KEYED = re.compile(r"\b(eval|score|ce|cp) ?[:=] ?([^\s,;]+)", re.IGNORECASE)

_Coded = tuple[str, str]
"""A code and its operand."""


def read_epd(name: str, blocks: Iterable[bytes], options: TableOptions) -> Iterator[Task]:
    blocks, ahead = look_ahead(blocks)
    head = first_lines(_lines(ahead))
    first = [_operations(record[4]) for line in head if (record := _RECORD.fullmatch(line))]
    outcomes = [text for operations in first if (text := _result(operations))]
    scale = results.scale_of(outcomes, allow_shares=True) or results.ZERO_TO_ONE
    scores = [found for operations in first if (found := _score(operations))]
    unit = _unit(name, scores, bool(outcomes), options) if options.response == "score" else None

    def row(number: int, line: str) -> Row:
        fen, operations = _parts(line)
        if options.response == "none":
            return bare_row(number, fen)
        outcome = _result(operations)
        if unit is None:
            return result_row(number, fen, outcome, scale)
        if not (found := _score(operations)):
            raise Rejected("no_scores", "there is no `ce` or other score")
        code, text = found
        per_pawn = 1 if unit == "pawns" and code not in _CENTIPAWN_CODES else options.per_pawn()
        note = notes.ROW_TO_MOVE | notes.CENTIPAWNS * (per_pawn > 1)
        note |= notes.of_result(results.result_or_none(outcome, scale))
        return Row(number, fen, units.engine_score(text, per_pawn), note)

    def rows_of(text: bytes) -> Iterator[Row]:
        lines = enumerate(_lines([text]))
        return each_row(row, ((n, line) for n, line in lines if line and line[0] not in "#%;"))

    return read_lines(blocks, rows_of, _SYNTAX)


def _unit(name: str, scores: list[_Coded], has_results: bool, options: TableOptions) -> str:
    """That of the scores whose code does not give it."""
    others = [text for code, text in scores if code not in (*_CENTIPAWN_CODES, "dm")]
    are_results = len(others) >= 8 and len(set(others)) > 1 and results.scale_of(others)
    if are_results or (has_results and not scores):
        raise results.offered_as_scores(name)
    return unit_of_column(name, "", others, options) if others else "centipawns"


def _lines(blocks: Iterable[bytes]) -> Iterator[str]:
    return (line and " ".join(plain(line).split()) for line in whole_lines(blocks))


def _parts(line: str) -> tuple[str, dict[str, str]]:
    check_length(line)
    if not (record := _RECORD.fullmatch(line)):
        raise Rejected("unreadable_fen", f"{line[:100]!r} is not EPD")
    operations, position = _operations(record[4]), record[1][:200]
    move = operations.get("fmvn", record[3])
    return f"{position} 0 {move[:20]}" if move else position, operations


def _operations(text: str) -> dict[str, str]:
    return {code.lower(): operand.strip(' "') for code, operand in _OPERATION.findall(text)}


def _score(operations: dict[str, str]) -> _Coded | None:
    if operations.get("dm", "0") != "0":
        return "dm", f"#{operations['dm']}"
    for code in _SCORE_CODES:
        if code in operations:
            text = operations[code].partition(", ")[0]
            # As in UCI's `score cp 31`.
            return ("cp", text[3:]) if text.startswith("cp ") else (code, text)
    for code in _COMMENT_CODES:
        if keyed := _KEYED.search(operations.get(code, "")):
            return keyed[1].lower(), keyed[2]
    return None


def _result(operations: dict[str, str]) -> str:
    """Any comment may say who won, but only some codes give the result as a number."""
    for code in _RESULT_CODES:
        text = operations.get(code, "")
        if text and (code != "c2" or results.result_or_none(text) is not None):
            return text
    comments = (operations[code] for code in _COMMENT_CODES if code in operations)
    return next((text for text in comments if results.for_white(text) is not None), "")
