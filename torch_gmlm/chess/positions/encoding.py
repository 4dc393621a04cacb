"""Positions as tensors."""

import reprlib
from collections.abc import Iterable

import chess
import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.positions.boards import parse_fen, squares_of
from torch_gmlm.chess.positions.records import planes

Positions = str | chess.BaseBoard | Iterable[str | chess.BaseBoard]


def as_boards(positions: Positions) -> list[chess.BaseBoard]:
    if isinstance(positions, str | bytes | chess.BaseBoard) or not isinstance(positions, Iterable):
        return [_as_board("positions", positions)]
    return [_as_board(f"positions[{index}]", item) for index, item in enumerate(positions)]


def _as_board(name: str, position: object) -> chess.BaseBoard:
    if isinstance(position, str):
        return parse_fen(position)
    if not isinstance(position, chess.BaseBoard):
        raise InputError(
            f"{name} is {reprlib.repr(position)}, but must be a FEN or a python-chess board"
        )
    return position


def encode(positions: Positions) -> Tensor:
    """Turn chess positions into planes of zeros and ones, one plane for each kind of piece.

    Args:
        positions: a FEN or a python-chess board, or an iterable of n of them.

    Returns:
        A float32 tensor of shape (n, 12, 8, 8), where n is 1 for a single position. The planes are
        White's pawn, knight, bishop, rook, queen and king, then Black's. Row 0 is rank 1 and column
        0 is file a, whoever is to move.

    Example:
        >>> from torch_gmlm.chess import encode
        >>> planes = encode("4k3/8/8/8/8/8/8/R3K3 w - - 0 1")
        >>> planes.shape
        torch.Size([1, 12, 8, 8])
        >>> planes[0].nonzero().tolist()  # the rook on a1, and the kings on e1 and e8
        [[3, 0, 0], [5, 0, 4], [11, 7, 4]]
    """
    return torch.from_numpy(planes(squares_of(as_boards(positions))))
