"""The range of a series' local shapes, wherever in it they occur."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_gmlm._support.checks import check_count
from torch_gmlm.statistics.base import Axis, quantiles
from torch_gmlm.statistics.series import LEAST_LENGTH, SeriesStatistic, stretched

_ORDERS = ("level", "slope", "bend")
_WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128)


class PooledFilters(SeriesStatistic):
    """How high, steep and bent each channel gets on each scale of time, wherever it does so.

    A series is averaged over 1, 2, 4, … steps, up to a third of its length. Each average, and its
    first and second differences at that spacing, is summed up by its quantiles over time. The
    result is channel × filter × quantile.

    The estimators call it "pooled", and "windows" with four windows.

    Args:
        mode: the mode of time, counted from 0. The default is the last.
        windows: the number of equal parts of a series that are each summed up. With more than one,
            the result is channel × filter × window × quantile.
        quantiles: their number. They are evenly spaced from the least value to the greatest.
        by_entry: whether each entry is centred and scaled, and not each channel as a whole. That
            suits a mode whose levels may differ in their units.

    Example:
        >>> import torch
        >>> from torch_gmlm.statistics import PooledFilters
        >>> pooled = PooledFilters()
        >>> pooled(torch.randn(10, 2, 50)).shape
        torch.Size([10, 2, 14, 7])
        >>> pooled.axes()[1][1][:4]
        ['level over 1', 'slope over 1', 'bend over 1', 'level over 2']
    """

    def __init__(
        self, mode: int = -1, windows: int = 1, quantiles: int = 7, by_entry: bool = False
    ) -> None:
        super().__init__(mode, by_entry)
        self.windows = check_count("windows", windows)
        self.quantiles = check_count("quantiles", quantiles, least=2)
        self._least_length = max(LEAST_LENGTH, self.windows)
        self.name = "windows" if windows > 1 else "pooled"
        self.description = "the range of each channel's levels, slopes and bends"
        self.description += f" in each of {windows} parts of the series" * (windows > 1)

    def of_series(self, series: Tensor) -> Tensor:
        average = stretched(series, self.length) if self.windows > 1 else series
        response = average = pad(
            average, (0, max(self.length - average.shape[-1], 0)), value=math.nan
        )
        shares, pooled = torch.linspace(0, 1, self.quantiles, dtype=series.dtype), []
        for width, order in self._filters:
            if order:
                response = response[..., width:] - response[..., :-width]
            elif half := width // 2:
                response = average = (average[..., half:] + average[..., :-half]) / 2
            pooled.append(quantiles(self._parts(response), shares))
        return torch.stack(pooled, -3).squeeze(-2)

    def series_axes(self, channels: list[Axis], time: Axis) -> list[Axis]:
        name, levels = time
        filters = [f"{_ORDERS[order]} over {width}" for width, order in self._filters]
        parts = [p.tolist() for p in torch.arange(self.length).tensor_split(self.windows)]
        windows = [(name, [f"{levels[p[0]]} to {levels[p[-1]]}" for p in parts])]
        shares = [f"{k / (self.quantiles - 1):.0%}" for k in range(self.quantiles)]
        ending = [*windows * (self.windows > 1), ("quantile", shares)]
        return [*channels, (f"filter (in steps of {name})", filters), *ending]

    @property
    def _filters(self) -> list[tuple[int, int]]:
        pairs = ((width, order) for width in _WIDTHS for order in range(len(_ORDERS)))
        return [(w, order) for w, order in pairs if max(order + 2, 3) * w <= self.length]

    def _parts(self, response: Tensor) -> Tensor:
        if self.windows == 1:
            return response.unsqueeze(-2)
        length = int(response.shape[-1])  # a tensor under torch.jit.trace
        size = -(-length // self.windows)
        starts = [round(k * (length - size) / (self.windows - 1)) for k in range(self.windows)]
        return torch.stack([response[..., start : start + size] for start in starts], -2)
