"""Piece-square tables: the linear head, written as a value for each piece on each square.

Tables are (6, 8, 8), in pawns, for a White piece; row 0 is rank 1 and column 0 is file a. A Black
piece is worth the negative of the entry on the opposite rank.
"""

import json
from typing import Any

import chess
import numpy as np

from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.positions.records import PIECE_NAMES
from torch_gmlm.chess.scoring.scorer import Scorer, squares_and_turns

_PAWN, _KING = 0, 5
_ORDER = "a1 = 0, b1 = 1, ..., h1 = 7, a2 = 8, ..., h8 = 63"
_FOR_BLACK = "For a Black piece, negate the entry at square ^ 56"


def occupancy(scorer: Scorer) -> np.ndarray:
    """How often each piece stood on each square in training, with both colours pooled."""
    mean = scorer.model.x_mean.cpu().double().numpy()
    return (mean[:6] + mean[6:, ::-1]) / 2


def piece_square_tables(scorer: Scorer) -> np.ndarray:
    """Colour-symmetrised. Pawns have NaN on ranks 1 and 8, where none can stand."""
    weights, _ = scorer.linear_form()
    tables = (weights[:6] - weights[6:, ::-1]) / 2
    tables[_PAWN, [0, 7]] = np.nan
    # Each side always has one king, so its table has no level of its own.
    tables[_KING] -= piece_values(tables, occupancy(scorer))[_KING]
    return tables


def piece_values(tables: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
    """Each table's mean over the squares where the piece really stands."""
    weights = np.where(np.isnan(tables), 0, occupancy + 1e-9)
    return (np.nan_to_num(tables) * weights).sum((1, 2)) / weights.sum((1, 2))


def tables_as_csv(tables: np.ndarray) -> str:
    rows = [
        f"{PIECE_NAMES[piece]},{'abcdefgh'[file]}{rank + 1},{np.nan_to_num(value):.4f}"
        for (piece, rank, file), value in np.ndenumerate(tables)
    ]
    return "\n".join(["piece,square,value", *rows, ""])


def centipawns(tables: np.ndarray) -> dict[str, list[int]]:
    whole = np.rint(100 * np.nan_to_num(tables)).astype(int).reshape(6, 64)
    return dict(zip(PIECE_NAMES, whole.tolist(), strict=True))


def tables_as_json(tables: np.ndarray, source: str, **more: Any) -> str:
    content = {
        "source": source,
        "unit": "centipawns for a White piece, with its material value",
        "square_order": _ORDER,
        "black": _FOR_BLACK,
        "tables": centipawns(tables),
    }
    return json.dumps(content | more) + "\n"


def c_rows(table: list[int]) -> list[str]:
    return ["".join(f"{value:5d}," for value in table[at : at + 8]) for at in range(0, 64, 8)]


def tables_as_c(tables: np.ndarray, source: str) -> str:
    lines = [
        f"/* Piece-square tables from {source}.",
        " * Centipawns for a White piece, with its material value.",
        f" * Squares: {_ORDER}.",
        f" * {_FOR_BLACK}. */",
        "#pragma once",
    ]
    for name, table in centipawns(tables).items():
        lines += ["", f"static const int psqt_{name}[64] = {{", *c_rows(table), "};"]
    return "\n".join([*lines, ""])


class Explainer:
    """Splits the linear head's score of a position into its pieces' shares and a constant.

    The head knows whose move it is, so a share differs a little from the symmetrised table.
    """

    def __init__(self, scorer: Scorer) -> None:
        weights, self._constant = scorer.linear_form()
        self._weights = weights.reshape(12, 64)
        for king in (_KING, _KING + 6):  # always there, so its level belongs to the constant
            level = self._weights[king] @ scorer.model.x_mean[king].cpu().double().numpy().ravel()
            self._weights[king] -= level
            self._constant += level

    def __call__(self, board: chess.Board) -> list[tuple[str, str, float]]:
        """(piece, square, pawns for White) for each piece, and last ("constant", "", pawns)."""
        squares, black = squares_and_turns(board)
        (seen,), (sign,) = rec.as_white_to_move(squares, black)
        shares = []
        for square, piece in sorted(board.piece_map().items()):
            place = square ^ 56 if black[0] else square
            share = float(sign * self._weights[seen[place] - 1, place])
            shares.append((piece.symbol(), chess.square_name(square), share))
        return [*shares, ("constant", "", float(sign * self._constant))]
