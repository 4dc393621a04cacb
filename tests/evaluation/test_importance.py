"""The levels that the evaluation names are those that the simulation used."""

import dataclasses

import numpy as np
import pytest
import torch

from tests import signals
from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor
from torch_gmlm.estimator.parts import named_axes, parts
from torch_gmlm.evaluation import evaluate, importance
from torch_gmlm.statistics import LogCovariance

HERTZ = "frequency (cycles per unit of second)"
MANY = [f"r{k}" for k in range(20)]


def leaders(data, statistic, kind=GMLMClassifier):
    """For each mode, the level of the greatest importance when the second half is held out."""
    half = len(data) // 2
    fitted = kind(statistics=statistic, ordered=[1], cv=2).fit(data[:half])
    part, x, y = parts(fitted)[0], torch.tensor(data.x), data.y[:, None]
    targets = y == fitted.classes_[fitted._columns] if kind is GMLMClassifier else y
    modes = importance.modes_to_shuffle(part, named_axes(data, ()), x)
    rows = np.arange(len(data))
    residuals = targets - targets.mean(0)
    shuffling = importance.Shuffling(part, data.x, None, residuals, rows[:half], rows[half:])
    return {m.name: m.levels[shuffling.of_mode(m)[0].mean().idxmax()] for m in modes}


@pytest.mark.parametrize("statistic", ["spectrum", "pooled"])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_rhythm_is_found_in_its_channel_and_at_its_frequency(statistic, has_gaps):
    data = signals.rhythm(120)
    if has_gaps:
        data.x[::7, :, 50:], data.x[::9, 2] = np.nan, np.nan
    found = leaders(data, statistic)
    assert (found["electrode"], found[HERTZ]) == ("C3", "10")


def test_a_regressor_finds_the_rhythm_too():
    data = signals.rhythm(120)
    data = dataclasses.replace(data, y=(data.y == "task") * 5.0)
    assert leaders(data, "spectrum", GMLMRegressor) == {"electrode": "C3", HERTZ: "10"}


@pytest.mark.parametrize("statistic", ["covariance", "bands"])
def test_two_channels_that_move_together_are_found(statistic):
    assert leaders(signals.coupling(), statistic)["electrode pair"] == "C3 & C4"


def test_channels_keep_their_names_behind_spatial_patterns():
    found = leaders(signals.coupling(80, electrodes=MANY[:6]), LogCovariance(channels=5))
    assert found in ({"electrode": "r1"}, {"electrode": "r3"})


@pytest.mark.parametrize("statistic", ["raw", "smooth", "windows"])
def test_a_bump_is_found_at_its_time(statistic):
    found = leaders(signals.bump(80, length=96), statistic)
    start, end = map(float, found["second"].split(" to "))
    assert found["electrode"] == "Cz"
    assert start <= 0.3 + 1 / 96
    assert end >= 0.3 - 1 / 96


def test_one_edge_is_found_among_more_than_are_shuffled():
    data = signals.network(160, MANY)
    data.x[:, 0, 0] = np.nan
    assert leaders(data, "triangle") == {"region pair": "r1 & r5"}


def test_a_statistic_is_tested_even_if_the_folds_kept_others():
    data = signals.coupling(40)
    fitted = GMLMClassifier(statistics="covariance", cv=2).fit(data)
    found = evaluate(fitted.set_params(statistics="bands"), data.x, data.y)
    assert found.findings["electrode pair"][0] == "C3 & C4"


def test_the_nodes_of_a_network_are_listed_once():
    assert leaders(signals.network(), "raw") in ({"region": "caudate"}, {"region": "putamen"})
