"""Positions as tensors."""

from collections.abc import Iterable

import chess
import torch
from torch import Tensor

from torch_gmlm.chess.positions.boards import parse_fen, squares_of
from torch_gmlm.chess.positions.records import planes

Positions = str | chess.BaseBoard | Iterable[str | chess.BaseBoard]


def as_boards(positions: Positions) -> list[chess.BaseBoard]:
    items = [positions] if isinstance(positions, str | chess.BaseBoard) else positions
    return [parse_fen(item) if isinstance(item, str) else item for item in items]


def encode(positions: Positions) -> Tensor:
    """FENs or python-chess boards as (n, 12, 8, 8) zeros and ones.

    The planes are White's pawn, knight, bishop, rook, queen and king, then Black's. Row 0 is
    rank 1 and column 0 is file a, whoever is to move.
    """
    return torch.from_numpy(planes(squares_of(as_boards(positions))))
