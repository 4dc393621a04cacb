"""The statistics that suit a sample, or that the user has named."""

import copy
import functools
from collections.abc import Callable, Sequence

from torch import Tensor

from torch_gmlm import statistics
from torch_gmlm.statistics import Statistic, structure
from torch_gmlm.statistics.series import LEAST_LENGTH

OF_SERIES: dict[str, Callable[..., Statistic]] = {
    "smooth": statistics.SmoothBasis,
    "spectrum": statistics.LogSpectrum,
    "covariance": statistics.LogCovariance,
    "bands": functools.partial(statistics.LogCovariance, bands=4),
    "pooled": statistics.PooledFilters,
    "windows": functools.partial(statistics.PooledFilters, windows=4, quantiles=5),
}
OF_NETWORKS: dict[str, Callable[[], Statistic]] = {
    "triangle": statistics.Triangle,
    "degrees": statistics.Degrees,
    "logarithm": functools.partial(statistics.Triangle, "logarithm"),
}
NAMES = ("raw", "scores", *OF_SERIES, *OF_NETWORKS)

_SHORTEST_SERIES, _SHORTEST_FOR_BANDS = 12, 32
# Pooling gives about 150 numbers for each channel.
_MOST_POOLED_CHANNELS, _MOST_WINDOWED_CHANNELS = 64, 16


def named(given: str | Statistic, x: Tensor, ordered: Sequence[int] | None) -> Statistic:
    """Unfitted. If no mode seems ordered, the longest is taken for time."""
    if isinstance(given, Statistic):
        return copy.deepcopy(given)
    if given == "scores":
        is_network = structure.symmetric_modes(x)
        return statistics.Triangle("scores") if is_network else statistics.NormalScores()
    if given in OF_NETWORKS:
        return OF_NETWORKS[given]()
    modes = ordered or structure.ordered_modes(x, _SHORTEST_SERIES)
    return OF_SERIES[given](_longest(x, modes or range(x.ndim - 1)[::-1]))


def suitable(x: Tensor, ordered: Sequence[int] | None) -> list[Statistic]:
    """Unfitted. `ordered` is None if the data are to tell."""
    proposed = [named("scores", x, ordered)] if structure.has_heavy_tails(x) else []
    if symmetric := structure.symmetric_modes(x):
        is_definite = structure.are_positive_semidefinite(x, symmetric)
        proposed += [
            make() for name, make in OF_NETWORKS.items() if is_definite or name != "logarithm"
        ]
    modes = ordered
    if modes is None:
        modes = [m for m in structure.ordered_modes(x, _SHORTEST_SERIES) if m not in symmetric]
    if modes:
        time = _longest(x, modes)
        proposed += [OF_SERIES[name](time) for name in _series_names(x, time)]
        # A second order of like length may be the true time, or channels with units of their own.
        for mode in (m for m in modes if m != time and 2 * x.shape[m + 1] > x.shape[time + 1]):
            names = {"covariance", "pooled"}.intersection(_series_names(x, mode))
            proposed += [OF_SERIES[name](mode, by_entry=True) for name in sorted(names)]
    elif ordered is None and not symmetric and not x.isnan().any():
        # White noise shows no order, and a covariance needs none.
        mode = _longest(x, range(x.ndim - 1)[::-1])
        if x.shape[mode + 1] >= _SHORTEST_SERIES and "covariance" in _series_names(x, mode):
            proposed.append(statistics.LogCovariance(mode, by_entry=True))
    return proposed


def _longest(x: Tensor, modes: Sequence[int]) -> int:
    return max(modes, key=lambda mode: x.shape[mode + 1])


def _series_names(x: Tensor, mode: int) -> list[str]:
    length = x.shape[mode + 1]
    channels = x[0].numel() // length
    is_unsuitable = {
        "covariance": channels == 1,
        "bands": channels == 1 or length < _SHORTEST_FOR_BANDS,
        "pooled": channels > _MOST_POOLED_CHANNELS,
        "windows": channels > _MOST_WINDOWED_CHANNELS or length < _SHORTEST_SERIES,
    }
    return [name for name in OF_SERIES if length >= LEAST_LENGTH and not is_unsuitable.get(name)]
