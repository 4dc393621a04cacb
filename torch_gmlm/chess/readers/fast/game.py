"""One game in the usual spelling.

Each step takes a place in the text and gives the place after what it read, or `UNSURE`. The text
ends in zero bytes, which no step reads past, so `text[UNSURE]` stops the next step too.
"""

import string

import numpy as np

from torch_gmlm._support.compiled import helper
from torch_gmlm.chess.positions.records import MATE
from torch_gmlm.chess.readers.base import MAX_PLIES
from torch_gmlm.chess.readers.conventions import notes
from torch_gmlm.chess.readers.fast import fen, rules

UNSURE = fen.UNSURE
Output = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""The records' words, scores and notes, and where a comment left to `comments` opens, or 0."""


def _among(characters: str) -> np.ndarray:
    return np.isin(np.arange(256), list(characters.encode()))


IS_SPACE, IS_WORD = _among(string.whitespace), _among(f"{string.ascii_letters}{string.digits}_")
_IS_DIGIT, _IS_FILE, _IS_RANK = _among(string.digits), _among("abcdefgh"), _among("12345678")
_ENDS_TOKEN = _among(" \t\n!?{($")
_IN_COMMAND = ~_among("[]{}\0")
_IN_MOVE, _IN_NUMBERS = IS_WORD | _among("+#-"), _IS_DIGIT | _among(" .s")
_IS_NOTATION = IS_WORD | _among(" \t\n.+#=!?$-")
# Unicode has digits beyond ASCII's.
_IS_PROSE = _among(string.printable) & ~_IS_DIGIT & ~_among("[{}%")
# What a comment holds: no score, perhaps one for `comments` to read, +0.31/16, or [%eval].
_NOTHING, _OTHER, _ENGINE, _EVAL = range(4)
_NO_TAG, _UNFINISHED, _ODD_TAG = -1, 0, 4  # beside 1, 2 and 3 for White's loss, draw and win
_KIND = np.zeros(256, np.int64)
_KIND[list(b"NBRQK")] = range(rules.KNIGHT, rules.KING + 1)
_FILE_A, _RANK_1 = 0x0101010101010101, 0xFF
_MAX_DIGITS = 6
_MAX_NESTING = 50
# A second one of these begins another game.
_ONCE_A_GAME = (b"event ", b"site ", b"date ", b"white ", b"result ", b"fen ")


@helper
def has(text: np.ndarray, at: int, word: bytes, any_case: bool = False) -> bool:
    index = 0
    while index < len(word) and text[at + index] | 32 * any_case == word[index]:
        index += 1
    return index == len(word)


@helper
def skip(text: np.ndarray, at: int, kind: np.ndarray) -> int:
    while at >= 0 and kind[text[at]]:
        at += 1
    return at


@helper
def result_at(text: np.ndarray, at: int) -> tuple[int, int]:
    """Its length, which is 0 if there is none, and its code."""
    if has(text, at, b"1-0") or has(text, at, b"0-1"):
        return 3, 3 if text[at] == ord("1") else 1
    if has(text, at, b"1/2-1/2") or has(text, at, b"0.5-0.5"):
        return 7, 2
    return int(text[at] == ord("*")), _UNFINISHED


@helper
def _tags(text: np.ndarray, at: int, board: np.ndarray) -> tuple[int, int]:
    """Set up the board. Also gives the code of the result that the tags announce."""
    seen, result, move = 0, _NO_TAG, 1
    rules.reset(board)
    while text[at] == ord("["):
        name, at = at + 1, skip(text, at + 1, IS_WORD)
        if at == name or not has(text, at, b' "'):
            return UNSURE, result
        if has(text, name, b"variant ", True) and not _is_standard(text, at):
            return UNSURE, result
        for number in range(len(_ONCE_A_GAME)):
            if has(text, name, _ONCE_A_GAME[number], True):
                if seen & 1 << number:
                    return UNSURE, result
                seen |= 1 << number
        at += 2
        if has(text, name, b"result ", True):
            length, result = result_at(text, at)
            result = result if text[at + length] == ord('"') else _ODD_TAG
        elif has(text, name, b"fen ", True):
            at, move = fen.read_fen(text, at, board)
            if text[at] != ord('"') and text[at] != ord(";"):
                return UNSURE, result
        while text[at] != ord('"') and text[at] > ord("\n"):
            at += 1
        if not has(text, at, b'"]\n'):
            return UNSURE, result
        at = skip(text, at + 3, IS_SPACE)
    return _first_number(text, at, board) if move == fen.NO_MOVE_NUMBER else at, result


