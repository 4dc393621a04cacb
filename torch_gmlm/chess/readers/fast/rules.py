"""The rules of chess on bitboards, as far as replaying a game and checking a FEN need them.

A board is one int64 array: the 64 squares as in `records`, a bitboard for each of the 12 pieces and
for each side, and the state of play. A side is 0 for White and 1 for Black.
"""

import itertools
from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from torch_gmlm._support.compiled import helper
from torch_gmlm.chess.positions.records import BLACK_TO_MOVE, QUIET

PAWN, KNIGHT, BISHOP, ROOK, QUEEN, KING = range(1, 7)
NO_SQUARE = -1

_PIECES, _SIDES = 64, 77  # board[_PIECES + piece] and board[_SIDES + side]
PLY, _CASTLING, _EN_PASSANT = 79, 80, 81


def _reach(steps: list[tuple[int, int]], distance: int) -> tuple[np.ndarray, np.ndarray]:
    """For each square, where these steps lead on an empty board; and what lies on the way."""
    reach, between = np.zeros(64, np.uint64), np.zeros((64, 64), np.uint64)
    for start, (up, right) in itertools.product(range(64), steps):
        passed = 0
        for count in range(1, distance + 1):
            rank, file = start // 8 + count * up, start % 8 + count * right
            if 0 <= rank < 8 and 0 <= file < 8:
                between[start, rank * 8 + file] = passed
                passed |= 1 << rank * 8 + file
        reach[start] |= np.uint64(passed)
    return reach.view(np.int64), between.view(np.int64)


