"""Minibatches of positions, for a DataLoader."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from torch_gmlm._support.checks import check_count
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import PathLike
from torch_gmlm.chess.data.selection import Selection
from torch_gmlm.chess.data.store import Store
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.training.signals import outlasting_signals


class PositionDataset(Dataset[tuple[Tensor, Tensor]]):
    """Random minibatches of the positions in a store. Item `step` is a whole batch.

    Each position of a batch comes from another game, also across the `world_size` processes. A
    batch is a pure function of (seed, step, rank), so resuming needs no state and workers change
    nothing. Use `loader()`, or `DataLoader(dataset, batch_size=None)`.

    Args:
        stores: the folder of a store that `prepare` made, or several such folders.
        batch_size: the number of positions in one process's batch. The stores need at least
            `batch_size * world_size` games.
        steps: the number of batches, which is the dataset's length.
        position_filter: narrows what the stores hold. By default all their positions are used.
        white_to_move: whether to swap the colours where Black is to move, which mirrors the board
            from top to bottom and negates the score. It is off by default.
        flip_files: whether to reflect a random half of each batch from left to right. It is off by
            default.
        mirror: whether to swap the colours of a random half of each batch, and negate their scores.
            It is off by default.
        sort: whether to order each batch by score, so that the target of a persistent Gibbs chain
            moves little between steps. By default the order is random.
        by_position: whether all positions are equally likely, so that long games count for more and
            a batch may hold several positions of one game. By default all games are.
        seed: the seed that decides all batches.
        rank: the number of this process, counted from 0.
        world_size: the number of processes that train together. The default is a lone process.
    """

    _ends: np.ndarray | None = None  # for the pickles of earlier releases

    def __init__(
        self,
        stores: PathLike | Sequence[PathLike] | Selection,
        batch_size: int = 256,
        *,
        steps: int = 1000,
        position_filter: PositionFilter | None = None,
        white_to_move: bool = False,
        flip_files: bool = False,
        mirror: bool = False,
        sort: bool = False,
        seed: int = 0,
        rank: int = 0,
        world_size: int = 1,
        by_position: bool = False,
    ) -> None:
        if not isinstance(stores, Selection):
            paths = [stores] if isinstance(stores, str | os.PathLike) else stores
            stores = Selection([Store(path) for path in paths], position_filter)
        self._selection, self._mirror, self._sort = stores, mirror, sort
        self._white_to_move, self._flip_files = white_to_move, flip_files
        self.batch_size = check_count("batch_size", batch_size)
        self.steps = check_count("steps", steps)
        self._seed = check_count("seed", seed, least=0)
        self._rank = check_count("rank", rank, least=0)
        self._world_size = check_count("world_size", world_size, least=rank + 1)
        self._ends = stores.lengths.cumsum(dtype=np.int64) if by_position else None
        if batch_size * world_size > stores.games and not by_position:
            raise InputError(
                f"a step takes {batch_size * world_size} positions from different games, but there "
                f"are only {stores.games} games; lower batch_size"
            )

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, step: int) -> tuple[Tensor, Tensor]:
        """Draw the batch of one step.

        Args:
            step: which batch, from 0 to `steps` − 1.

        Returns:
            The planes, of shape (batch_size, 12, 8, 8) and laid out as by `encode`, and the scores
            in pawns from White's side, of shape (batch_size,). A store of results gives 1, 0 or −1
            for White's win, draw or loss in their place.
        """
        squares, scores, _ = self._draw(step)
        return torch.from_numpy(rec.planes(squares)), torch.from_numpy(scores)

    def _draw(self, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The boards' squares, their scores and the numbers of their games."""
        if not 0 <= step < self.steps:
            raise IndexError(f"step {step} is outside 0 to {self.steps - 1}")
        # All ranks make the same draw, and each takes its own part of it.
        rng = np.random.default_rng([self._seed, step])
        size = (self._world_size, self.batch_size)
        if self._ends is None:
            games = rng.choice(self._selection.games, size, replace=False)[self._rank]
        else:
            positions = rng.integers(self._ends[-1], size=size)[self._rank]
            games = self._ends.searchsorted(positions, side="right")
        records = self._selection.one_of_each(games, rng.random(size)[self._rank])
        squares, scores = rec.unpack(records), records["score"].copy()
        # The games come in random order, so a fixed half of the batch is a random half.
        swapped = rec.has_flag(records, rec.BLACK_TO_MOVE) & self._white_to_move
        swapped[step % 2 :: 2] ^= self._mirror
        squares[swapped], scores[swapped] = rec.mirrored(squares[swapped]), -scores[swapped]
        if self._flip_files:
            half = slice(self.batch_size // 2, None)
            squares[half] = rec.files_flipped(squares[half])
        if self._sort:
            order = scores.argsort(kind="stable")
            squares, scores, games = squares[order], scores[order], games[order]
        return squares, scores, games

    def loader(self, start: int = 0, workers: int = 0) -> DataLoader[tuple[Tensor, Tensor]]:
        """Make a `DataLoader` that gives the batches in order.

        Args:
            start: the step of the first batch, for a run that resumes. The default gives them all.
            workers: the number of processes that load. The default, 0, loads in this process.

        Returns:
            A loader of pairs: planes of shape (batch_size, 12, 8, 8), and scores of shape
            (batch_size,).
        """
        return DataLoader(
            self,
            batch_size=None,
            sampler=range(start, self.steps),
            num_workers=workers,
            worker_init_fn=outlasting_signals() if workers else None,
            generator=torch.Generator(),  # or the loader would draw from the global one
        )


class BoardDataset(PositionDataset):
    """It gives the squares (n, 64), and each one's score beside its store's number (n, 2).

    A position is drawn `repeats[k]` times as often if it is of store k.
    """

    def __init__(self, games: Selection, repeats: np.ndarray, **arguments: Any) -> None:
        super().__init__(games, by_position=True, **arguments)
        self._sources = games.sources
        self._ends = (games.lengths * repeats[self._sources]).cumsum(dtype=np.int64)

    def __getitem__(self, step: int) -> tuple[Tensor, Tensor]:
        squares, scores, games = self._draw(step)
        targets = np.stack([scores, self._sources[games]], 1, dtype=np.float32, casting="unsafe")
        return torch.from_numpy(squares), torch.from_numpy(targets)