@helper
def _is_standard(text: np.ndarray, at: int) -> bool:
    return has(text, at, b' "Standard"') or has(text, at, b' "From Position"')


@helper
def _first_number(text: np.ndarray, at: int, board: np.ndarray) -> int:
    """The number of the first move stands in for one that the FEN lacks."""
    end, move = fen.count(text, at)
    board[rules.PLY] += 2 * max(move - 1, 0)
    following = text[skip(text, _move_number(text, at), IS_SPACE)]
    return at if end != UNSURE and IS_WORD[following] and not _IS_DIGIT[following] else UNSURE


@helper
def _number(text: np.ndarray, at: int) -> tuple[int, float, bool]:
    """Also whether it is written without a point."""
    sign = -1 if text[at] == ord("-") else 1
    at, value = fen.count(text, at + (sign < 0 or text[at] == ord("+")), 0, _MAX_DIGITS)
    if text[at] != ord("."):
        return at, float(sign * value), True
    point = at + 1
    at, value = fen.count(text, point, value, _MAX_DIGITS)
    return at, sign * value / 10 ** max(at - point, 0), False


@helper
def _eval(text: np.ndarray, at: int) -> tuple[int, float, int, int]:
    """What follows `[%eval`: also its score, the record's flags and its note."""
    at = skip(text, at, IS_SPACE)
    is_mate, depth = text[at] == ord("#"), 99
    at, score, is_whole = _number(text, at + is_mate)
    if text[at] == ord(","):
        at, depth = fen.count(text, at + 1, 0, _MAX_DIGITS)
    if text[at] != ord("]") or (is_mate and not (score and is_whole)):
        return UNSURE, 0.0, 0, 0
    if is_mate:
        return at, 1.0 if score > 0 else -1.0, MATE, notes.COMMAND
    note = notes.BOOK if not score and depth <= 1 else notes.COMMAND | notes.WHOLE * is_whole
    return at, score, 0, note


@helper
def _pawns_or_mate(text: np.ndarray, at: int) -> tuple[int, float, bool]:
    """`+0.31` or `-M5`: also the score, and whether it is a mate."""
    is_negative = text[at] == ord("-")
    letter = at + (is_negative or text[at] == ord("+"))
    if text[letter] == ord("M"):
        at, moves = fen.count(text, letter + 1, 0, _MAX_DIGITS)
        return at if moves else UNSURE, -1.0 if is_negative else 1.0, True
    at, score, is_whole = _number(text, at)
    return UNSURE if is_whole else at, score, False


@helper
def _engine_score(text: np.ndarray, start: int) -> tuple[int, float, bool]:
    """`+0.31/16`. If only numbers follow, also `(Nf3) +0.31/16` and `+0.31 20/24`."""
    at = start
    if text[at] == ord("("):
        at = skip(text, at + 1, _IN_MOVE)
        at = at + 2 if has(text, at, b") ") else UNSURE
    at, score, is_mate = _pawns_or_mate(text, at)
    end, depth = fen.count(text, at + 1, 0, _MAX_DIGITS)
    if at == UNSURE or end == UNSURE or end > at + 4 or not (score or depth > 1):
        return UNSURE, 0.0, False
    if text[start] == ord("("):
        is_known = text[at] == ord("/") and _ends_in_numbers(text, end)
    elif text[at] == ord(" ") and text[end] == ord("/") and _IS_DIGIT[text[end + 1]]:
        is_known = (is_mate or text[at - 3] == ord(".")) and _ends_in_numbers(text, end + 1)
    else:
        is_known = text[at] == ord("/")
    return end if is_known else UNSURE, score, is_mate


