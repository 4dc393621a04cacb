"""GMLMClassifier and GMLMRegressor, as their users meet them."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import f_oneway
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GroupKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from torch_gmlm import GMLM, InputError
from torch_gmlm._support import progress
from torch_gmlm.estimator import GMLMClassifier, GMLMReducer, GMLMRegressor


def classes(count=90, shape=(3, 4), kinds=3, signal=0.7):
    rng, y = np.random.default_rng(0), np.arange(count) % kinds
    return rng.normal(size=(count, *shape)) + signal * rng.normal(size=(kinds, *shape))[y], y


@pytest.fixture(scope="module")
def fitted():
    x, y = classes()
    return x, y, GMLMClassifier().fit(x, y)


def test_digits_are_classified_as_well_as_by_an_svm():
    digits = load_digits()
    (x, y), (new, truth) = ((digits.images[k::2], digits.target[k::2]) for k in (0, 1))
    svm = SVC(C=10).fit(x.reshape(-1, 64), y).score(new.reshape(-1, 64), truth)
    assert GMLMClassifier().fit(x, y).score(new, truth) > svm - 0.01


def test_eeg_needs_the_papers_structure(real_data):
    data = np.load(real_data / "eeg" / "eeg_114x64x64.npz")
    results = pd.DataFrame(GMLMClassifier().fit(data["x"], data["y"]).cv_results_)
    ridge_like = results[results["shrinkage"] == 1]
    assert results["error"].min() < ridge_like["error"].min()


def test_classes_that_differ_only_in_spread_are_told_apart_and_shown():
    x, y = classes(400, kinds=2, signal=0)
    x[y == 1, 0] *= 4
    classifier = GMLMClassifier(n_components=1).fit(x[:200], y[:200])
    assert classifier.score(x[200:], y[200:]) > 0.88
    view = classifier.transform(x)
    assert KNeighborsClassifier(9).fit(view[:200], y[:200]).score(view[200:], y[200:]) > 0.85


def test_a_curved_response_beats_ridge():
    rng = np.random.default_rng(0)
    y = rng.uniform(-3, 3, 400)
    x = 0.2 * rng.normal(size=(400, 3, 4))
    x[:, 0, 0], x[:, 1, 1] = x[:, 0, 0] + np.sin(y), x[:, 1, 1] + np.cos(y)
    flat = x.reshape(400, -1)
    ridge = RidgeCV().fit(flat[:300], y[:300]).score(flat[300:], y[300:])
    assert GMLMRegressor().fit(x[:300], y[:300]).score(x[300:], y[300:]) > ridge + 0.1


def test_probabilities_are_calibrated():
    x, y = classes(4200, (8, 8), kinds=2, signal=0.15)
    classifier = GMLMClassifier().fit(x[:200], y[:200])
    confidence = classifier.predict_proba(x[200:]).max(1).mean()
    assert confidence == pytest.approx(classifier.score(x[200:], y[200:]), abs=0.05)


def test_a_small_class_is_not_punished_for_its_noisy_mean():
    x, y = classes(2050, (30, 30), kinds=5, signal=0)
    y = y == 0
    x[y] += 0.17
    classifier = GMLMClassifier(rank="full", class_covariance="common").fit(x[:50], y[:50])
    assert classifier.predict(x[50:][y[50:]]).mean() > 0.6


def test_noise_is_predicted_by_about_its_mean():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(1100, 5, 6)), rng.normal(size=1100)
    assert GMLMRegressor().fit(x[:100], y[:100]).score(x[100:], y[100:]) > -0.1


@pytest.mark.parametrize(
    "names",
    [
        np.array([7, -2, 30]),
        np.array(["b", "c", "a"]),
        np.array([0.5, 0, 1]),
        np.array([1, "two", 3.5], object),
        np.array(["2026-03-01", "2025-01-01", "2027-01-01"], "datetime64[ns]"),
    ],
)
def test_the_names_of_the_classes_change_nothing(fitted, names, tmp_path):
    x, y, plain = fitted
    GMLMClassifier().fit(x, names[y]).save(tmp_path / "model.pt")
    renamed = GMLMClassifier.load(tmp_path / "model.pt")
    assert np.array_equal(renamed.predict(x), names[plain.predict(x)])
    columns = [renamed.classes_.tolist().index(name) for name in names.tolist()]
    assert np.array_equal(renamed.predict_proba(x)[:, columns], plain.predict_proba(x))
    assert np.array_equal(renamed.transform(x), plain.transform(x))
    assert renamed.score(x, names[y]) == plain.score(x, y)


def test_units_and_the_order_of_the_samples_change_nothing(fitted):
    x, y, plain = fitted
    order = np.random.default_rng(1).permutation(len(x))
    other = x * np.array([1, 1e6, 1])[:, None] * np.array([1e-4, 1, 1, 1]) + 3
    found = GMLMClassifier().fit(other[order], y[order]).predict_proba(other)
    np.testing.assert_allclose(found, plain.predict_proba(x), atol=1e-4)


def test_the_unit_of_a_response_changes_nothing():
    x, _ = classes()
    y = x[:, 0, 0] ** 2 + x[:, 1, 1]
    expected = GMLMRegressor().fit(x, y).predict(x)
    for scale, shift in ((1e-14, 0), (1e9, 1e12)):
        found = GMLMRegressor().fit(x, y * scale + shift).predict(x)
        np.testing.assert_allclose((found - shift) / scale, expected, atol=1e-5)


def test_torch_flattened_and_single_precision_input(fitted):
    x, y, plain = fitted
    expected, tensor = plain.predict_proba(x), torch.tensor(x, requires_grad=True)
    found = GMLMClassifier().fit(tensor, torch.tensor(y)).predict_proba(tensor)
    assert np.array_equal(found, expected)
    flat = pd.DataFrame(x.reshape(len(x), -1))
    found = GMLMClassifier(shape=(3, 4)).fit(x=flat, y=y).predict_proba(x=flat)
    assert np.array_equal(found, expected)
    single = x.astype(np.float32)
    assert plain.predict_proba(single).dtype == plain.transform(single).dtype == np.float32
    assert GMLMRegressor().fit(single, y).predict(single).dtype == np.float32


def test_components_come_in_order_and_span_the_discriminants():
    x, y = classes(300, kinds=4)
    settings = {"kronecker_weight": 1e-9, "class_covariance": "common", "subclasses": 1}
    components = GMLMClassifier(6, **settings, rank="full").fit_transform(x, y)
    expected = LinearDiscriminantAnalysis().fit_transform(x.reshape(300, -1), y)
    correlations = np.corrcoef(components.T, expected.T)
    np.testing.assert_allclose(abs(correlations[:3, 6:]), np.eye(3), atol=1e-3)
    np.testing.assert_allclose(correlations[:6, :6], np.eye(6), atol=1e-3)
    components = GMLMClassifier(class_covariance="low_rank").fit_transform(x, y)
    ratios = f_oneway(*(components[y == label] for label in range(4))).statistic
    assert (np.diff(ratios) <= 0).all()


def test_groups_keep_copies_from_flattering_the_scores():
    x, y = classes(40, kinds=2, signal=0)
    x, y, groups = x.repeat(4, 0), y.repeat(4), np.arange(40).repeat(4).astype(str)
    assert max(GMLMClassifier().fit(x, y).cv_results_["score"]) > 0.9
    for cv in (None, GroupKFold(3)):
        assert max(GMLMClassifier(cv=cv).fit(x, y, groups=groups).cv_results_["score"]) < 0.75


def test_every_setting_can_be_fixed(fitted):
    x, y, _ = fitted
    settings = {
        "shrinkage": 0.5,
        "kronecker_weight": 0.4,
        "rank": (2, 1),
        "class_covariance": "kronecker",
        "common_weight": 0.3,
        "temperature": 2.0,
    }
    classifier = GMLMClassifier(**settings, subclasses=2).fit(x, y)
    assert {name: classifier.cv_results_[name] for name in settings} == {
        name: [value] for name, value in settings.items()
    }
    assert isinstance(classifier.model_, GMLM)
    assert classifier.model_.reduced_shape == (2, 1)
    assert classifier.model_.spec.classes == 6


@pytest.mark.parametrize(
    ("x", "y"),
    [
        classes(100, (5, 6), kinds=25, signal=3),
        classes(12, (40, 30), signal=3),
        classes(30, (3000,), signal=3),
        classes(30, (2, 1500), signal=3),
        classes(30, (1, 5, 1), signal=9),
        (np.eye(3)[np.arange(30) % 3], np.arange(30) % 3),
        (classes(31, signal=3)[0], np.r_[np.arange(30) % 3, 3]),
    ],
    ids=["many classes", "few", "long", "long mode", "size one", "no noise", "a class of one"],
)
def test_awkward_but_easy_data(x, y):
    classifier = GMLMClassifier().fit(x, y)
    assert classifier.score(x[:30], y[:30]) == 1
    assert np.isfinite(classifier.transform(x)).all()
    assert max(classifier.model_.shape) <= 1024


def test_files_and_pickles_give_the_same_estimator(fitted, tmp_path):
    x, y, classifier = fitted
    regressor = GMLMRegressor(2, rank=(1, 2), cv=GroupKFold(2)).fit(x, y, groups=np.arange(90))
    for estimator in (classifier, regressor):
        estimator.save(tmp_path / "model.pt")
        loaded = type(estimator).load(tmp_path / "model.pt")
        for other in (loaded, pickle.loads(pickle.dumps(estimator))):
            assert np.array_equal(other.predict(x), estimator.predict(x))
            assert np.array_equal(other.transform(x), estimator.transform(x))
            assert other.summary() == estimator.summary()
    with pytest.raises(InputError, match="holds a GMLMRegressor, where a GMLMClassifier"):
        GMLMClassifier.load(tmp_path / "model.pt")
    days = np.array([datetime.timedelta(n) for n in range(3)])
    with pytest.raises(InputError, match="classes_ holds a timedelta"):
        GMLMClassifier().fit(x, days[y]).save(tmp_path / "model.pt")


def test_samples_without_a_response_are_left_out_and_counted(fitted):
    x, y, plain = fitted
    classifier = GMLMClassifier().fit(np.r_[x, x[:2] * 9], [*y, None, np.nan])
    assert np.array_equal(classifier.predict_proba(x), plain.predict_proba(x))
    assert "no response, weight or entry: 2" in " ".join(classifier.summary().split())


def test_nan_in_a_list_of_names_is_no_class_and_pairs_are_labels(fitted):
    x, y, _ = fitted
    names = [*("abc"[label] for label in y[1:]), float("nan")]
    assert GMLMClassifier().fit(x, names).classes_.tolist() == ["a", "b", "c"]
    pairs = pd.Series([(int(label), "left") for label in y])
    assert GMLMClassifier().fit(x, pairs).predict(x)[2] == (2, "left")


def test_with_a_shape_flat_and_whole_samples_can_be_mixed(fitted):
    x, y, plain = fitted
    flat = x.reshape(90, -1)
    for train, new in ((x, flat), (flat, x)):
        assert np.array_equal(
            GMLMClassifier(shape=(3, 4)).fit(train, y).predict(new), plain.predict(x)
        )
    with pytest.raises(InputError, match=r"For one sample, pass x\[None\]"):
        plain.predict(x[0])


def test_the_summary_names_the_choice_and_the_baseline(fitted):
    summary = fitted[2].summary()
    assert "90 samples of 3 × 4 in 3 classes" in summary
    assert "constant guess has accuracy 0.333" in summary
    assert "kronecker_weight" in summary._repr_html_()


def test_a_long_fit_shows_progress(fitted, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    GMLMClassifier(progress=False).fit(*fitted[:2])
    assert not capsys.readouterr().err
    GMLMClassifier().fit(*fitted[:2])
    assert "choosing settings" in capsys.readouterr().err


def test_the_reducer_can_search(fitted):
    x, y, _ = fitted
    reducer = GMLMReducer(search=True).fit(x, y)
    expected = (x - x.mean(0)).reshape(90, -1) @ reducer.components_.T
    np.testing.assert_allclose(reducer.transform(x), expected, atol=1e-10)
    assert LinearDiscriminantAnalysis().fit(expected, y).score(expected, y) > 0.85
    with pytest.raises(InputError, match="leave out reduced_shape"):
        GMLMReducer((1, 2), search=True).fit(x, y)


X, Y = classes(12)


@pytest.mark.parametrize(
    ("estimator", "x", "y", "message"),
    [
        (GMLMClassifier(), X, ["a"] * 12, "only one class, 'a'"),
        (GMLMClassifier(), X * 0, Y, "x is constant"),
        (GMLMClassifier(), np.where(X > 2, np.inf, X), Y, r"x\[.*\] is infinite"),
        (GMLMClassifier(), X, Y[1:], "x has 12 and y has 11"),
        (GMLMClassifier(), X, X[:, 0, 0], "Use GMLMRegressor"),
        (GMLMClassifier(13), X, Y, "only 12 entries"),
        (GMLMClassifier(rank=(1, 1, 1)), X, Y, "a sample has 2 modes"),
        (GMLMClassifier(kronecker_weight=0), X, Y, "kronecker_weight is 0"),
        (GMLMClassifier(subclasses=3), X, Y, "power of two"),
        (GMLMRegressor(), X, np.ones(12), "y is constant"),
        (GMLMRegressor(), X, [np.inf, *Y[1:]], r"y\[0\] is infinite"),
        (GMLMRegressor(), X, list("abc") * 4, "use GMLMClassifier"),
        (GMLMRegressor(basis="linear", class_covariance="kronecker"), X, Y, "needs basis='slices'"),
    ],
)
def test_bad_input_is_named(estimator, x, y, message):
    with pytest.raises(InputError, match=message):
        estimator.fit(x, y)
