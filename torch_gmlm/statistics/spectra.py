"""A series in terms of waves: its smooth course, or the power at each frequency."""

import itertools
import math

import torch
from torch import Tensor

from torch_gmlm._support.checks import check_count
from torch_gmlm.statistics.base import Axis
from torch_gmlm.statistics.series import (
    SeriesStatistic,
    centred,
    frequency_axis,
    mean_of_segments,
    stretched,
)

_FLOOR = 0.01


class SmoothBasis(SeriesStatistic):
    """The course of each channel without its jitter: the first coefficients of a cosine basis.

    A shorter or longer series is stretched to the training length first.

    The result is channel × coefficient. The estimators call it "smooth".

    Args:
        mode: the mode of time, counted from 0. The default is the last.
        size: the number of coefficients. The default is a quarter of the length, from 6 to 24.

    Example:
        >>> import torch
        >>> from torch_gmlm.statistics import SmoothBasis
        >>> SmoothBasis()(torch.randn(10, 3, 40)).shape
        torch.Size([10, 3, 10])
    """

    name = "smooth"
    description = "the smooth course of each channel"

    def __init__(self, mode: int = -1, size: int | None = None) -> None:
        super().__init__(mode)
        self.size = None if size is None else check_count("size", size)

    def of_series(self, series: Tensor) -> Tensor:
        times = (torch.arange(self.length).to(series) + 0.5) / self.length
        basis = (math.pi * times.outer(torch.arange(self._count).to(series))).cos()
        return stretched(series, self.length) @ (basis / self.length)

    def series_axes(self, channels: list[Axis], time: Axis) -> list[Axis]:
        return [*channels, (f"half-waves along {time[0]}", range(self._count))]

    @property
    def _count(self) -> int:
        return min(self.size or min(max(self.length // 4, 6), 24), self.length)


class LogSpectrum(SeriesStatistic):
    """How much each channel oscillates at each frequency, whenever it does so.

    It is the logarithm of the periodogram under a Hann window. A hundredth of the channel's median
    power is added first, so that a silent frequency stays finite. A series that is longer than the
    training ones is cut into segments of their length, whose periodograms are averaged.

    The result is channel × frequency. The estimators call it "spectrum".

    Args:
        mode: the mode of time, counted from 0. The default is the last.
        bins: the greatest number of frequencies. A long series has more, and neighbours are then
            pooled, the high ones most.

    Example:
        A wave of 8 cycles in 64 steps has the frequency 0.125.

        >>> import torch
        >>> from torch_gmlm.statistics import LogSpectrum
        >>> spectrum, x = LogSpectrum(), (torch.arange(64) * torch.pi / 4).sin()[None]
        >>> peak = spectrum(x).argmax()
        >>> name, frequencies = spectrum.axes()[0]
        >>> frequencies[peak]
        '0.125'
    """

    name = "spectrum"
    description = "the power of each channel at each frequency"
    learned = (*SeriesStatistic.learned, "floor")
    floor: Tensor

    def __init__(self, mode: int = -1, bins: int = 64) -> None:
        super().__init__(mode)
        self.bins = check_count("bins", bins)

    def learn_series(self, series: Tensor) -> None:
        power = self._power(series).movedim(0, -1).flatten(-2)
        self.floor = (_FLOOR * power.nanmedian(-1, keepdim=True).values).nan_to_num(0) + 1e-9

    def of_series(self, series: Tensor) -> Tensor:
        return (mean_of_segments(self._power, series, self.length) + self.floor.to(series)).log()

    def series_axes(self, channels: list[Axis], time: Axis) -> list[Axis]:
        pairs = itertools.pairwise(self._edges)
        ranges = [(low / self.length, (high - 1) / self.length) for low, high in pairs]
        return [*channels, frequency_axis(time, ranges)]

    @property
    def _edges(self) -> list[int]:
        count = self.length // 2
        bins = min(self.bins, count)
        return [1 + k + round((count - bins) * (k / bins) ** 2) for k in range(bins + 1)]

    def _power(self, series: Tensor) -> Tensor:
        values, inside = centred(series)
        share = (inside.cumsum(-1) - 0.5) / inside.sum(-1, True).clamp(min=1)
        window = (math.pi * share).sin().square() * inside
        waves = torch.fft.rfft(values * window)
        power = waves.real.square() + waves.imag.square()
        edges = torch.tensor(self._edges, device=series.device)
        bins = torch.bucketize(torch.arange(1, power.shape[-1]).to(edges), edges, right=True) - 1
        pooled = power.new_zeros(*power.shape[:-1], len(edges) - 1)
        pooled = pooled.index_add(-1, bins, power[..., 1:]) / edges.diff()
        return pooled / window.square().sum(-1, True)
