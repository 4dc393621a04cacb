"""Bad arguments, users' own statistics, and how the kind of data is recognised."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from torch_gmlm import GMLM, InputError
from torch_gmlm.statistics import (
    Degrees,
    LogCovariance,
    LogSpectrum,
    PooledFilters,
    SmoothBasis,
    Statistic,
    Triangle,
    structure,
)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LogSpectrum(bins=0), "bins is 0"),
        (lambda: LogSpectrum(mode="time"), "mode is 'time', but must be the number of a mode"),
        (lambda: SmoothBasis(size=2.5), "size is 2.5"),
        (lambda: LogCovariance(bands=0), "bands is 0"),
        (lambda: PooledFilters(quantiles=1), "quantiles is 1"),
        (lambda: Triangle("log"), "values.*'log'.*logarithm"),
    ],
)
def test_a_bad_argument_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (LogSpectrum(mode=2), "mode is 2, but the samples' modes are 0 to 1"),
        (LogSpectrum(mode=-3), "mode is -3"),
        (SmoothBasis(mode=0), "4 levels or more, but mode 0 has 3"),
        (LogCovariance(bands=4), "8 levels or more, but mode -1 has 7"),
        (PooledFilters(windows=8), "8 levels or more, but mode -1 has 7"),
        (Degrees(), "symmetric in two of their modes"),
    ],
    ids=str,
)
def test_unsuitable_samples_are_refused_and_leave_it_unfitted(statistic, message):
    for _ in range(2):
        with pytest.raises(InputError, match=message):
            statistic(torch.randn(5, 3, 7))


def test_an_adjacency_matrix_has_no_logarithm():
    x = torch.zeros(30, 3, 3)
    x[25:] = 1 - torch.eye(3)
    assert not structure.are_positive_semidefinite(x, (0, 1))
    with pytest.raises(InputError, match="needs positive definite matrices"):
        Triangle("logarithm")(x)


def test_a_file_of_something_else_is_refused(tmp_path):
    GMLM((2,), (1,)).save(tmp_path / "model.pt")
    with pytest.raises(InputError, match="holds no statistic"):
        Statistic.load(tmp_path / "model.pt")


def test_a_subclass_is_not_saved_as_its_parent(tmp_path):
    class Mine(LogSpectrum):
        pass

    with pytest.raises(InputError, match="Mine is not part of torch-gmlm"):
        Mine().save(tmp_path / "mine.pt")


@pytest.mark.parametrize(
    ("times", "axis"),
    [
        ([0, 0.5, 1, 1.5], ("frequency (cycles per unit of t)", ["0.5", "1"])),
        ([0, 1, 2, 9], ("frequency (cycles per step of t)", ["0.25", "0.5"])),
        (["a", "b", "c", "d"], ("frequency (cycles per step of t)", ["0.25", "0.5"])),
    ],
)
def test_frequencies_are_in_the_unit_of_evenly_spaced_times(times, axis):
    assert LogSpectrum().fit(torch.randn(3, 4)).axes([("t", times)]) == [axis]


def test_every_frequency_of_a_long_series_has_its_own_name():
    [(_, names)] = LogSpectrum(bins=3000).fit(torch.randn(2, 6000)).axes()
    assert len(set(names)) == 3000


def test_symmetry_is_recognised_through_rounding_errors():
    x = torch.randn(50, 12, 30)
    precisions = torch.linalg.inv(x @ x.mT)
    assert not torch.equal(precisions, precisions.mT)
    assert structure.symmetric_modes(precisions) == (0, 1)
    precisions[7, 2, 3] += 0.01
    assert structure.symmetric_modes(precisions) == ()


def test_a_large_diagonal_hides_no_asymmetry():
    assert structure.symmetric_modes(torch.randn(20, 4, 4) + 1e6 * torch.eye(4)) == ()


def test_order_is_found_where_neighbours_are_related_and_only_there():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(60, 16, 30))
    x = lfilter([1], [1, -0.6], noise, axis=1)
    assert structure.ordered_modes(torch.tensor(x), 12) == [0]
    assert structure.ordered_modes(torch.tensor(x[:, rng.permutation(16)]), 12) == []
    assert structure.ordered_modes(torch.tensor(noise * np.geomspace(1, 1e3, 30)), 12) == []


def test_heavy_tails_are_told_from_normal_and_binary_entries():
    x = torch.randn(200, 3, 4)
    assert structure.has_heavy_tails(x.exp())
    assert not structure.has_heavy_tails(x)
    assert not structure.has_heavy_tails((x > 2).float())
