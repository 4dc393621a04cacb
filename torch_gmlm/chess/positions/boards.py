"""Between python-chess's boards and records."""

import functools
import operator
from collections.abc import Iterable
from typing import NamedTuple

import chess
import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.positions import records as rec

_CASTLING_ROOKS = (chess.BB_H1, chess.BB_A1, chess.BB_H8, chess.BB_A8)


class Score(NamedTuple):
    """In pawns. Of a mate, only the sign is kept."""

    value: float
    is_mate: bool = False


class Snapshot(NamedTuple):
    """A scored board, as the numbers that its record is made of."""

    bitboards: list[int]
    score: float
    ply: int
    rights: int
    flags: int
    note: int = 0
    """What the reader knows of the score's side and unit. It is not stored."""


def parse_fen(fen: str) -> chess.Board:
    try:
        return chess.Board(fen)
    except ValueError as error:
        reason = str(error).split(":")[0]
        raise InputError(f"{fen[:100]!r} is not a FEN: {reason}") from None


def defects(status: chess.Status) -> str:
    """Why python-chess finds a board impossible, in words."""
    return ", ".join(str(flag.name).lower().replace("_", " ") for flag in status)


def bitboards(board: chess.BaseBoard) -> list[int]:
    kinds = (board.pawns, board.knights, board.bishops, board.rooks, board.queens, board.kings)
    return [kind & board.occupied_co[colour] for colour in chess.COLORS for kind in kinds]


def squares_of(boards: Iterable[chess.BaseBoard]) -> np.ndarray:
    return rec.squares_of_bitboards(np.array([bitboards(board) for board in boards], np.uint64))


def snapshot(
    board: chess.Board, score: Score, note: int = 0, *, knows_ply: bool = True
) -> Snapshot:
    """`board` must be valid."""
    castling = board.clean_castling_rights()
    rights = sum(1 << bit for bit, rook in enumerate(_CASTLING_ROOKS) if castling & rook)
    if board.ep_square is not None and board.has_legal_en_passant():
        rights |= chess.square_file(board.ep_square) + 1 << 4
    quiet = not board.is_check() and not any(board.generate_legal_captures())
    flags = rec.BLACK_TO_MOVE * (board.turn == chess.BLACK) | rec.QUIET * quiet
    value = score.value + 0.0  # −0.0 becomes 0.0
    if score.is_mate:
        flags |= rec.MATE
        # A mate in zero has no sign: the side to move has lost.
        value = np.sign(value) or (-1 if board.turn == chess.WHITE else 1)
    ply = min(board.ply(), rec.UNKNOWN_PLY - 1) if knows_ply else rec.UNKNOWN_PLY
    return Snapshot(bitboards(board), value, ply, rights, flags, note)


def records_of(snapshots: list[Snapshot]) -> np.ndarray:
    boards = np.array([s.bitboards for s in snapshots], np.uint64)
    records = rec.pack(rec.squares_of_bitboards(boards))
    for name in ("score", "ply", "rights", "flags"):
        records[name] = [getattr(s, name) for s in snapshots]
    return records


def fens_of(records: np.ndarray) -> list[str]:
    """Whole FENs. A record has no half-move clock, so that field is 0."""
    columns = records["ply"], records["rights"], rec.has_flag(records, rec.BLACK_TO_MOVE)
    rests = map(_after_board, *(column.tolist() for column in columns))
    return list(map(operator.add, rec.board_fens(rec.unpack(records)), rests))


@functools.lru_cache(2**14)
def _after_board(ply: int, rights: int, black: bool) -> str:
    castling = "".join(letter for bit, letter in enumerate("KQkq") if rights >> bit & 1)
    target = f"{chess.FILE_NAMES[(rights >> 4) - 1]}{3 if black else 6}" if rights >> 4 else "-"
    move = 1 if ply == rec.UNKNOWN_PLY else ply // 2 + 1
    return f" {'b' if black else 'w'} {castling or '-'} {target} 0 {move}"


def have_moves(records: np.ndarray) -> np.ndarray:
    """False for a mate or a stalemate. Boards are set from bitboards, since FENs parse slowly."""
    squares = rec.unpack(records)[:, None]
    planes = np.packbits(squares == np.arange(1, 13)[:, None], -1, bitorder="little").view("<u8")
    sides = planes.reshape(-1, 2, 6)
    board, found = chess.Board(None), []
    for kinds, (white, black), is_black, rights in zip(
        np.bitwise_or.reduce(sides, 1).tolist(),
        np.bitwise_or.reduce(sides, 2).tolist(),
        rec.has_flag(records, rec.BLACK_TO_MOVE).tolist(),
        records["rights"].tolist(),
        strict=True,
    ):
        board.pawns, board.knights, board.bishops, board.rooks, board.queens, board.kings = kinds
        board.occupied_co, board.occupied, board.turn = [black, white], white | black, not is_black
        # A stored en passant capture is legal, and a king that may castle may also step aside.
        found.append(rights >= 16 or any(board.generate_legal_moves()))
    return np.array(found, bool)
