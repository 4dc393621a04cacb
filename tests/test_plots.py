import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure
from sklearn.metrics import confusion_matrix

from tests import signals
from tests.oracles import dense, randomised
from torch_gmlm import GMLM, InputError, plots
from torch_gmlm._support.pictures import png
from torch_gmlm.estimator import GMLMClassifier, GMLMReducer, GMLMRegressor
from torch_gmlm.plots import drawing
from torch_gmlm.tables import LabelledTensor, Layout

VISITS, VALUES = ["$a_{", "_b", "c"], ["p", "q", "r", "s"]


@pytest.fixture(scope="module")
def data():
    """Only the cell (_b, s) depends on the response. Its unit makes its coefficient tiny."""
    rng, y = np.random.default_rng(0), np.arange(150) % 3
    x = rng.normal(size=(150, 3, 4))
    x[:, 1, 3] += 2 * y
    x[:, :, 3] *= 1e6
    return LabelledTensor(
        x, y, list(map(str, range(150))), Layout(["visit", "lab"], [VISITS, VALUES])
    )


@pytest.fixture
def ax():
    return Figure().subplots()


def labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.mark.parametrize("kind", [GMLMClassifier, GMLMRegressor])
def test_the_slope_and_the_loadings_point_to_the_cell_that_matters(data, kind):
    fitted = kind().fit(data)
    ax = plots.slope(fitted, ax=Figure().subplots())
    assert abs(ax.images[0].get_array()).argmax() == 1 * 4 + 3
    assert (labels(ax.xaxis), ax.get_ylabel()) == (VALUES, "visit")
    assert png(ax.figure)  # the dollar sign starts no formula
    ax = plots.loadings(fitted, "lab", ax=Figure().subplots())
    assert ax.lines[0].get_ydata().argmax() == 3
    ax = plots.settings(fitted, ax=Figure().subplots())
    assert max(max(line.get_xdata()) for line in ax.lines) == max(fitted.cv_results_["score"])


def test_a_plain_model_is_drawn_from_its_factors(data):
    model = randomised(GMLM((3, 4), (1, 2)).double())
    ax = plots.slope(model, 1, data=data, ax=Figure().subplots())
    np.testing.assert_allclose(ax.images[0].get_array().ravel(), dense(model.betas)[:, 1])
    covariance = model.omegas[1].detach().inverse().numpy()
    expected = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    relaxed = model.like(covariance_rank=1)
    relaxed.load_state_dict(model.state_dict() | {"spikes": torch.zeros(1, 3, 4)})
    for each, tolerance in ((model, 1e-10), (relaxed, 0.04)):
        ax = plots.correlations(each, 1, ax=Figure().subplots())
        np.testing.assert_allclose(ax.images[0].get_array(), expected, atol=tolerance)


def test_the_confusion_matrix_is_scikit_learns(data, ax):
    fitted = GMLMClassifier().fit(data[:75])
    plots.predictions(fitted, data[75:], ax=ax)
    expected = confusion_matrix(data.y[75:], fitted.predict(data[75:]))
    assert np.array_equal(ax.images[0].get_array(), expected)


@pytest.mark.parametrize("kind", [GMLMClassifier(2), GMLMRegressor(2), GMLMReducer()])
def test_components_show_every_sample(data, kind, ax):
    plots.components(kind.fit(data), data, ax=ax)
    drawn = np.concatenate([dots.get_offsets() for dots in ax.collections])
    np.testing.assert_allclose(np.sort(drawn, 0), np.sort(kind.transform(data)[:, :2], 0))


def test_mistakes_are_named(data):
    with pytest.raises(InputError, match="fitted estimator"):
        plots.slope(GMLMClassifier())
    with pytest.raises(InputError, match=r"one of \['visit', 'lab'\]"):
        plots.loadings(GMLM((3, 4), (1, 1)), "day", data=data)


def strongest(ax):
    """The names of the row and the column of a heat map's largest weight."""
    weights = abs(ax.images[0].get_array())
    places = np.unravel_index(weights.argmax(), weights.shape)
    return [a.get_major_formatter()(p) for a, p in zip((ax.yaxis, ax.xaxis), places, strict=True)]


