"""Which channels move together: the matrix logarithm of each sample's covariance."""

import itertools
import math

import torch
from torch import Tensor

from torch_gmlm._support.checks import check_count
from torch_gmlm.statistics.base import Axis, has_gaps
from torch_gmlm.statistics.matrices import logarithm, pair_axis, triangle, whitening
from torch_gmlm.statistics.series import (
    LEAST_LENGTH,
    SeriesStatistic,
    centred,
    frequency_axis,
    mean_of_segments,
)


class LogCovariance(SeriesStatistic):
    """How strong each channel is, and which channels move together, at no fixed time.

    Each sample's covariance is whitened by the mean one and shrunk a little toward the identity.
    The result is the upper triangle of its matrix logarithm, which is the tangent space of the
    Riemannian classifiers. Channels may be flat or add up to zero, as under an average reference.

    The estimators call it "covariance", and "bands" with four bands.

    Args:
        mode: the mode of time, counted from 0. The default is the last. It need have no order.
        bands: the number of equal bands of frequency that each get a covariance. With more than
            one, the result is band × pair.
        channels: the greatest number of channels. Of more, the leading spatial patterns are taken.
        by_entry: whether each entry is centred and scaled, and not each channel as a whole. That
            suits a mode whose levels may differ in their units.

    Example:
        >>> import torch
        >>> from torch_gmlm.statistics import LogCovariance
        >>> covariance = LogCovariance()
        >>> covariance(torch.randn(10, 2, 50)).shape
        torch.Size([10, 3])
        >>> covariance.axes([("electrode", ["C3", "C4"]), ("time", range(50))])
        [('electrode pair', ['C3', 'C3 & C4', 'C4'])]

    See also:
        `LogSpectrum` looks at each channel alone, and `Triangle` takes matrices that are already
        covariances.

    References:
        Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain–computer interface
        classification by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59,
        920–928.
    """

    learned = (*SeriesStatistic.learned, "patterns", "whitening")
    patterns: Tensor
    whitening: Tensor

    def __init__(
        self, mode: int = -1, bands: int = 1, channels: int = 32, by_entry: bool = False
    ) -> None:
        super().__init__(mode, by_entry)
        self.bands, self.channels = check_count("bands", bands), check_count("channels", channels)
        self._least_length = max(LEAST_LENGTH, 2 * self.bands)
        self.name = "bands" if bands > 1 else "covariance"
        self.description = "how the channels move together"
        self.description += f" in each of {bands} bands of frequency" * (bands > 1)

    def learn_series(self, series: Tensor) -> None:
        values = centred(series)[0].reshape(len(series), -1, self.length)
        self.patterns = values.new_zeros(0)
        if values.shape[1] > self.channels:
            fibres = values.movedim(1, 0).flatten(1)
            axes = torch.linalg.eigh(fibres @ fibres.mT).eigenvectors.flip(1)[:, : self.channels]
            self.patterns = (axes * axes.gather(0, axes.abs().argmax(0)[None]).sign()).mT
        self.whitening = whitening(self._covariances(series).mean(0))

    def of_series(self, series: Tensor) -> Tensor:
        if self.bands == 1:
            covariances = self._covariances(series)
        else:
            covariances = mean_of_segments(self._covariances, series, self.length).nan_to_num(0)
        matrix = self.whitening.to(series)
        size, count = matrix.shape[-1], self.length / self.bands
        logs = logarithm(covariances, matrix, shrinkage=0.02 * size / (size + count) + 0.002)
        if has_gaps(series):
            is_seen = ~series.isnan().all(-1).unsqueeze(1).unsqueeze(1).flatten(2)
            is_seen = is_seen.any(-1, True) if len(self.patterns) else is_seen
            logs = logs.where(is_seen[..., None] & is_seen[..., None, :], math.nan)
        pairs = triangle(logs)
        return pairs if self.bands > 1 else pairs[:, 0]

    def series_axes(self, channels: list[Axis], time: Axis) -> list[Axis]:
        levels = itertools.product(*(levels for _, levels in channels))
        names = [", ".join(map(str, level)) or "x" for level in levels]
        mode = ", ".join(name for name, _ in channels) or "channel"
        if len(self.patterns):  # each is named after the channel that weighs most in it
            leading = self.patterns.argmax(1).tolist()
            names = [f"pattern {k + 1} ({names[place]})" for k, place in enumerate(leading)]
        ranges = [(k / self.bands / 2, (k + 1) / self.bands / 2) for k in range(self.bands)]
        return [frequency_axis(time, ranges)] * (self.bands > 1) + [pair_axis(mode, names)]

    def _covariances(self, series: Tensor) -> Tensor:
        """Of shape (n, bands, channels, channels). A channel without any value counts as flat."""
        flat = series.reshape(series.shape[0], series.shape[1:-1].numel(), series.shape[-1])
        values, inside = centred(flat)
        values = values / inside.sum(-1, True).clamp(min=1).sqrt()
        if len(self.patterns):
            values = self.patterns.to(values) @ values
        if self.bands == 1:
            return (values @ values.mT).unsqueeze(1)
        waves = torch.view_as_real(torch.fft.rfft(values, norm="ortho")[..., 1:])
        parts = [part.flatten(-2) for part in waves.tensor_split(self.bands, -2)]
        return torch.stack([part @ part.mT for part in parts], 1)