def _start() -> np.ndarray:
    board = np.zeros(_EN_PASSANT + 1, np.uint64)
    back = np.array([ROOK, KNIGHT, BISHOP, QUEEN, KING, BISHOP, KNIGHT, ROOK])
    board[:8], board[8:16], board[48:56], board[56:64] = back, PAWN, PAWN + 6, back + 6
    for square in np.flatnonzero(board).tolist():
        board[[_PIECES + int(board[square]), _SIDES + square // 32]] |= np.uint64(1 << square)
    board[_CASTLING] = 0b1111
    return board.view(np.int64)


_STRAIGHT_STEPS = [(0, 1), (1, 0), (0, -1), (-1, 0)]
_DIAGONAL_STEPS = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
_JUMPS = [(a, b) for a in (-2, -1, 1, 2) for b in (-2, -1, 1, 2) if abs(a) != abs(b)]
_STRAIGHT, _DIAGONAL = _reach(_STRAIGHT_STEPS, 7)[0], _reach(_DIAGONAL_STEPS, 7)[0]
_BETWEEN = _reach(_STRAIGHT_STEPS + _DIAGONAL_STEPS, 7)[1]
_NEIGHBOURS, _KNIGHT_JUMPS = _reach(_STRAIGHT_STEPS + _DIAGONAL_STEPS, 1)[0], _reach(_JUMPS, 1)[0]
# Where a pawn of each side must stand to attack a square.
_PAWN_POSTS = np.stack([_reach([(up, -1), (up, 1)], 1)[0] for up in (-1, 1)])
_RIGHTS_LOST = np.zeros(64, np.int64)
_RIGHTS_LOST[[7, 0, 4, 63, 56, 60]] = 1, 2, 3, 4, 8, 12
_START = _start()
_BACK_RANKS, _LIGHT_SQUARES = ~0x00FFFFFFFFFFFF00, 0x55AA55AA55AA55AA
_NOT_A, _NOT_H = ~0x0101010101010101, 0x7F7F7F7F7F7F7F7F


@intrinsic
def _count(_: Any, bitboard: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@helper
def reset(board: np.ndarray) -> None:
    for index in range(len(_START)):
        board[index] = _START[index]
    board[_EN_PASSANT] = NO_SQUARE


def new_board() -> np.ndarray:
    return _START.copy()


@helper
def _occupied(board: np.ndarray) -> int:
    return board[_SIDES] | board[_SIDES + 1]


@helper
def _attackers(board: np.ndarray, square: int, side: int, occupied: int) -> int:
    own = _PIECES + 6 * side
    found = _PAWN_POSTS[side, square] & board[own + PAWN]
    found |= _KNIGHT_JUMPS[square] & board[own + KNIGHT] | _NEIGHBOURS[square] & board[own + KING]
    sliders = _STRAIGHT[square] & (board[own + ROOK] | board[own + QUEEN])
    sliders |= _DIAGONAL[square] & (board[own + BISHOP] | board[own + QUEEN])
    while sliders:
        slider = trailing_zeros(sliders)
        sliders ^= 1 << slider
        if not _BETWEEN[square, slider] & occupied:
            found |= 1 << slider
    return found


@helper
def clear(board: np.ndarray) -> None:
    for index in range(_EN_PASSANT + 1):
        board[index] = 0


@helper
def add(board: np.ndarray, square: int, piece: int) -> None:
    """Between `clear` and `set_up`. Piece 0 does no harm."""
    board[square] = piece
    board[_PIECES + piece] |= 1 << square


@helper
def set_up(board: np.ndarray, ply: int, castling: int, en_passant: int) -> bool:
    """Complete a board that has its pieces, and say whether the position is surely valid."""
    board[PLY], board[_CASTLING], board[_EN_PASSANT] = ply, castling, en_passant
    for side in range(2):
        for kind in range(PAWN, KING + 1):
            board[_SIDES + side] |= board[_PIECES + 6 * side + kind]
        if not _has_possible_pieces(board, side):
            return False
    return _has_possible_en_passant(board) and _has_possible_checks(board)


@helper
def _has_possible_pieces(board: np.ndarray, side: int) -> bool:
    own, home, rights = _PIECES + 6 * side, 56 * side, board[_CASTLING] >> 2 * side & 3
    pawns, bishops = board[own + PAWN], board[own + BISHOP]
    promoted = max(_count(board[own + KNIGHT]), 2) + max(_count(board[own + ROOK]), 2) - 7
    for alike in (board[own + QUEEN], bishops & _LIGHT_SQUARES, bishops & ~_LIGHT_SQUARES):
        promoted += max(_count(alike), 1)
    unmoved = ((rights & 1) << 7 | rights >> 1) << home & ~board[own + ROOK]
    unmoved |= (rights > 0) << 4 + home & ~board[own + KING]
    misplaced = unmoved | pawns & _BACK_RANKS
    return not misplaced and _count(board[own + KING]) == 1 and _count(pawns) + promoted <= 8


@helper
def _has_possible_en_passant(board: np.ndarray) -> bool:
    side, passed = board[PLY] & 1, board[_EN_PASSANT]
    if passed == NO_SQUARE:
        return True
    ahead = -8 if side else 8
    is_pawn = board[passed - ahead] == 6 * (1 - side) + PAWN
    return is_pawn and not board[passed] | board[passed + ahead]


@helper
def _has_possible_checks(board: np.ndarray) -> bool:
    side, occupied = board[PLY] & 1, _occupied(board)
    own, other = _PIECES + 6 * side, _PIECES + 6 * (1 - side)
    if _attackers(board, trailing_zeros(board[other + KING]), side, occupied):
        return False
    checkers = _attackers(board, trailing_zeros(board[own + KING]), 1 - side, occupied)
    if board[_EN_PASSANT] != NO_SQUARE:
        return not checkers & ~(1 << board[_EN_PASSANT] + (8 if side else -8))
    if _count(checkers) != 2:
        return _count(checkers) < 2
    line = _BETWEEN[trailing_zeros(checkers), trailing_zeros(checkers & checkers - 1)]
    sliders = checkers & ~(board[other + PAWN] | board[other + KNIGHT])
    return sliders != 0 and not line & board[own + KING]


@helper
def remember(board: np.ndarray, memory: np.ndarray) -> tuple[int, bool]:
    """Compare with the board before: how many squares differ, and whether pieces were added."""
    changed = before = 0
    for piece in range(12):
        changed |= memory[piece] ^ board[_PIECES + 1 + piece]
        before |= memory[piece]
        memory[piece] = board[_PIECES + 1 + piece]
    return _count(changed), _count(_occupied(board)) > _count(before)


@helper
def _legal_origins(board: np.ndarray, origins: int, target: int, victim: int) -> int:
    """Those of `origins` whose piece can go to `target` and not leave its king attacked."""
    side, legal = board[PLY] & 1, 0
    king = trailing_zeros(board[_PIECES + 6 * side + KING])
    while origins:
        origin = trailing_zeros(origins)
        origins ^= 1 << origin
        occupied = _occupied(board) & ~(1 << origin | 1 << victim) | 1 << target
        threats = _attackers(board, target if origin == king else king, 1 - side, occupied)
        if not threats & ~(1 << victim):
            legal |= 1 << origin
    return legal


@helper
def _put(board: np.ndarray, square: int, piece: int) -> None:
    """Replace what stands on `square`; piece 0 empties it."""
    for each in (board[square], piece):
        if each:
            board[_PIECES + each] ^= 1 << square
            board[_SIDES + (each > KING)] ^= 1 << square
    board[square] = piece


@helper
def _move(board: np.ndarray, origin: int, target: int, piece: int) -> None:
    _put(board, origin, 0)
    _put(board, target, piece)
    board[_CASTLING] &= ~(_RIGHTS_LOST[origin] | _RIGHTS_LOST[target])


@helper
def _end_turn(board: np.ndarray, passed: int) -> bool:
    board[PLY] += 1
    board[_EN_PASSANT] = passed
    return True


@helper
def move_piece(board: np.ndarray, kind: int, origins: int, target: int) -> bool:
    """Play the move, if exactly one such piece among `origins` can make it."""
    side = board[PLY] & 1
    origins &= board[_PIECES + 6 * side + kind] & _attackers(board, target, side, _occupied(board))
    legal = _legal_origins(board, origins, target, target)
    if not legal or legal != 1 << trailing_zeros(legal) or board[_SIDES + side] & 1 << target:
        return False
    _move(board, trailing_zeros(legal), target, 6 * side + kind)
    return _end_turn(board, NO_SQUARE)


@helper
def move_pawn(board: np.ndarray, file: int, target: int, becomes: int) -> bool:
    """Play the pawn of `file` to `target`, if that is legal."""
    side, rank, aside = board[PLY] & 1, target >> 3, file - (target & 7)
    ahead, progress = (-8, 7 - rank) if side else (8, rank)
    if progress < 2 or (progress == 7) == (becomes == PAWN) or abs(aside) > 1:
        return False
    origin, victim, passed = target - ahead + aside, target, NO_SQUARE
    if not aside:
        if board[target]:
            return False
        if progress == 3 and not board[origin]:
            origin, passed = origin - ahead, origin
    elif target == board[_EN_PASSANT]:
        victim = target - ahead
    elif not board[_SIDES + 1 - side] & 1 << target:
        return False
    if board[origin] != 6 * side + PAWN or not _legal_origins(board, 1 << origin, target, victim):
        return False
    _put(board, victim, 0)
    _move(board, origin, target, 6 * side + becomes)
    return _end_turn(board, passed)


@helper
def castle(board: np.ndarray, is_long: bool) -> bool:
    side, occupied = board[PLY] & 1, _occupied(board)
    king = 4 + 56 * side
    rook, step = (king - 4, -1) if is_long else (king + 3, 1)
    if not board[_CASTLING] & _RIGHTS_LOST[rook] or _BETWEEN[king, rook] & occupied:
        return False
    for count in range(3):
        if _attackers(board, king + count * step, 1 - side, occupied):
            return False
    _move(board, king, king + 2 * step, 6 * side + KING)
    _move(board, rook, king + step, 6 * side + ROOK)
    return _end_turn(board, NO_SQUARE)


@helper
def _can_take_en_passant(board: np.ndarray) -> bool:
    side, target = board[PLY] & 1, board[_EN_PASSANT]
    if target == NO_SQUARE:
        return False
    pawns = _PAWN_POSTS[side, target] & board[_PIECES + 6 * side + PAWN]
    return _legal_origins(board, pawns, target, target + (8 if side else -8)) != 0


@helper
def _shifted(squares: int, step: int) -> int:
    return squares << step if step > 0 else squares >> -step & (1 << 64 + step) - 1


@helper
def _slides(sliders: int, empty: int, step: int, allowed: int) -> int:
    """Kogge and Stone's fill. `allowed` keeps a step from wrapping round the board's edge."""
    empty &= allowed
    for distance in (1, 2, 4):
        sliders |= empty & _shifted(sliders, distance * step)
        empty &= _shifted(empty, distance * step)
    return _shifted(sliders, step) & allowed


@helper
def _attacked(board: np.ndarray, side: int) -> int:
    """All that the side attacks, nearly without a branch."""
    own, empty = _PIECES + 6 * side, ~_occupied(board)
    rooks = board[own + ROOK] | board[own + QUEEN]
    bishops = board[own + BISHOP] | board[own + QUEEN]
    found = _slides(rooks, empty, 8, -1) | _slides(rooks, empty, -8, -1)
    found |= _slides(rooks, empty, 1, _NOT_A) | _slides(rooks, empty, -1, _NOT_H)
    found |= _slides(bishops, empty, 9, _NOT_A) | _slides(bishops, empty, -9, _NOT_H)
    found |= _slides(bishops, empty, -7, _NOT_A) | _slides(bishops, empty, 7, _NOT_H)
    ahead, knights = _shifted(board[own + PAWN], 8 - 16 * side), board[own + KNIGHT]
    found |= ahead << 1 & _NOT_A | _shifted(ahead, -1) & _NOT_H
    while knights:
        found |= _KNIGHT_JUMPS[trailing_zeros(knights)]
        knights &= knights - 1
    return found | _NEIGHBOURS[trailing_zeros(board[own + KING])]


@helper
def _is_in_check_or_can_capture(board: np.ndarray) -> bool:
    side, occupied = board[PLY] & 1, _occupied(board)
    if _attackers(board, trailing_zeros(board[_PIECES + 6 * side + KING]), 1 - side, occupied):
        return True
    victims = board[_SIDES + 1 - side] & _attacked(board, side)
    while victims:
        victim = trailing_zeros(victims)
        victims ^= 1 << victim
        origins = _attackers(board, victim, side, occupied)
        if origins and _legal_origins(board, origins, victim, victim):
            return True
    return False


@helper
def write_record(board: np.ndarray, flags: int, words: np.ndarray, row: int) -> None:
    """All of a record but its score, as four little-endian words."""
    left = words[row, 0] = _occupied(board)
    for word in (1, 2):
        nibbles = shift = 0
        while left and shift < 64:
            square = trailing_zeros(left)
            left ^= 1 << square
            nibbles |= board[square] << shift
            shift += 4
        words[row, word] = nibbles
    rights = board[_CASTLING]
    if _can_take_en_passant(board):
        rights |= (board[_EN_PASSANT] & 7) + 1 << 4
    elif not _is_in_check_or_can_capture(board):
        flags |= QUIET
    flags |= BLACK_TO_MOVE * (board[PLY] & 1)
    words[row, 3] = board[PLY] << 32 | rights << 48 | flags << 56
