"""Permutation importance (Breiman 2001) of the levels of each mode of a statistic.

It is the fall in the correlation between the truth and the models' evidence, which is the predicted
number or the log of the probabilities. Their error would hardly rise for a level that others can
stand in for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torch_gmlm.estimator.parts import Part
from torch_gmlm.prediction.blocks import in_blocks
from torch_gmlm.prediction.predictor import Predictor
from torch_gmlm.prediction.stack import evidence
from torch_gmlm.statistics import LogCovariance, PooledFilters, SmoothBasis, structure
from torch_gmlm.statistics.base import Axis
from torch_gmlm.statistics.series import frequency_axis

Space = Literal["statistic", "x", "waves"]
Map = Callable[[Tensor], Tensor]

# A few held-out samples are each shuffled several times, unless they are large.
_ROWS, _REPEATS, _ENTRIES_IN_ROWS = 200, 4, 2**18
_MOST_SINGLE_STEPS, _RUNS = 64, 24
# How many levels of a mode are shuffled. Large samples allow fewer, and filtering anew fewest.
_LEAST_SHUFFLED, _MOST_SHUFFLED, _ENTRIES_TO_SHUFFLE = 24, 64, 2**16
_WAVES_SHUFFLED = 12


@dataclass(frozen=True)
class Mode:
    """One whose levels are shuffled.

    Attributes:
        name: the mode's own.
        number: its place among the modes of the `space`.
        space: what is shuffled: the statistic, x before the statistic is computed, or the Fourier
            transform of x along the mode.
        runs, levels: the places that are shuffled together, and a name for each such run.
    """

    name: str
    number: int
    space: Space
    runs: list[np.ndarray]
    levels: list[str]


def modes_to_shuffle(part: Part, axes: list[Axis], x: Tensor) -> list[Mode]:
    """Those of the statistic. Where its levels blend channels, times or frequencies, also those."""
    statistic, own = part.statistic, list(enumerate(part.axes(axes)))
    nodes, long = structure.symmetric_modes(x), structure.ordered_modes(x, _MOST_SINGLE_STEPS + 1)
    ordered = [axes[mode] for mode in long if mode not in nodes]
    modes = []
    if statistic is None and nodes:  # the second mode would repeat the first
        del own[nodes[1]]
    elif isinstance(statistic, SmoothBasis):
        ordered.append(axes[statistic.mode])
        own, modes = [], [_mode(a, k, "x", a in ordered) for k, a in enumerate(axes)]
    elif isinstance(statistic, LogCovariance) and len(statistic.patterns):
        # The pairs are of spatial patterns, which are not the same in any two fits.
        channels = [(k, a) for k, a in enumerate(axes) if k != statistic.mode % len(axes)]
        own, modes = own[:-1], [_mode(a, k, "x", False) for k, a in channels]
    elif isinstance(statistic, PooledFilters):
        cycles = np.arange((statistic.length + 1) // 2) / statistic.length
        frequencies = frequency_axis(axes[statistic.mode], [(each, each) for each in cycles])
        modes = [_mode(frequencies, statistic.mode % len(axes), "waves", True)]
    modes += [_mode(axis, number, "statistic", axis in ordered) for number, axis in own]
    # The names that the user gave come first.
    modes.sort(key=lambda mode: mode.name not in dict(axes))
    return [mode for mode in modes if len(mode.levels) > 1]


def _mode(axis: Axis, number: int, space: Space, is_ordered: bool) -> Mode:
    name, levels = axis
    is_long = is_ordered and len(levels) > _MOST_SINGLE_STEPS
    runs = np.array_split(np.arange(len(levels)), _RUNS if is_long else len(levels))
    names = [f"{levels[r[0]]} to {levels[r[-1]]}" if is_long else str(levels[r[0]]) for r in runs]
    return Mode(name, number, space, runs, names)


class Shuffling:
    """One fit's held-out samples, whose levels are replaced by those of training samples.

    `residuals` are what is left of the targets without x, with a mean square of one.
    """

    @torch.no_grad()
    def __init__(
        self,
        part: Part,
        x: np.ndarray,
        w: Tensor | None,
        residuals: np.ndarray,
        train: np.ndarray,
        test: np.ndarray,
    ) -> None:
        rng = np.random.default_rng(0)
        chosen, entries = rng.permutation(test)[:_ROWS], math.prod(part.predictor.shape)
        most = min(_ROWS, _ENTRIES_IN_ROWS // max(x[0].size, entries))
        self._rows = np.tile(chosen, np.clip(most // len(chosen), 1, _REPEATS))
        donors = np.resize(rng.permutation(train), len(self._rows))
        needed, places = np.unique(np.r_[self._rows, donors], return_inverse=True)
        samples = torch.from_numpy(x[needed]).double()
        values = part.values(samples)
        filled = Predictor.impute(part.predictor, values)[places]
        w = None if w is None else w[needed[places]]
        # Each of these holds the held-out samples and then as many donors.
        self._x, self._values = samples[places], part.adjusted(filled, w)
        self._part, self._residuals = part, torch.from_numpy(residuals[self._rows])
        self._is_gap, self._filled = values.isnan()[places].chunk(2)[0], filled.chunk(2)[0]
        self._w = None if w is None else w.chunk(2)[0]
        own, others = evidence(part.predict(self._values)).chunk(2)
        spread = (own - others.mean(0)).square().sum(1).mean().sqrt()
        self._scale = float(spread) if spread > 1e-12 * own.abs().max() + 1e-300 else math.inf

    @torch.no_grad()
    def of_mode(self, mode: Mode) -> tuple[pd.DataFrame, np.ndarray]:
        """Each sample's part in the importance of each run that is shuffled, and for all runs how
        far the evidence moves, which is known without the held-out responses.
        """
        both, to_values = self._values, lambda values: values
        if mode.space != "statistic":
            both, computed = _in_space(self._part, mode, self._x)
            to_values = lambda given: self._completed(computed(given))  # noqa: E731
        given, donors = both.chunk(2)
        shuffled, before = given.clone(), evidence(self._part.predict(to_values(given)))
        falls, moves = {}, np.zeros(len(mode.runs))
        for number in _most_used(self._part, mode, to_values, given, donors):
            cut = (slice(None),) * (mode.number + 1) + (mode.runs[number],)
            shuffled[cut] = donors[cut]
            change = (before - evidence(self._part.predict(to_values(shuffled)))) / self._scale
            falls[number] = (change * self._residuals).sum(1).numpy()
            moves[number] = change.square().sum(1).mean().sqrt()
            shuffled[cut] = given[cut]
        return pd.DataFrame(falls).groupby(self._rows).mean(), moves

    def _completed(self, values: Tensor) -> Tensor:
        # The gaps that were there before are filled as before, which saves most of the time.
        values = values.where(~(self._is_gap & values.isnan()), self._filled)
        return self._part.adjusted(values, self._w)


def _in_space(part: Part, mode: Mode, x: Tensor) -> tuple[Tensor, Map]:
    """x or its Fourier transform, and the function from that to the statistic."""
    if mode.space == "x":
        return x, part.values
    # The transform needs whole series, so a gap gets its series' mean and is then opened again.
    time, gaps = mode.number + 1, x.isnan()
    waves = torch.fft.rfft(x.where(~gaps, x.nanmean(time, True)).nan_to_num(0), dim=time)

    def to_values(waves: Tensor) -> Tensor:
        series = torch.fft.irfft(torch.view_as_complex(waves), x.shape[time], time)
        return part.values(series.masked_fill(gaps[: len(series)], torch.nan))

    return torch.view_as_real(waves).contiguous(), to_values


@torch.enable_grad()
def _most_used(part: Part, mode: Mode, to_values: Map, given: Tensor, donors: Tensor) -> list[int]:
    """The runs whose shuffling moves the leading model's predictions most, to first order.

    It does not look at the held-out responses, so it biases no importance.
    """
    count = int(np.clip(_ENTRIES_TO_SHUFFLE // given[0].numel(), _LEAST_SHUFFLED, _MOST_SHUFFLED))
    count = _WAVES_SHUFFLED if mode.space == "waves" else count
    if len(mode.runs) <= count:
        return list(range(len(mode.runs)))
    start, preparation = given.clone().requires_grad_(), part.predictor.preparation
    values = to_values(start)
    # Filling in gaps stops gradients, so they take a way around it that adds 0.
    bypass = in_blocks(values.nan_to_num(0) / preparation.scale, preparation.longest)
    predictions = part.predictor.best(preparation(values.detach()) + (bypass - bypass.detach()))
    directions = torch.from_numpy(np.random.default_rng(0).normal(size=predictions.shape))
    (gradient,) = torch.autograd.grad((predictions * directions).sum(), start)
    moves = (gradient * (donors - given)).nan_to_num(0).movedim(mode.number + 1, 0)
    sizes = moves.reshape(*moves.shape[:2], -1).sum(2).abs().sum(1).numpy()
    of_runs = np.array([sizes[run].sum() for run in mode.runs])
    return sorted(np.argsort(-of_runs, kind="stable")[:count].tolist())
