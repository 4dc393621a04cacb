"""Finds the games of a text 64 bytes at a time, and reads only those that may have scores."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from torch_gmlm._support.compiled import helper, kernel
from torch_gmlm.chess.positions.records import RECORD
from torch_gmlm.chess.readers.fast import game, rules
from torch_gmlm.chess.readers.fast.game import IS_SPACE, IS_WORD, UNSURE, has, skip

__all__ = ["UNSURE", "scan", "warm_up"]

_WINDOW = 64
_SHORTEST_MOVE = len("e4 ")
_LONGEST_GAME = 2**20
_NO_ROOM = -1


@intrinsic
def _places(_: Any, text: Any, at: Any, byte: Any) -> Any:
    """Bit i is set if text[at + i] is `byte`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), _WINDOW)
        start = builder.gep(context.make_array(text)(context, builder, args[0]).data, [args[1]])
        window = builder.load(builder.bitcast(start, vector.as_pointer()), align=1)
        first = builder.insert_element(vector(ir.Undefined), args[2], ir.IntType(32)(0))
        wanted = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _WINDOW)(None))
        return builder.bitcast(builder.icmp_unsigned("==", window, wanted), ir.IntType(_WINDOW))

    return types.int64(text, types.intp, types.uint8), generate


@helper
def _hints_of_scores(text: np.ndarray, at: int) -> int:
    """`pgn._MAY_HAVE_SCORES`, compiled, or the zero byte that marks a dropped line."""
    clocks = _places(text, at + 3, ord("%")) & _places(text, at + 4, ord("c"))
    ends = _places(text, at, ord('"')) | _places(text, at + 3, ord("}"))
    comments = _places(text, at, ord("{")) & ~clocks | _places(text, at + 1, ord("]")) & ~ends
    return comments | _places(text, at, 0)


@helper
def _ends_in_result(text: np.ndarray, end: int) -> bool:
    is_decided = game.result_at(text, end - 3)[0] == 3
    return is_decided or text[end - 1] == ord("*") or game.result_at(text, end - 7)[0] == 7


@helper
def _next_game(text: np.ndarray, newline: int) -> int:
    """Where a game surely starts after this line, or 0. It is `pgn._SURE_START`, compiled."""
    end = newline
    while text[end - 1] == ord(" ") or text[end - 1] == ord("\t"):
        end -= 1
    if text[end - 1] == ord("]") or not _ends_in_result(text, end):
        return 0
    start = skip(text, newline, IS_SPACE)
    if text[start] == ord("["):
        name_end = skip(text, start + 1, IS_WORD)
        return start if name_end > start + 1 and has(text, name_end, b' "') else 0
    return start if start > newline + 1 and has(text, start - 1, b"\n1.") else 0


@helper
def _game_end(text: np.ndarray, start: int, size: int) -> tuple[int, int, bool]:
    """Also the number of the game's lines, and whether it may have scores."""
    end, at, lines, hints = size, start, 0, 0
    while at < end:
        newlines = _places(text, at, ord("\n"))
        while newlines and at + trailing_zeros(newlines) < end:
            offset = trailing_zeros(newlines)
            newlines ^= 1 << offset
            lines += 1
            if end == size:
                end = _next_game(text, at + offset) or size
        hints |= _hints_of_scores(text, at) & (-1 if end - at >= _WINDOW else ~(-1 << end - at))
        at += _WINDOW
    return end, lines, hints != 0


@kernel
def _scan(
    text: np.ndarray,
    size: int,
    board: np.ndarray,
    output: game.Output,
    games: np.ndarray,
    every_move: bool,
) -> tuple[int, int]:
    start = count = rows = 0
    while start < size:
        end, lines, may_have_scores = _game_end(text, start, size)
        if count == len(games) or rows + (end - start) // _SHORTEST_MOVE >= len(output[0]):
            return _NO_ROOM, 0
        length = 0
        if end - start > _LONGEST_GAME:
            length = UNSURE
        elif may_have_scores or every_move:
            length = game.read_game(text, start, end, board, output, rows, every_move)
        games[count, 0], games[count, 1], games[count, 2] = end - start, lines, length
        start, count, rows = end, count + 1, rows + max(length, 0)
    return count, rows


class Scan(NamedTuple):
    records: np.ndarray
    notes: np.ndarray
    openings: np.ndarray
    """For a record whose score is still to be read, where its comment opens, and otherwise 0."""
    games: np.ndarray
    """A row for each game: its bytes, its lines, and its records or `UNSURE`."""


def scan(text: bytes, every_move: bool = False) -> Scan:
    padded = np.frombuffer(text + bytes(2 * _WINDOW), np.uint8)
    # Room for the densest text takes time to allocate, so less is tried first.
    for per_record, per_game in ((_SHORTEST_MOVE if every_move else 18, 64), (_SHORTEST_MOVE, 2)):
        most = len(text) // per_record + 1
        records, notes, openings = (np.empty(most, kind) for kind in (RECORD, np.uint8, np.int32))
        games = np.empty((len(text) // per_game + 1, 3), np.int64)
        words, scores = records.view(np.int64).reshape(-1, 4), records.view(np.float32)[6::8]
        output = words, scores, notes, openings
        count, rows = _scan(padded, len(text), rules.new_board(), output, games, every_move)
        if count != _NO_ROOM:
            break
    return Scan(records[:rows], notes[:rows], openings[:rows], games[:count])


def warm_up() -> None:
    scan(b"1. e4 { [%eval 0.2] } *\n")
