"""Piece-square tables: the linear head, written as a value for each piece on each square.

Tables are (6, 8, 8), in pawns, for a White piece; row 0 is rank 1 and column 0 is file a. A Black
piece is worth the negative of the entry on the opposite rank.
"""

import numpy as np

from torch_gmlm.chess.records import PIECE_NAMES
from torch_gmlm.chess.scorer import Scorer

_PAWN, _KING = 0, 5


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
