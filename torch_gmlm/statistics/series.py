"""What the statistics of series share: a mode of time, channels on one scale, and gaps."""

import math
import numbers
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_gmlm._support.errors import InputError
from torch_gmlm.statistics.base import Axis, Statistic, has_gaps

LEAST_LENGTH = 4


class SeriesStatistic(Statistic):
    """A statistic along one mode, called time. Each entry of the other modes is a channel.

    The channels are centred and scaled over the training samples, so that their units do not
    matter. A gap inside a series is bridged by a straight line, and NaN at either end means that
    the series is shorter. New samples may be of any length.
    """

    learned: ClassVar[tuple[str, ...]] = ("centre", "inverse_scale")
    mode: int
    by_entry: bool
    centre: Tensor
    inverse_scale: Tensor
    _least_length = LEAST_LENGTH

    def __init__(self, mode: int = -1, by_entry: bool = False) -> None:
        super().__init__()
        if isinstance(mode, bool) or not isinstance(mode, numbers.Integral):
            raise InputError(f"mode is {mode!r}, but must be the number of a mode, such as 0 or -1")
        self.mode, self.by_entry = int(mode), bool(by_entry)

    @property
    def length(self) -> int:
        """That of the training samples."""
        return self.shape[self.mode]

    def learn(self, x: Tensor) -> None:
        if not -x.ndim < self.mode < x.ndim - 1:
            raise InputError(f"mode is {self.mode}, but the samples' modes are 0 to {x.ndim - 2}")
        if self.length < self._least_length:
            raise InputError(
                f"{self.name} needs a series of {self._least_length} levels or more, but mode "
                f"{self.mode} has {self.length}"
            )
        values, over = self._time_last(x), (0,) if self.by_entry else (0, -1)
        self.centre = values.nanmean(over, True).nan_to_num(0)[0]
        squares = (values - self.centre).square_()
        variance = squares.nanmean(over, True)[0]
        if self.by_entry:  # as in `level_scales`, so that a nearly constant entry stays small
            variance = squares.div_(variance).square_().nanmean(0) * variance
        low, high = (
            values.nan_to_num(math.inf).amin(over, True),
            values.nan_to_num(-math.inf).amax(over, True),
        )
        self.inverse_scale = variance.rsqrt().where((low < high)[0], 0)
        self.learn_series(self._series(x))

    def compute(self, x: Tensor) -> Tensor:
        return self.of_series(self._series(x))

    def output_axes(self, axes: list[Axis]) -> list[Axis]:
        time = axes.pop(self.mode)
        return self.series_axes(axes, time)

    def learn_series(self, series: Tensor) -> None:
        """Learn more than the channels' scales.

        Args:
            series: as `of_series` gets them.
        """

    @abstractmethod
    def of_series(self, series: Tensor) -> Tensor:
        """Compute the statistic.

        Args:
            series: of shape (n, *channels, time), scaled, and with NaN only at their ends.
        """

    @abstractmethod
    def series_axes(self, channels: list[Axis], time: Axis) -> list[Axis]:
        """Name the modes and levels of the result.

        Args:
            channels: the names of the other modes.
            time: those of the mode of time.
        """

    def _time_last(self, x: Tensor) -> Tensor:
        return x.movedim(self.mode % (x.ndim - 1) + 1, -1)

    def _series(self, x: Tensor) -> Tensor:
        series = (self._time_last(x) - self.centre.to(x)) * self.inverse_scale.to(x)
        return _bridged(series) if has_gaps(series) else series

    def _expected_shape(self, x: Tensor) -> tuple[int, ...]:
        shape = list(self.shape)
        if x.ndim == len(shape) + 1 and not self.by_entry:
            shape[self.mode] = x.shape[1:][self.mode]
        return tuple(shape)


def _bridged(series: Tensor) -> Tensor:
    length, is_seen = series.shape[-1], ~series.isnan()
    times = torch.arange(length, device=series.device)
    before = times.where(is_seen, -1).cummax(-1).values
    after = times.where(is_seen, length).flip(-1).cummin(-1).values.flip(-1)
    values = series.nan_to_num(0)
    low, high = (values.gather(-1, index.clamp(0, length - 1)) for index in (before, after))
    line = low.lerp(high, (times - before).to(low) / (after - before).clamp(min=1))
    return line.where((before >= 0) & (after < length), math.nan)


def stretched(series: Tensor, length: int) -> Tensor:
    """Each series, from its first value to its last, on `length` evenly spaced times."""
    if not has_gaps(series) and series.shape[-1] == length:
        return series
    is_seen = ~series.isnan()
    first, count = is_seen.byte().argmax(-1, keepdim=True), is_seen.sum(-1, keepdim=True)
    places = first + torch.arange(length).to(series) * (count - 1).clamp(min=0) / (length - 1)
    values = series.nan_to_num(0)
    low, high = (values.gather(-1, index.long()) for index in (places.floor(), places.ceil()))
    return low.lerp(high, places.frac()).where(count > 0, math.nan)


def mean_of_segments(function: Callable[[Tensor], Tensor], series: Tensor, length: int) -> Tensor:
    """Welch's method, for a function of series of one length. A shorter one is padded with NaN.

    The last segment of a longer one ends with it, and weighs as much as it has new times.
    """
    if series.shape[-1] == length:
        return function(series)
    padded = pad(series, (0, -series.shape[-1] % length), value=math.nan)
    if padded.shape[-1] == length:
        return function(padded)
    times = torch.arange(padded.shape[-1], device=series.device)
    is_seen = ~padded.isnan().unsqueeze(1).flatten(1, -2).all(1)
    last_start = ((times * is_seen).amax(1, keepdim=True) + 1 - length).clamp(min=0)
    parts = []
    for start in range(0, padded.shape[-1], length):
        places = last_start.clamp(max=start) + times[:length]
        places = places.view(-1, *[1] * (series.ndim - 2), length)
        parts.append(function(padded.gather(-1, places.expand(*series.shape[:-1], -1))))
    values = torch.stack(parts, -1)
    counts = is_seen.unflatten(1, (-1, length)).sum(-1)
    weights = counts.view(-1, *[1] * (values.ndim - 2), len(parts)) * ~values.isnan()
    return (values.nan_to_num(0) * weights).sum(-1) / weights.sum(-1)


def centred(series: Tensor) -> tuple[Tensor, Tensor]:
    """Each series less its own mean, with zeros beyond its ends, and 1 for each time within."""
    if not has_gaps(series):
        return series - series.mean(-1, True), series.new_ones(series.shape[-1])
    is_seen, values = ~series.isnan(), series.nan_to_num(0)
    mean = values.sum(-1, True) / is_seen.sum(-1, True).clamp(min=1)
    return (values - mean) * is_seen, is_seen.to(series)


def frequency_axis(time: Axis, ranges: list[tuple[float, float]]) -> Axis:
    """From ranges in cycles a step. If the times are evenly spaced numbers, they set the unit."""
    name, levels = time
    try:
        steps = torch.tensor([float(level) for level in levels], dtype=torch.float64).diff()
    except (TypeError, ValueError):
        steps = torch.zeros(1)
    step = abs(float(steps.mean()))
    is_even = not isinstance(levels, range) and float((steps - steps.mean()).abs().max()) < step / 4
    unit, step = (f"unit of {name}", step) if is_even else (f"step of {name}", 1)
    for digits in range(3, 16):
        ends = (dict.fromkeys(f"{end / step:.{digits}g}" for end in pair) for pair in ranges)
        if len(set(names := [" to ".join(pair) for pair in ends])) == len(ranges):
            break
    return f"frequency (cycles per {unit})", names
