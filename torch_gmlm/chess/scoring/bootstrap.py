"""R² with its interval, from a bootstrap over games."""

from typing import Any

import numpy as np
from torch import Tensor

from torch_gmlm.chess.data.selection import Sample
from torch_gmlm.chess.scoring.responses import RESPONSES

_RESAMPLES = 1000


class Bootstrap:
    """Whole games are drawn again, because the positions of one game are far from independent."""

    def __init__(self, sample: Sample, response: str = "score") -> None:
        self._mean = RESPONSES[response].mean
        self._games, self._scores = sample.games, sample.records["score"].astype(float)

    def r_squared(self, predictions: Tensor) -> np.ndarray:
        """R² on the sample itself, and then on each resample: the same ones for all predictions."""
        errors = (self._mean(predictions).numpy() - self._scores) ** 2
        parts = (np.ones_like(errors), self._scores, self._scores**2, errors)
        by_game = np.stack([np.bincount(self._games, part) for part in parts], axis=1)
        rng, games = np.random.default_rng(0), len(by_game)
        draws = (
            np.bincount(rng.integers(games, size=games), minlength=games) for _ in range(_RESAMPLES)
        )
        count, total, squares, error = np.array([by_game.sum(0), *(d @ by_game for d in draws)]).T
        spread = squares - total**2 / count
        return 1 - error / np.where(spread > 1e-15 * squares, spread, np.nan)  # a draw may not vary


def summarise(name: str, values: np.ndarray) -> dict[str, Any]:
    interval = np.nanquantile(values, [0.025, 0.975]).tolist()
    return {name: float(values[0]), f"{name}_interval": interval}
