"""The order of the samples, and the inner folds that a user chooses."""

import itertools

import numpy as np
import pytest
import torch
from sklearn import model_selection as folds

from torch_gmlm._support.errors import InputWarning
from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor
from torch_gmlm.estimator.training_set import TrainingSet

RNG = np.random.default_rng(0)
Y = np.arange(96) % 3
BINARY = (RNG.normal(size=(96, 2, 2)) + np.eye(3, 4).reshape(3, 2, 2)[Y] > 0.3).astype(float)
SAMPLES = {
    "copies": BINARY,
    "gaps": np.where(RNG.random(BINARY.shape) < 0.1, np.nan, BINARY),
    "equal norms": np.array([*itertools.product([0.0, 1], repeat=4)] * 6).reshape(96, 2, 2),
}
EXTRAS = {"sample_weight": RNG.choice([0.3, 1.1], 96), "groups": RNG.integers(60, size=96)}
ORDER, NAMES = RNG.permutation(96), np.array(["c", "a", "b"])


@pytest.mark.parametrize("extras", [{}, EXTRAS], ids=["plain", "weights and groups"])
@pytest.mark.parametrize("kind", SAMPLES)
def test_shuffling_and_renaming_tied_samples_changes_nothing(kind, extras):
    x, y = SAMPLES[kind], np.random.default_rng(1).permutation(Y) if "norms" in kind else Y
    shuffled = {name: values[ORDER] for name, values in extras.items()}
    if extras:
        shuffled["groups"] = -shuffled["groups"]
    expected = GMLMClassifier().fit(x, y, **extras).predict_proba(x)
    found = GMLMClassifier().fit(x[ORDER], NAMES[y[ORDER]], **shuffled).predict_proba(x)
    np.testing.assert_allclose(found[:, [2, 0, 1]], expected, atol=1e-8)


def test_shuffling_tied_samples_does_not_change_a_regression():
    y = Y + np.random.default_rng(1).normal(size=96)
    expected = GMLMRegressor().fit(BINARY, y).predict(BINARY)
    assert np.array_equal(GMLMRegressor().fit(BINARY[ORDER], y[ORDER]).predict(BINARY), expected)


@pytest.mark.parametrize("kind", SAMPLES)
def test_units_do_not_change_the_order_of_tied_samples(kind):
    x, weights = SAMPLES[kind], torch.ones(96).double()
    other = x * np.array([[3e5], [0.7]]) * np.array([1e-3, 11]) + 5
    first, second = (TrainingSet.of(torch.tensor(a), Y, weights, None) for a in (x, other))
    assert first.rows.tolist() == second.rows.tolist()


def with_missing(labels, missing):
    """Seven more samples, in front, which have no response."""
    return np.r_[BINARY[:7], BINARY], [missing] * 7 + labels.tolist()


@pytest.mark.parametrize(
    ("estimator", "labels", "missing", "cv"),
    [
        (GMLMClassifier, Y, np.nan, folds.StratifiedKFold(3)),
        (GMLMClassifier, Y, None, folds.StratifiedShuffleSplit(2, test_size=0.3, random_state=0)),
        (GMLMClassifier, NAMES[Y], None, folds.StratifiedGroupKFold(2)),
        (GMLMRegressor, Y / 3, np.nan, folds.GroupKFold(2)),
    ],
)
def test_a_splitter_sees_only_the_samples_with_a_response(estimator, labels, missing, cv):
    groups = EXTRAS["groups"] if "Group" in repr(cv) else None
    expected = estimator(cv=cv).fit(BINARY, labels, groups=groups)
    groups = None if groups is None else np.r_[[np.nan] * 7, groups]
    found = estimator(cv=cv).fit(*with_missing(labels, missing), groups=groups)
    assert found.cv_results_ == expected.cv_results_


@pytest.mark.parametrize("form", [lambda cv: cv, lambda cv: list(cv.split())])
def test_fixed_folds_count_all_samples(form):
    numbers = np.arange(103) // 52
    expected = GMLMClassifier(cv=folds.PredefinedSplit(numbers[7:])).fit(BINARY, Y)
    found = GMLMClassifier(cv=form(folds.PredefinedSplit(numbers))).fit(*with_missing(Y, None))
    assert found.cv_results_ == expected.cv_results_


def test_folds_that_cut_a_group_are_named():
    cv = [(np.arange(51), np.arange(51, 96))]
    with pytest.warns(InputWarning, match="cv ignores groups") as caught:
        GMLMClassifier(cv=cv).fit(BINARY, Y, groups=np.arange(96) // 2)
    assert caught[0].filename == __file__
