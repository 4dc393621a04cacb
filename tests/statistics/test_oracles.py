"""Each statistic against its definition, as SciPy and NumPy compute it."""

import numpy as np
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy import fft, linalg, signal, stats

from torch_gmlm.statistics import (
    Degrees,
    LogCovariance,
    LogSpectrum,
    NormalScores,
    PooledFilters,
    SmoothBasis,
    Triangle,
)


def series(count=9, channels=3, length=40):
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(count, channels, length)).cumsum(-1)
    return rng.normal(size=(channels, channels)) @ walks + rng.normal(size=(channels, 1))


def standardised(x):
    return (x - x.mean((0, 2), keepdims=True)) / x.std((0, 2), keepdims=True)


def tangent_vectors(matrices, whitening, shrinkage):
    """The upper triangles of the logarithms, off and on the diagonal alike."""
    size, found = len(whitening), []
    for white in whitening @ matrices @ whitening.T:
        lift = shrinkage * np.trace(white) / size + 1e-4
        found.append(linalg.logm(white + lift * np.eye(size))[np.triu_indices(size)])
    return np.array(found)


def log_covariances(matrices, count):
    size = matrices.shape[-1]
    whitening = linalg.inv(linalg.sqrtm(matrices.mean(0)))
    return tangent_vectors(matrices, whitening, 0.02 * size / (size + count) + 0.002)


def test_scores_are_van_der_waerdens_with_ties_and_gaps():
    rng = np.random.default_rng(0)
    x = rng.poisson(0.8, size=(30, 2, 3)).astype(float)
    x[rng.random(x.shape) < 0.2] = np.nan
    ranks = stats.rankdata(x, axis=0, nan_policy="omit")
    expected = stats.norm.ppf(ranks / (np.isfinite(x).sum(0) + 1))
    assert_allclose(NormalScores()(x), expected, atol=1e-12)


def test_a_new_value_scores_between_its_neighbours():
    found = NormalScores().fit([[1.0], [2.0], [3.0]])(np.array([[-9], [1.5], [2], [9]]))
    assert_allclose(found[:, 0], stats.norm.ppf(np.array([0.5, 1.5, 2, 3.5]) / 4), atol=1e-12)


def test_scores_of_many_samples_stay_near_their_ranks():
    x = np.random.default_rng(0).lognormal(size=(2000, 2))
    shares = stats.norm.cdf(NormalScores()(x))
    assert_allclose(shares, stats.rankdata(x, axis=0) / 2001, atol=0.01)


@pytest.mark.parametrize(
    ("length", "size", "count"), [(40, None, 10), (5, None, 5), (200, None, 24), (40, 3, 3)]
)
def test_the_smooth_basis_is_the_cosine_transform(length, size, count):
    x = series(length=length)
    expected = fft.dct(standardised(x))[..., :count] / (2 * length)
    assert_allclose(SmoothBasis(size=size)(x), expected, atol=1e-12)


@pytest.mark.parametrize("length", [25, 70])
def test_a_series_of_another_length_is_stretched(length):
    smooth, new = SmoothBasis().fit(series()), series(length=length)
    times = np.linspace(0, length - 1, 40)
    resampled = np.apply_along_axis(lambda row: np.interp(times, range(length), row), -1, new)
    assert_allclose(smooth(new), smooth(resampled), atol=1e-12)