def drawn(plot, *arguments, **keywords):
    return plot(*arguments, **keywords, ax=Figure().subplots())


@pytest.fixture(scope="module")
def spectral():
    return GMLMClassifier(statistics=["spectrum", "smooth"], ordered="second").fit(signals.rhythm())


def test_the_leading_statistic_is_drawn_under_its_own_names(spectral):
    ax = drawn(plots.slope, spectral)
    assert strongest(ax) == ["C3", "10"]
    assert ax.get_xlabel().startswith("frequency")
    assert ax.get_title().startswith("spectrum: ")
    ax = drawn(plots.loadings, spectral, 1, statistic="spectrum")
    assert ax.lines[0].get_ydata().argmax() == 9  # the first frequency is 1
    assert drawn(plots.correlations, spectral, "electrode").get_title().startswith("spectrum: ")


@pytest.mark.parametrize("plot", [plots.loadings, plots.correlations])
@pytest.mark.parametrize("mode", [1, "second"])
def test_a_mode_that_only_x_has_is_drawn_from_x_and_says_so(spectral, plot, mode):
    ax = drawn(plot, spectral, mode)
    assert (ax.get_xlabel(), ax.get_title()) == ("second", "raw: 0% of the predictions")
    with pytest.raises(InputError, match="frequency"):
        plot(spectral, "second", statistic="spectrum")
    with pytest.raises(InputError, match=r"statistic.*spectrum"):
        plot(spectral, mode, statistic="bands")


def test_the_settings_of_one_statistic_do_not_borrow_from_another(spectral):
    table = pd.DataFrame(spectral.cv_results_)
    ax = drawn(plots.settings, spectral, statistic="raw")
    by_statistic, *others = (line.get_xdata() for line in ax.lines)
    best = table.groupby("statistic")["score"].max()
    assert by_statistic.tolist() == best.tolist()
    assert all(max(scores) == best["raw"] for scores in others)
    ax = drawn(plots.settings, spectral)
    assert all(max(line.get_xdata()) == best["spectrum"] for line in ax.lines)


def test_pairs_are_drawn_as_a_matrix_even_from_blocks():
    regions = [f"r{k}" for k in range(20)]  # 210 pairs, which the model cuts into blocks
    fitted = GMLMClassifier(statistics="triangle").fit(signals.network(100, regions))
    ax = drawn(plots.slope, fitted)
    assert strongest(ax) == ["r1", "r5"]
    np.testing.assert_array_equal(ax.images[0].get_array(), ax.images[0].get_array().T)
    correlations = drawn(plots.correlations, fitted).images[0].get_array()
    np.testing.assert_allclose(correlations.diagonal(), np.ones(210))


def test_series_of_unequal_length_are_drawn():
    data = signals.rhythm()
    series = [each[:, : 64 - k % 9] for k, each in enumerate(data.x)]
    fitted = GMLMClassifier(statistics="spectrum").fit(series, data.y)
    assert strongest(drawn(plots.slope, fitted)) == ["1", f"{10 / 64:.3g}"]
    (dots,) = drawn(plots.components, fitted, series, data.y).collections
    np.testing.assert_allclose(dots.get_offsets()[:, 0], fitted.transform(series)[:, 0])


@pytest.mark.parametrize("name", ["{}", "W{}", "WWWW a long name {}"])
@pytest.mark.parametrize("count", [7, 22, 100])
def test_ticks_never_overlap_and_the_largest_value_is_named(name, count):
    names, values = [name.format(k) for k in range(count)], np.full(count, -1e-3)
    values[5] = 2e-3
    for is_upright in (False, True):
        ax = Figure((3.4, 2.8), layout="constrained").subplots()
        (ax.bar if is_upright else ax.barh)(range(count), values)
        named, numbered = (ax.xaxis, ax.yaxis) if is_upright else (ax.yaxis, ax.xaxis)
        drawing.name_ticks(named, names, "level", values)
        drawing.number_ticks(numbered)
        ax.figure.draw_without_rendering()
        assert names[5] in labels(named)
        for axis in (named, numbered):
            boxes = [label.get_window_extent() for label in axis.get_ticklabels()]
            assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
