"""What a head sees of a board: the model's reduction or, for the baseline, the piece counts."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torch_gmlm.chess import records as rec
from torch_gmlm.chess.heads import Examples
from torch_gmlm.model import GMLM

Features = Callable[[np.ndarray], Tensor]

_CHUNK = 2048


def reduction(model: GMLM) -> Features:
    @torch.no_grad()
    def reduce(squares: np.ndarray) -> Tensor:
        chunks = np.array_split(squares, 1 + len(squares) // _CHUNK)
        return torch.cat([model(rec.planes(c)).flatten(1).to("cpu", torch.float32) for c in chunks])

    return reduce


def piece_counts(squares: np.ndarray) -> Tensor:
    counts = [np.count_nonzero(squares == plane + 1, axis=1) for plane in range(12)]
    return torch.from_numpy(np.stack(counts, axis=1)).float()


def as_white_to_move(squares: np.ndarray, black: np.ndarray) -> tuple[np.ndarray, Tensor]:
    """The boards with those of Black to move mirrored, and the sign that restores their scores."""
    squares = squares.copy()
    squares[black] = rec.mirrored(squares[black])
    return squares, torch.from_numpy(np.where(black, -1, 1).astype(np.float32))


class ScoredBoards:
    """Boards with White to move, and with `mirror` their colour-swapped copies too."""

    def __init__(self, records: np.ndarray, *, mirror: bool = False) -> None:
        black = rec.has_flag(records, rec.BLACK_TO_MOVE)
        self.squares, signs = as_white_to_move(rec.unpack(records), black)
        self.scores = torch.from_numpy(records["score"].copy()) * signs
        if mirror:
            self.squares = np.concatenate([self.squares, rec.mirrored(self.squares)])
            self.scores = torch.cat([self.scores, -self.scores])

    def examples(self, features: Features) -> Examples:
        return Examples(features(self.squares), self.scores)
