"""EPD: a position and its operations, of which one is a score for the side to move or a result."""

import functools
import re
from collections.abc import Iterable, Iterator

from torch_gmlm._support.text import plain, whole_lines
from torch_gmlm.chess.positions.boards import Score
from torch_gmlm.chess.readers import notes, results
from torch_gmlm.chess.readers.base import Rejected, TableOptions, Task, check_length, parse_score
from torch_gmlm.chess.readers.columns import BOARD, POSITION
from torch_gmlm.chess.readers.layout import first_lines, result_row, unit_of_column
from torch_gmlm.chess.readers.lines import look_ahead, read_lines
from torch_gmlm.chess.readers.rows import Row, row_of
from torch_gmlm.chess.readers.syntax import Syntax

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
_RECORD = re.compile(r"((?:\S+ ){3}[^\s;]+)(?: (\d+)(?: (\d+))?\b)?(.*)")
_OPERATION = re.compile(r'(cdb eval|\w+) ?[:=]? ?((?:"[^"]*"?|[^;"])*)')
_KEYED = re.compile(r"\b(eval|score|ce|cp) ?[:=] ?([^\s,;]+)", re.IGNORECASE)
# EPD writes a mate as 32767 less its distance, some engines as 32000 less, and chessdb as 30000.
_MATE_PAWNS = 290


def read_epd(name: str, blocks: Iterable[bytes], options: TableOptions) -> Iterator[Task]:
    blocks, ahead = look_ahead(blocks)
    head = first_lines(_lines(ahead))
    first = [_operations(record[4]) for line in head if (record := _RECORD.fullmatch(line))]
    outcomes = [text for operations in first if (text := _result(operations))]
    scale = results.scale_of(outcomes, allow_shares=True) or results.ZERO_TO_ONE
    scores = [found for operations in first if (found := _score(operations))]
    if options.response == "result":
        read = functools.partial(_result_row, scale=scale)
    elif outcomes and not scores:
        raise results.offered_as_scores(name)
    else:
        others = [text for code, text in scores if code not in (*_CENTIPAWN_CODES, "dm")]
        if len(others) >= 8 and len(set(others)) > 1 and results.scale_of(others):
            raise results.offered_as_scores(name)
        unit = unit_of_column(name, "", others, options) if others else "centipawns"
        read = functools.partial(_score_row, options=options, unit=unit, scale=scale)

    def rows_of(text: bytes) -> Iterator[Row]:
        for number, line in enumerate(_lines([text])):
            if line and line[0] not in "#%;":
                yield row_of(number, functools.partial(read, number, line))

    return read_lines(blocks, rows_of, _SYNTAX)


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


def _score(operations: dict[str, str]) -> tuple[str, str] | None:
    """The code and its operand."""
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


def _score_row(
    number: int, line: str, options: TableOptions, unit: str, scale: results.Scale
) -> Row:
    fen, operations = _parts(line)
    if not (found := _score(operations)):
        raise Rejected("no_scores", "there is no `ce` or other score")
    code, text = found
    per_pawn = 1 if unit == "pawns" and code not in _CENTIPAWN_CODES else options.per_pawn()
    value, is_mate = parse_score(text, per_pawn)
    note = notes.ROW_TO_MOVE | notes.CENTIPAWNS * (per_pawn > 1)
    if outcome := _result(operations):
        note |= notes.of_result(results.result_or_none(outcome, scale))
    return Row(
        number, fen, Score(value, is_mate or per_pawn * abs(value) > 100 * _MATE_PAWNS), note
    )


def _result_row(number: int, line: str, scale: results.Scale) -> Row:
    fen, operations = _parts(line)
    return result_row(number, fen, _result(operations), scale)
