"""A FEN in the usual spelling, of a position that python-chess surely finds valid."""

import numpy as np

from torch_gmlm._support.compiled import helper
from torch_gmlm.chess.positions.records import PIECE_LETTERS
from torch_gmlm.chess.readers.fast import rules

UNSURE, NO_MOVE_NUMBER = -1, -1

_PIECE, _WIDTH, _DIGIT = np.zeros((3, 256), np.uint8)
_PIECE[list(PIECE_LETTERS.encode())] = range(1, 13)
_WIDTH[_PIECE > 0] = 1
_WIDTH[list(b"12345678")] = range(1, 9)
_DIGIT[list(b"0123456789")] = 1
_RIGHTS = np.frombuffer(b"KQkq", np.uint8).copy()
_MAX_DIGITS = 4


@helper
def _pieces(text: np.ndarray, at: int, board: np.ndarray) -> int:
    """Letters and digits alternate at random, so no branch may tell them apart."""
    rules.clear(board)
    passed = faults = after_digit = slashes = 0
    while passed < 64:
        byte = text[np.uint64(at)]  # spares the test for a negative index
        width, is_slash = np.int64(_WIDTH[byte]), byte == ord("/")
        if not width | is_slash:
            return UNSURE
        rules.add(board, passed & 63 ^ 56, _PIECE[byte])
        slashes += is_slash
        faults |= after_digit & _DIGIT[byte] | is_slash & (passed != 8 * slashes)
        at, passed, after_digit = at + 1, passed + width, int(_DIGIT[byte] > 0)  # type: ignore[assignment]
    return at if passed == 64 and slashes == 7 and not faults else UNSURE


@helper
def _castling(text: np.ndarray, at: int) -> tuple[int, int]:
    rights = 0
    for bit in range(4):
        has_right = text[at] == _RIGHTS[bit]
        at, rights = at + has_right, rights | has_right << bit
    if rights:
        return at, rights
    return at + 1 if text[at] == ord("-") else UNSURE, 0


@helper
def _en_passant(text: np.ndarray, at: int, side: int) -> tuple[int, int]:
    if ord("a") <= text[at] <= ord("h") and text[at + 1] == ord("6") - 3 * side:
        return at + 2, 40 - 24 * side + text[at] - ord("a")
    return at + 1 if text[at] == ord("-") else UNSURE, rules.NO_SQUARE


@helper
def count(text: np.ndarray, start: int, head: int = 0, most: int = _MAX_DIGITS) -> tuple[int, int]:
    """The end and the value of at `most` so many digits, which continue the number `head`."""
    at, value = start, head
    while _DIGIT[text[at]]:
        at, value = at + 1, 10 * value + text[at] - ord("0")
    return at if 0 < at - start <= most else UNSURE, value


@helper
def _counters(text: np.ndarray, start: int) -> tuple[int, int]:
    """The move number, if both counters follow. Otherwise nothing is read."""
    if text[start] == ord(" "):
        at = count(text, start + 1)[0]
        if text[at] == ord(" "):
            at, move = count(text, at + 1)
            if at != UNSURE and text[at] != ord(".") and text[at] != ord("/"):
                return at, move
    return start, NO_MOVE_NUMBER


@helper
def read_fen(text: np.ndarray, at: int, board: np.ndarray) -> tuple[int, int]:
    """Set up the board from four or six fields. Gives their end or `UNSURE`, and the move number.

    The text ends in zero bytes, so `text[UNSURE]` stops each step.
    """
    at = _pieces(text, at, board)
    if text[at] != ord(" ") or text[at + 2] != ord(" "):
        return UNSURE, 0
    side = int(text[at + 1] == ord("b"))
    if not side | (text[at + 1] == ord("w")):
        return UNSURE, 0
    at, castling = _castling(text, at + 3)
    if text[at] != ord(" "):
        return UNSURE, 0
    at, en_passant = _en_passant(text, at + 1, side)
    at, move = _counters(text, at)
    is_valid = rules.set_up(board, 2 * max(move - 1, 0) + side, castling, en_passant)
    return at if is_valid else UNSURE, move
