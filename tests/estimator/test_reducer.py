import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from torch_gmlm import InputError, bases
from torch_gmlm.estimator import GMLMReducer

RNG = np.random.default_rng(0)
Y = RNG.normal(size=300)
X = RNG.normal(size=(300, 3, 4)) + 2 * Y[:, None, None] * np.outer([1, 0, -1], [1, 1, 0, 0])


@parametrize_with_checks([GMLMReducer()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("x", "y", "family", "features"),
    [
        (X, Y, "normal", 4),
        (X, np.c_[Y, np.sin(Y)], "normal", 9),
        (X, np.where(Y > 0, "high", "low"), "normal", 1),
        (X, np.digitize(Y, [-1, 0, 1]), "normal", 4),
        (X[:, :2, 1:] > 0, Y > 0, "ising", 1),
    ],
)
def test_family_and_basis_come_from_the_data(x, y, family, features):
    reducer = GMLMReducer().fit(x, y)
    reduced = pickle.loads(pickle.dumps(reducer)).transform(x)
    assert reducer.model_.family == family
    assert reduced.shape == (300, features) == (300, len(reducer.get_feature_names_out()))
    np.testing.assert_allclose(
        reduced, (x - x.mean(0)).reshape(300, -1) @ reducer.components_.T, atol=1e-9
    )
    assert LinearRegression().fit(reduced, Y).score(reduced, Y) > 0.4


def test_in_a_pipeline_and_a_grid_search():
    pipeline = make_pipeline(StandardScaler(), GMLMReducer(shape=(3, 4)), LogisticRegression())
    search = GridSearchCV(clone(pipeline), {"gmlmreducer__shrinkage": [0, 0.5]}, cv=3)
    assert search.fit(X.reshape(300, 12), Y > 0).best_score_ > 0.88


def test_a_basis_that_learns_is_fitted_afresh_each_time():
    basis = bases.Slices(5)
    assert GMLMReducer(basis=basis).fit_transform(X, Y).shape == (300, 4)
    assert not basis.edges_


def test_swapped_modes_are_named():
    with pytest.raises(InputError, match="modes swapped"):
        GMLMReducer().fit(X, Y).transform(X.swapaxes(1, 2))


@pytest.mark.parametrize("keyword", ["X", "x"])
def test_the_samples_go_by_either_keyword(keyword):
    expected, samples = GMLMReducer().fit(X, Y).transform(X), {keyword: X}
    np.testing.assert_allclose(GMLMReducer().fit(**samples, y=Y).transform(**samples), expected)
    np.testing.assert_allclose(GMLMReducer().fit_transform(**samples, y=Y), expected)


def test_a_reduced_shape_that_the_classes_cannot_fill_is_named():
    with pytest.warns(UserWarning, match=r"1 of the 2 directions of mode 0\. .*\(1, 2\)"):
        GMLMReducer((2, 2)).fit(X, np.digitize(Y, [-0.5, 0.5]))
