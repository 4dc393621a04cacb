import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from sklearn.metrics import confusion_matrix

from tests.oracles import dense, randomised
from torch_gmlm import GMLM, InputError, plots
from torch_gmlm._support.pictures import png
from torch_gmlm.estimator import GMLMClassifier, GMLMReducer, GMLMRegressor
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
