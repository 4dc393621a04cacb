"""What a head sees of a board: the model's reduction or, for the baseline, the piece counts."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.scoring.heads import Examples
from torch_gmlm.ising.pairs import Ones
from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import kron

Features = Callable[[np.ndarray], Tensor]

_CHUNK, _PAIRED_CHUNK = 2048, 8192


def reduction(model: GMLM) -> Features:
    """`model(planes)`. With pair terms, that of the board with its colours swapped follows."""
    if model.pairs is None:
        with torch.no_grad():
            return linear(model.reduction_matrix(), model.x_mean)

    @torch.no_grad()
    def reduce(squares: np.ndarray) -> Tensor:
        parts = np.array_split(squares, 1 + len(squares) // _PAIRED_CHUNK)
        reductions = [model(pieces(part)).view(len(part), -1) for part in parts]
        return torch.cat(reductions).to("cpu", torch.float32)

    return reduce


def pieces(squares: np.ndarray) -> Ones:
    """The ones of `with_colours_swapped(planes)`: a board has 32 pieces, and not 768 entries."""
    both = np.stack([squares, rec.mirrored(squares)], 1).reshape(-1, 64)
    is_occupied = both != 0
    places = np.flatnonzero(is_occupied)
    sites = (both.take(places).astype(np.int64) - 1 << 6) + (places & 63)
    return Ones(torch.from_numpy(sites), torch.from_numpy(is_occupied.sum(1)))


def colours_swapped(planes: Tensor) -> Tensor:
    return torch.cat([planes[:, 6:], planes[:, :6]], 1).flip(2)


def with_colours_swapped(planes: Tensor) -> Tensor:
    """(n, 12, 8, 8) gives (2n, 12, 8, 8), where each board is followed by its mirror image."""
    return torch.stack([planes, colours_swapped(planes)], 1).flatten(0, 1)


def polynomials(count: int) -> Tensor:
    """Orthonormal polynomials of a rank or a file, as (8, count)."""
    return torch.linalg.qr(torch.linspace(-1, 1, 8)[:, None] ** torch.arange(count)).Q


def moments(squares: np.ndarray) -> Tensor:
    """Each plane's moments of degree up to two in rank and in file. They need no training."""
    return linear(kron([torch.eye(12), polynomials(3), polynomials(3)]))(squares)


def linear(matrix: Tensor, mean: Tensor | None = None) -> Features:
    """A sum of the rows of `matrix` (768, d) over the occupied squares, which needs no planes."""
    matrix = matrix.cpu().double()
    centre = (matrix.new_zeros(768) if mean is None else mean.flatten().cpu().double()) @ matrix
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
