"""What kind of data a sample of tensors is. No unit of a level changes the order or the tails."""

import itertools

import torch
from torch import Tensor
from torch.nn.functional import pad

_LAGS, _LEVELS, _ENTRIES, _LEAST_SAMPLES = 8, 256, 2**17, 100
# Without an order F is near 1, or up to 4 for sparse counts. That of a series is mostly above 20.
_ORDERED_RATIO = 5.0
_HEAVY_KURTOSIS = 3.6


def symmetric_modes(x: Tensor) -> tuple[int, ...]:
    """The two modes that can be swapped without changing any sample, or none."""
    for first, second in itertools.combinations(range(x.ndim - 1), 2):
        if x.shape[first + 1] == x.shape[second + 1] > 1:
            # An entry that is near zero by chance has the rounding errors of its usual size.
            spread = (x - x.nanmean(0)).abs().nanmean(0)
            tolerance = 1e-5 * x.abs() + 1e-3 * spread + 1e-9 * x.nan_to_num(0).abs().max()
            if not ((x - x.transpose(first + 1, second + 1)).abs() > tolerance).any():
                return first, second
    return ()


def ordered_modes(x: Tensor, least: int) -> list[int]:
    """Those of at least so many levels whose neighbours are related, the longest first.

    The test asks whether the correlation of two levels depends on their distance, for the values
    or for their sizes.
    """
    x = _standardised(_thinned(x))
    ratios = {}
    for mode in (mode for mode, size in enumerate(x.shape[1:]) if size >= least):
        start = max(x.shape[mode + 1] - _LEVELS, 0) // 2
        rows = x.movedim(mode + 1, -1)[..., start : start + _LEVELS].flatten(0, -2)
        ratios[mode] = max(_variance_ratio(rows), _variance_ratio(_standardised(rows.abs())))
    ordered = [mode for mode, ratio in ratios.items() if ratio > _ORDERED_RATIO]
    return sorted(ordered, key=lambda mode: (-x.shape[mode + 1], -ratios[mode]))


def has_heavy_tails(x: Tensor) -> bool:
    """Whether the entries that are not binary have heavier tails than normal ones, on average."""
    x = _thinned(x).flatten(1)
    low, high = x.nan_to_num(torch.inf).amin(0), x.nan_to_num(-torch.inf).amax(0)
    kurtosis = _standardised(x[:, ((x > low) & (x < high)).any(0)]).pow(4).nanmean(0)
    return bool(kurtosis.mean() > _HEAVY_KURTOSIS)


def are_positive_semidefinite(x: Tensor, modes: tuple[int, ...]) -> bool:
    matrices = x[:20].movedim([mode + 1 for mode in modes], (-2, -1))
    values = torch.linalg.eigvalsh(matrices[~matrices.isnan().flatten(-2).any(-1)])
    return bool(values.any() and (values[:, 0] >= -1e-4 * values[:, -1]).all())


def _thinned(x: Tensor) -> Tensor:
    return x[:: max(min(x.numel() // _ENTRIES, len(x) // _LEAST_SAMPLES), 1)]


def _standardised(x: Tensor) -> Tensor:
    """Each entry over the samples. One that is constant becomes NaN."""
    centred = x - x.nanmean(0)
    deviations = centred.square().nanmean(0).sqrt()
    return centred / deviations.where(deviations > 1e-12 * x.abs().nanmean(0), torch.nan)


def _variance_ratio(rows: Tensor) -> float:
    """Fisher's F for how far nearby levels differ, with their distance as the factor.

    Far levels are left out, or a mode that is merely sorted by size would seem to be a series.
    """
    lags = range(1, min(_LAGS, rows.shape[1] // 2) + 1)
    variogram = [(rows[:, k:] - rows[:, :-k]).square_().nanmean(0) for k in lags]
    pairs = torch.stack([pad(v, (0, k), value=torch.nan) for k, v in enumerate(variogram)])
    pairs = (pairs + 1e-6).log()
    means, counts = pairs.nanmean(1, keepdim=True), pairs.isfinite().sum(1, keepdim=True)
    between = (counts * (means - pairs.nanmean()).square()).nansum() / (len(lags) - 1)
    return float((between / ((pairs - means).square().nanmean() + 1e-9)).nan_to_num(0))
