"""What a head sees of a board: the model's reduction or, for the baseline, the piece counts."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.scoring.heads import Examples
from torch_gmlm.model import GMLM

Features = Callable[[np.ndarray], Tensor]

_CHUNK = 2048


def reduction(model: GMLM) -> Features:
    """`model(planes)`, as a sum of B's rows over the squares, which needs no planes."""
    with torch.no_grad():
        matrix = model.reduction_matrix().to("cpu", torch.float64)
        centre = model.x_mean.flatten().to(matrix) @ matrix
    rows = torch.cat([matrix.new_zeros(64, len(centre)), matrix])  # empty squares come first

    def reduce(squares: np.ndarray) -> Tensor:
        result = torch.empty(len(squares), len(centre), dtype=torch.float32)
        for part, out in zip(
            torch.from_numpy(squares).split(_CHUNK), result.split(_CHUNK), strict=True
        ):
            places = 64 * part.long() + torch.arange(64)
            out.copy_(embedding_bag(places, rows, mode="sum") - centre)
        return result

    return reduce


def piece_counts(squares: np.ndarray) -> Tensor:
    counts = [np.count_nonzero(squares == plane + 1, axis=1) for plane in range(12)]
    return torch.from_numpy(np.stack(counts, axis=1)).float()


class ScoredBoards:
    """Boards with White to move, and as asked their colour-swapped and file-flipped copies too."""

    def __init__(
        self, records: np.ndarray, *, mirror: bool = False, flip_files: bool = False
    ) -> None:
        black = rec.has_flag(records, rec.BLACK_TO_MOVE)
        squares, signs = rec.as_white_to_move(rec.unpack(records), black)
        scores = records["score"] * signs
        if mirror:
            squares, scores = np.vstack([squares, rec.mirrored(squares)]), np.r_[scores, -scores]
        if flip_files:
            squares, scores = np.vstack([squares, rec.files_flipped(squares)]), np.tile(scores, 2)
        self.squares, self.scores = squares, torch.from_numpy(scores)

    def examples(self, features: Features) -> Examples:
        return Examples(features(self.squares), self.scores)
