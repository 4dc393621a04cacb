"""The peer of a large chess run: a network like the NNUE of chess engines.

It sums 128 numbers for each piece, once for each side's view of the board, and passes the 256
through a layer of 32. It sees the positions as often as a run's second stage does, and has their
pieces listed in memory beforehand.
"""

import time
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from torch_gmlm.chess.data import sources
from torch_gmlm.chess.data.selection import Selection
from torch_gmlm.chess.scoring.features import ScoredBoards

BATCH, LEARNING_RATE, NO_PIECE = 1024, 4e-3, 768
_SITES = torch.arange(768).view(2, 6, 8, 8)
MIRRORED, FLIPPED = (
    torch.cat([_SITES.flip(axes).flatten(), torch.tensor([NO_PIECE])]) for axes in ((0, 2), (3,))
)


def listed(squares: np.ndarray) -> Tensor:
    """Each board's pieces as (n, 32) numbers from 0 to 767, and then `NO_PIECE`."""
    sites = np.where(squares, (squares.astype(np.int16) - 1) * 64 + np.arange(64, dtype="i2"), 768)
    return torch.from_numpy(np.sort(sites)[:, :32].copy())


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.table = nn.Parameter(0.05 * torch.randn(768, 128))
        self.layers = nn.Sequential(nn.ReLU(), nn.Linear(256, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, pieces: Tensor) -> Tensor:
        views = torch.stack([pieces, MIRRORED[pieces]], 1).flatten(0, 1)
        is_piece = views != NO_PIECE
        counts = is_piece.sum(1)
        sums = embedding_bag(views[is_piece], self.table, counts.cumsum(0) - counts, mode="sum")
        return self.layers(sums.view(len(pieces), -1))[:, 0]

    @torch.no_grad()
    def predict(self, squares: np.ndarray) -> Tensor:
        return torch.cat([self(part.long()) for part in listed(squares).split(8192)])


class Training:
    """After `run`, it holds the `network` and the number of positions `seen`."""

    def __init__(self, games: Selection, balance: float) -> None:
        pieces, scores, rows = [], [], []
        repeats, first = sources.repeats(games, balance), 0
        for store, part in sources.by_store(games).items():
            boards = ScoredBoards(part.sample(part.positions).records)
            pieces.append(listed(boards.squares))
            scores.append(boards.scores)
            rows.append(torch.arange(first, first := first + part.positions).repeat(repeats[store]))
        self.pieces, self.scores, self.rows = map(torch.cat, (pieces, scores, rows))

    def run(self, seconds: float, weight_decay: float) -> Self:
        """Train for so much CPU time, at a rate that falls to zero."""
        torch.manual_seed(0)
        self.network, self.seen, start = Network(), 0, time.process_time()
        optimizer = torch.optim.AdamW(
            self.network.parameters(), weight_decay=weight_decay, fused=True
        )
        while (spent := (time.process_time() - start) / seconds) < 1:
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - spent)
            batch = self.rows[torch.randint(len(self.rows), (BATCH,))]
            pieces = self.pieces[batch].long()
            pieces[::2] = FLIPPED[pieces[::2]]
            optimizer.zero_grad()
            (self.network(pieces) - self.scores[batch]).square().mean().backward()
            optimizer.step()
            self.seen += BATCH
        return self
