"""One game in the usual spelling, from the standard start.

Each step takes a place in the text and gives the place after what it read, or `UNSURE`. The text
ends in zero bytes, which no step reads past, so `text[UNSURE]` stops the next step too.
"""

import string

import numpy as np

from torch_gmlm._support.compiled import helper
from torch_gmlm.chess.positions.records import MATE
from torch_gmlm.chess.readers.base import MAX_PLIES
from torch_gmlm.chess.readers.fast import rules

UNSURE = -1


def _among(characters: str) -> np.ndarray:
    return np.isin(np.arange(256), list(characters.encode()))


IS_SPACE, IS_WORD = _among(string.whitespace), _among(f"{string.ascii_letters}{string.digits}_")
_IS_DIGIT, _IS_FILE, _IS_RANK = _among(string.digits), _among("abcdefgh"), _among("12345678")
_ENDS_TOKEN = _among(" \t\n!?{($")
_IS_PROSE = ~_among("[{}\0")
_IS_NOTATION = IS_WORD | _among(" \t\n.+#=!?$-")
# An engine's +1.55/16 may follow, and Unicode has spaces beyond ASCII's.
_MAY_OPEN_A_SCORE = _IS_DIGIT | _among("+-") | ~_among(string.printable)
_KIND = np.zeros(256, np.int64)
_KIND[list(b"NBRQK")] = range(rules.KNIGHT, rules.KING + 1)
_FILE_A, _RANK_1 = 0x0101010101010101, 0xFF
_MAX_DIGITS = 6
_MAX_NESTING = 50
# A second one of these begins another game.
_ONCE_A_GAME = (b"event ", b"site ", b"date ", b"white ", b"result ")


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
def _tags(text: np.ndarray, at: int) -> int:
    seen = 0
    while text[at] == ord("["):
        name, at = at + 1, skip(text, at + 1, IS_WORD)
        if at == name or not has(text, at, b' "') or has(text, name, b"fen ", True):
            return UNSURE
        if has(text, name, b"variant ", True) and not has(text, at, b' "Standard"'):
            return UNSURE
        for number in range(len(_ONCE_A_GAME)):
            if has(text, name, _ONCE_A_GAME[number], True):
                if seen & 1 << number:
                    return UNSURE
                seen |= 1 << number
        at += 2
        while text[at] != ord('"') and text[at] > ord("\n"):
            at += 1
        if not has(text, at, b'"]\n'):
            return UNSURE
        at = skip(text, at + 3, IS_SPACE)
    return at


@helper
def _digits(text: np.ndarray, at: int, value: int) -> tuple[int, int]:
    """Append the digits at this place to `value`."""
    end = skip(text, at, _IS_DIGIT)
    if not 0 < end - at <= _MAX_DIGITS:
        return UNSURE, 0
    for index in range(at, end):
        value = 10 * value + text[index] - ord("0")
    return end, value


@helper
def _eval(text: np.ndarray, at: int) -> tuple[int, float, int]:
    """What follows `[%eval`: also its score and the record's flags."""
    if not IS_SPACE[text[at]]:
        return UNSURE, 0.0, 0
    at = skip(text, at, IS_SPACE)
    is_mate = text[at] == ord("#")
    at += is_mate
    sign = -1 if text[at] == ord("-") else 1
    at, value = _digits(text, at + (sign < 0 or text[at] == ord("+")), 0)
    scale = 1
    if text[at] == ord(".") and not is_mate:
        point = at + 1
        at, value = _digits(text, point, value)
        scale = 10 ** max(at - point, 0)
    if text[at] == ord(","):
        at = _digits(text, at + 1, 0)[0]
    if text[at] != ord("]") or (is_mate and not value):
        return UNSURE, 0.0, 0
    return (at, float(sign), MATE) if is_mate else (at, sign * value / scale, 0)


@helper
def _comment(text: np.ndarray, at: int) -> tuple[int, float, int]:
    """What follows `{`: also its first score, or NaN, and the record's flags."""
    score, flags = np.nan, 0
    at = skip(text, at, IS_SPACE)
    if _MAY_OPEN_A_SCORE[text[at]] or (text[at] == ord("M") and _IS_DIGIT[text[at + 1]]):
        return UNSURE, score, flags
    while True:
        at = skip(text, at, _IS_PROSE)
        if text[at] != ord("["):
            return at + 1 if text[at] == ord("}") else UNSURE, score, flags
        if np.isnan(score) and has(text, at, b"[%eval"):
            at, score, flags = _eval(text, at + 6)
        else:
            at += 1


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
def _result_length(text: np.ndarray, at: int) -> int:
    if has(text, at, b"1-0") or has(text, at, b"0-1"):
        return 3
    return 7 if has(text, at, b"1/2-1/2") else int(text[at] == ord("*"))


@helper
def read_game(
    text: np.ndarray,
    at: int,
    end: int,
    board: np.ndarray,
    words: np.ndarray,
    scores: np.ndarray,
    first_row: int,
) -> int:
    """Write the records of the game that fills [at, end), and give their number, or `UNSURE`."""
    rules.reset(board)
    at, row, scored_ply = _tags(text, skip(text, at, IS_SPACE)), first_row, 0
    while UNSURE < at < end and board[rules.PLY] < MAX_PLIES:
        byte = text[at]
        if IS_SPACE[byte] or byte == ord("!") or byte == ord("?"):
            at += 1
        elif byte == ord("{"):
            at, score, flags = _comment(text, at + 1)
            if at != UNSURE and not np.isnan(score) and board[rules.PLY] > scored_ply:
                rules.write_record(board, flags, words, row)
                scores[row], scored_ply = score, board[rules.PLY]
                row += 1
        elif _IS_DIGIT[byte] and text[skip(text, at, _IS_DIGIT)] == ord("."):
            at = skip(text, at, _IS_DIGIT)
            while text[at] == ord("."):
                at += 1
        elif byte == ord("$") and _IS_DIGIT[text[at + 1]]:
            at = skip(text, at + 1, _IS_DIGIT)
        elif byte == ord("(") and board[rules.PLY]:
            at = _variation(text, at + 1)
        elif _result_length(text, at):
            after = skip(text, at + _result_length(text, at), IS_SPACE)
            return row - first_row if after == end and board[rules.PLY] else UNSURE
        else:
            at = _move(text, at, board)
    return UNSURE