def periodogram(x, points=None):
    window = signal.windows.hann(2 * x.shape[-1] + 1)[1::2]  # at the middle of each step
    power = signal.periodogram(x, window=window, nfft=points, return_onesided=False)[1]
    return power[..., 1 : power.shape[-1] // 2 + 1]


def floor(power):
    return np.quantile(power, 0.5, axis=(0, 2), keepdims=True, method="lower") / 100 + 1e-9


@pytest.mark.parametrize("length", [40, 41])
def test_the_spectrum_is_the_log_periodogram(length):
    x = series(length=length)
    power = periodogram(standardised(x))
    assert_allclose(LogSpectrum()(x), np.log(power + floor(power)), atol=1e-9)


@pytest.mark.parametrize(
    ("length", "starts", "weights"), [(25, [0], [1]), (80, [0, 40], [1, 1]), (50, [0, 10], [4, 1])]
)
def test_another_length_has_the_mean_periodogram_of_its_segments(length, starts, weights):
    x, new = series(), series(length=length)
    segments = [(new / x.std((0, 2), keepdims=True))[..., k : k + 40] for k in starts]
    power = np.average([periodogram(segment, 40) for segment in segments], 0, weights)
    expected = np.log(power + floor(periodogram(standardised(x))))
    assert_allclose(LogSpectrum().fit(x)(new), expected, atol=1e-9)


def test_a_tone_between_two_frequencies_does_not_fade_in_a_longer_series():
    tone = np.sin(2 * np.pi * 5.5 / 40 * np.arange(400))[None]
    spectrum = LogSpectrum().fit(tone[:, :40])
    assert_allclose(spectrum(tone)[0, 4:6], spectrum(tone[:, :40])[0, 4:6], atol=0.05)


def test_a_bin_is_the_mean_over_the_frequencies_that_it_names():
    x, spectrum = series(length=100), LogSpectrum(bins=8)
    found, power = spectrum(x), periodogram(standardised(x))
    names = spectrum.axes([("channel", "abc"), ("second", np.arange(100) / 100)])[1][1]
    hertz = [[int(end) for end in name.split(" to ")] for name in names]
    assert [k for ends in hertz for k in range(ends[0], ends[-1] + 1)] == list(range(1, 51))
    pooled = np.stack([power[..., ends[0] - 1 : ends[-1]].mean(-1) for ends in hertz], -1)
    assert_allclose(found, np.log(pooled + floor(pooled)), atol=1e-9)


def test_the_covariance_is_a_tangent_vector():
    x = series()
    matrices = np.array([np.cov(sample, bias=True) for sample in standardised(x)])
    assert_allclose(LogCovariance()(x), log_covariances(matrices, 40), atol=1e-9)


def test_by_entry_takes_the_mean_course_and_the_units_of_levels_away():
    x = series()
    moved = x * np.geomspace(1, 1e4, 40) + 50 * np.sin(np.arange(40))
    assert_allclose(LogCovariance(by_entry=True)(moved), LogCovariance(by_entry=True)(x), atol=1e-9)


def test_a_band_is_the_covariance_of_the_filtered_series():
    x = series(length=41)
    found, waves = LogCovariance(bands=4)(x), fft.rfft(standardised(x))
    for band, frequencies in enumerate(np.split(np.arange(1, 21), 4)):
        filtered = fft.irfft(waves * np.isin(np.arange(21), frequencies), 41)
        matrices = np.array([np.cov(sample) for sample in filtered])
        assert_allclose(found[:, band], log_covariances(matrices, 41 / 4), atol=1e-8)


def test_many_channels_give_way_to_their_principal_components():
    x = series(channels=7)
    centred = signal.detrend(standardised(x), type="constant")
    patterns = np.linalg.svd(np.hstack(centred), full_matrices=False)[0][:, :3].T
    patterns *= np.sign([max(pattern, key=abs) for pattern in patterns])[:, None]
    matrices = np.array([np.cov(sample) for sample in patterns @ centred])
    assert_allclose(LogCovariance(channels=3)(x), log_covariances(matrices, 40), atol=1e-9)


def filtered(x, name):
    kind, _, width = name.split()
    values = sliding_window_view(x, width := int(width), -1).mean(-1)
    for _ in range(["level", "slope", "bend"].index(kind)):
        values = values[..., width:] - values[..., :-width]
    return values


def test_pooled_filters_are_the_quantiles_that_their_names_say():
    x, pooled = series(), PooledFilters(quantiles=5)
    found, (_, (_, filters), (_, shares)) = pooled(x), pooled.axes()
    assert (len(filters), filters[-1]) == (12, "bend over 8")
    for place, name in enumerate(filters):
        percents = [float(share[:-1]) for share in shares]
        expected = np.percentile(filtered(standardised(x), name), percents, axis=-1)
        assert_allclose(found[:, :, place], np.moveaxis(expected, 0, -1), atol=1e-12)


def test_windows_pool_each_part_by_itself():
    x, pooled = series(), PooledFilters(windows=2, quantiles=3)
    found, axes = pooled(x), pooled.axes()
    assert axes[2] == ("mode 1", ["0 to 19", "20 to 39"])
    for place, name in enumerate(axes[1][1]):
        values = filtered(standardised(x), name)
        half = -(-values.shape[-1] // 2)
        parts = np.stack([values[..., :half], values[..., -half:]], -2)
        expected = np.moveaxis(np.quantile(parts, [0, 0.5, 1], axis=-1), 0, -1)
        assert_allclose(found[:, :, place], expected, atol=1e-12)


def networks():
    return np.array([np.cov(sample) for sample in series(channels=4)])


def test_the_triangle_holds_each_pair_once_under_its_name():
    x, triangle = networks(), Triangle()
    found, [(mode, pairs)] = triangle(x), triangle.axes([("region", "abcd"), ("other", "abcd")])
    assert (mode, len(set(pairs))) == ("region pair", 10)
    for place, pair in enumerate(pairs):
        assert_allclose(found[:, place], x[:, "abcd".index(pair[0]), "abcd".index(pair[-1])])


def test_the_scores_of_a_network_are_those_of_its_triangle():
    ranks = stats.rankdata(networks()[:, *np.triu_indices(4)], axis=0)
    assert_allclose(Triangle("scores")(networks()), stats.norm.ppf(ranks / 10), atol=1e-12)


def test_the_logarithm_of_a_network_is_a_tangent_vector():
    x = networks()
    scales = np.diag(np.diag(x.mean(0)) ** -0.5)
    whitening = linalg.inv(linalg.sqrtm(scales @ x.mean(0) @ scales)) @ scales
    assert_allclose(Triangle("logarithm")(x), tangent_vectors(x, whitening, 0.01), atol=1e-9)


def test_degrees_leave_out_the_loops():
    x = networks()
    assert_allclose(Degrees()(x), (x.sum(1) - x.diagonal(0, 1, 2)) / 3, atol=1e-12)


def test_the_symmetric_modes_may_be_any_two():
    x = torch.tensor(np.stack([networks(), networks() ** 2], 2))  # node × layer × node
    assert_allclose(Triangle()(x)[:, 1], Triangle()(networks() ** 2))
