"""Permutation importance (Breiman 2001) of the levels of each mode of a statistic."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from torch_gmlm.estimator.parts import Part
from torch_gmlm.prediction.blocks import in_blocks
from torch_gmlm.prediction.predictor import Predictor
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


@dataclass(frozen=True)
class Importance:
    """How much the squared error of one statistic's models rises when a level is shuffled.

    `rises` has a row for each held-out sample that was used, indexed by `fold` and `sample`, and a
    column for each number of a run. They are shares of the error of a constant guess. NaN means
    that the fold's models depend on the level too little for it to be shuffled.
    """

    mode: Mode
    rises: pd.DataFrame

    def by_fold(self) -> np.ndarray:
        """The means (folds, levels), with 0 for a level that was not shuffled."""
        means = self.rises.groupby("fold").mean()
        return means.reindex(columns=range(len(self.mode.levels))).fillna(0).to_numpy()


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


@torch.no_grad()
def rises(part: Part, modes: Sequence[Mode], x: Tensor, targets: Tensor) -> list[pd.DataFrame]:
    """For each mode, the rise of each held-out sample's squared error: (samples, runs)."""
    rng = np.random.default_rng(0)
    chosen = rng.permutation(len(x))[:_ROWS]
    entries = max(x[0].numel(), math.prod(part.predictor.shape))
    repeats = np.clip(min(_ROWS, _ENTRIES_IN_ROWS // entries) // len(chosen), 1, _REPEATS)
    rows = np.tile(np.arange(len(chosen)), repeats)
    donors, x, targets = rng.permutation(len(rows)), x[chosen], targets[chosen[rows]]
    values = part.values(x)
    x, is_gap, filled = (
        x[rows],
        values.isnan()[rows],
        Predictor.impute(part.predictor, values)[rows],
    )

    def errors(values: Tensor) -> Tensor:
        # The gaps that were there before are filled as before, which saves most of the time.
        values = values.where(~(is_gap & values.isnan()), filled)
        return (part.predict(values) - targets).square().sum(1)

    def of_mode(mode: Mode) -> pd.DataFrame:
        is_own = mode.space == "statistic"
        given, to_values = (filled, nn.Identity()) if is_own else _in_space(part, mode, x)
        shuffled, before, found = given.clone(), errors(to_values(given)), {}
        for number in _most_used(part, mode, to_values, given, donors):
            cut = (slice(None),) * (mode.number + 1) + (mode.runs[number],)
            shuffled[cut] = given[cut][donors]
            found[number] = (errors(to_values(shuffled)) - before).numpy()
            shuffled[cut] = given[cut]
        return pd.DataFrame(found).groupby(chosen[rows]).mean()

    return [of_mode(mode) for mode in modes]


def _in_space(part: Part, mode: Mode, x: Tensor) -> tuple[Tensor, Map]:
    """x or its Fourier transform, and the function from that to the statistic."""
    if mode.space == "x":
        return x, part.values
    # The transform needs whole series, so a gap gets its series' mean and is then opened again.
    time, gaps = mode.number + 1, x.isnan()
    waves = torch.fft.rfft(x.where(~gaps, x.nanmean(time, True)).nan_to_num(0), dim=time)

    def to_values(waves: Tensor) -> Tensor:
        series = torch.fft.irfft(torch.view_as_complex(waves), x.shape[time], time)
        return part.values(series.masked_fill(gaps, torch.nan))

    return torch.view_as_real(waves).contiguous(), to_values


@torch.enable_grad()
def _most_used(
    part: Part, mode: Mode, to_values: Map, given: Tensor, donors: np.ndarray
) -> list[int]:
    """The runs whose shuffling moves the leading model's predictions most, to first order.

    It does not look at the held-out responses, so the rises of those that it picks are unbiased.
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
    moves = (gradient * (given[donors] - given)).nan_to_num(0).movedim(mode.number + 1, 0)
    sizes = moves.reshape(*moves.shape[:2], -1).sum(2).abs().sum(1).numpy()
    of_runs = np.array([sizes[run].sum() for run in mode.runs])
    return sorted(np.argsort(-of_runs, kind="stable")[:count].tolist())
