"""scikit-learn's own checks, and its conventions that they do not cover."""

import numpy as np
import pandas as pd
import pytest
from sklearn import clone, config_context
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted

from torch_gmlm._support.errors import InputError, InputWarning
from torch_gmlm.estimator import GMLMClassifier, GMLMReducer, GMLMRegressor

ESTIMATORS = [GMLMClassifier(), GMLMRegressor(), GMLMReducer(), GMLMReducer(search=True)]
Y = np.arange(40) % 2
X = np.random.default_rng(0).normal(size=(40, 2, 3)) + Y[:, None, None]
FRAME = pd.DataFrame(X.reshape(40, 6), index=np.arange(40)[::-1] * 3, columns=list("abcdef"))


@parametrize_with_checks([GMLMClassifier(), GMLMRegressor()])
def test_scikit_learn_check(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_a_failed_fit_leaves_the_estimator_unfitted(estimator):
    for start in (clone(estimator), clone(estimator).fit(X, Y)):
        with pytest.raises(InputError, match="numbers of samples differ"):
            start.fit(X, Y[1:])
        with pytest.raises(NotFittedError):
            check_is_fitted(start)
        with pytest.raises(NotFittedError):
            start.transform(X)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_pandas_output_keeps_the_index(estimator):
    estimator = clone(estimator).set_params(shape=(2, 3))
    with config_context(transform_output="pandas"):
        found = estimator.fit_transform(FRAME, Y)
    assert found.index.equals(FRAME.index)
    assert found.columns.tolist() == estimator.get_feature_names_out().tolist()
    assert np.array_equal(found, estimator.transform(FRAME))


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_with_a_shape_a_flat_frame_follows_a_fit_to_whole_samples(estimator):
    estimator = clone(estimator).set_params(shape=np.array([2, 3])).fit(X, Y)
    for frame in (FRAME, FRAME.convert_dtypes()):
        np.testing.assert_allclose(estimator.transform(frame), estimator.transform(X))
    if hasattr(estimator, "impute"):
        assert np.array_equal(estimator.impute(FRAME), FRAME)
    with pytest.raises(InputError, match=r"has shape \(40, 2\)"):
        estimator.transform(FRAME[["a", "b"]])


def test_the_reducer_follows_its_last_fit():
    reducer = GMLMReducer(search=True).fit(X, Y)
    searched = reducer.transform(X)
    assert np.array_equal(reducer.set_params(search=False).transform(X), searched)
    assert np.array_equal(reducer.fit_transform(X, Y), GMLMReducer().fit_transform(X, Y))
    assert not hasattr(reducer.set_params(search=True).fit(X, Y), "result_")


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (GMLMRegressor(basis="linear", pieces=4), "pieces=4"),
        (GMLMRegressor(basis="spline", common_weight=0.5), "common_weight=0.5"),
        (GMLMClassifier(class_covariance="common", common_weight=0.5), "common_weight=0.5"),
    ],
)
def test_an_argument_without_effect_is_named(estimator, message):
    with pytest.warns(InputWarning, match=f"{message} has no effect") as caught:
        estimator.fit(X, Y)
    assert caught[0].filename == __file__