@helper
def _ends_in_numbers(text: np.ndarray, at: int) -> bool:
    return text[skip(text, at, _IN_NUMBERS)] == ord("}")


@helper
def _comment(text: np.ndarray, at: int) -> tuple[int, int, float, int, int]:
    """What follows `{`: also what it holds, and the score, flags and note if it was read."""
    holds, score, flags, note = _NOTHING, 0.0, 0, 0
    at = skip(text, at, IS_SPACE)
    if text[at] != ord("["):
        end, value, is_mate = _engine_score(text, at)
        if end != UNSURE:
            at, holds, score, flags, note = end, _ENGINE, value, MATE * is_mate, notes.ENGINE
    while at != UNSURE:
        at = skip(text, at, _IS_PROSE)
        byte = text[at]
        if byte == ord("}"):
            return at + 1, holds, score, flags, note
        if byte == ord("[") and text[at + 1] == ord("%"):
            if holds != _EVAL and has(text, at, b"[%eval"):
                at, score, flags, note = _eval(text, at + 6)
                holds = _EVAL
            else:
                at = _other_command(text, at + 2)
        elif byte == ord("{") or byte == ord("%") or not byte:
            at = UNSURE
        else:
            at, holds = at + 1, max(holds, _OTHER)
    return UNSURE, _NOTHING, score, flags, note


@helper
def _other_command(text: np.ndarray, at: int) -> int:
    """What follows `[%`. A name that ends its line may go on in the next."""
    name_end = skip(text, at, IS_WORD)
    end = skip(text, name_end, _IN_COMMAND)
    is_sound = name_end > at and IS_SPACE[text[name_end]] and text[end] == ord("]")
    is_score = has(text, at, b"ev") or (text[at] == ord("e") and name_end == at + 1)
    return end + 1 if is_sound and not is_score else UNSURE


@helper
def _variation(text: np.ndarray, at: int) -> int:
    depth = 1
    while depth and at != UNSURE:
        byte = text[at]
        depth += (byte == ord("(")) - (byte == ord(")"))
        if byte == ord("{"):
            at = _comment(text, at + 1)[0]
        elif depth < _MAX_NESTING and (_IS_NOTATION[byte] or byte == ord("(") or byte == ord(")")):
            at += 1
        else:
            return UNSURE
    return at


@helper
def _square(text: np.ndarray, at: int) -> int:
    if _IS_FILE[text[at]] and _IS_RANK[text[at + 1]]:
        return 8 * (text[at + 1] - ord("1")) + text[at] - ord("a")
    return rules.NO_SQUARE


@helper
def _piece_move(text: np.ndarray, at: int, board: np.ndarray) -> int:
    kind, origins, end = _KIND[text[at]], -1, at + 1
    while _IS_FILE[text[end]] or _IS_RANK[text[end]] or text[end] == ord("x"):
        end += 1
    at, last = at + 1, end - 2
    if at < last and _IS_FILE[text[at]]:
        origins &= _FILE_A << text[at] - ord("a")
        at += 1
    if at < last and _IS_RANK[text[at]]:
        origins &= _RANK_1 << 8 * (text[at] - ord("1"))
        at += 1
    at += text[at] == ord("x")
    target = _square(text, at)
    is_sound = at == last and target != rules.NO_SQUARE
    return end if is_sound and rules.move_piece(board, kind, origins, target) else UNSURE


@helper
def _pawn_move(text: np.ndarray, at: int, board: np.ndarray) -> int:
    file, becomes = text[at] - ord("a"), rules.PAWN
    at += 2 * (text[at + 1] == ord("x"))
    target, end = _square(text, at), at + 2
    if text[end] == ord("=") and 0 < _KIND[text[end + 1]] < rules.KING:
        becomes, end = _KIND[text[end + 1]], end + 2
    is_sound = target != rules.NO_SQUARE
    return end if is_sound and rules.move_pawn(board, file, target, becomes) else UNSURE


@helper
def _move(text: np.ndarray, at: int, board: np.ndarray) -> int:
    if _KIND[text[at]]:
        at = _piece_move(text, at, board)
    elif _IS_FILE[text[at]]:
        at = _pawn_move(text, at, board)
    elif has(text, at, b"O-O"):
        is_long = has(text, at, b"O-O-O")
        at = at + 3 + 2 * is_long if rules.castle(board, is_long) else UNSURE
    else:
        return UNSURE
    at += text[at] == ord("+") or text[at] == ord("#")
    return at if _ENDS_TOKEN[text[at]] else UNSURE


@helper
def read_game(
    text: np.ndarray,
    at: int,
    end: int,
    board: np.ndarray,
    output: Output,
    first_row: int,
    every_move: bool,
) -> int:
    """Write the records of the game that fills [at, end), and give their number, or `UNSURE`.

    With `every_move`, comments are passed over and the score is the result, or negative if none.
    """
    words, scores, noted, openings = output
    at, announced = _tags(text, skip(text, at, IS_SPACE), board)
    first_ply, row = board[rules.PLY], first_row
    held = _NOTHING  # by the comments on the last move
    while UNSURE < at < end and board[rules.PLY] < MAX_PLIES:
        byte = text[at]
        if IS_SPACE[byte] or byte == ord("!") or byte == ord("?"):
            at += 1
        elif byte == ord("{"):
            opening = at + 1
            at, holds, score, flags, note = _comment(text, opening)
            if every_move or holds == _NOTHING or board[rules.PLY] == first_ply:
                continue
            if held == _NOTHING or (holds == _EVAL and held != _EVAL):
                row += held == _NOTHING
                rules.write_record(board, flags, words, row - 1)
                scores[row - 1], noted[row - 1], held = score, note, holds
                openings[row - 1] = opening * (holds == _OTHER)
            elif held == _OTHER:
                return UNSURE
        elif _IS_DIGIT[byte] or byte == ord("*"):
            length, result = result_at(text, at)
            if length:
                is_whole = skip(text, at + length, IS_SPACE) == end and board[rules.PLY] > first_ply
                if not is_whole or announced not in (_NO_TAG, result):
                    return UNSURE
                _label(output, first_row, row, result, every_move)
                return row - first_row
            at = _move_number(text, at)
        elif byte == ord("$") and _IS_DIGIT[text[at + 1]]:
            at = skip(text, at + 1, _IS_DIGIT)
        elif byte == ord("(") and board[rules.PLY] > first_ply:
            if held < _ENGINE and not _opens_with_a_move(text, at + 1):
                return UNSURE  # a comment here may have the only score of the move
            at = _variation(text, at + 1)
        else:
            at, held = _move(text, at, board), _NOTHING
            if every_move and at != UNSURE:
                rules.write_record(board, 0, words, row)
                row += 1
    return UNSURE


@helper
def _move_number(text: np.ndarray, at: int) -> int:
    at = skip(text, at, _IS_DIGIT)
    if text[at] != ord("."):
        return UNSURE
    while text[at] == ord("."):
        at += 1
    return UNSURE if _IS_DIGIT[text[at]] else at


@helper
def _opens_with_a_move(text: np.ndarray, at: int) -> bool:
    return IS_WORD[text[skip(text, at, IS_SPACE)]]


@helper
def _label(output: Output, first_row: int, end_row: int, result: int, every_move: bool) -> None:
    _, scores, noted, openings = output
    for row in range(first_row, end_row):
        if every_move:
            scores[row], noted[row], openings[row] = (result - 1) / 2, notes.CERTAIN, 0
        else:
            noted[row] |= result << notes.RESULT_SHIFT
