"""Covariates, class weights and intervals in the estimators."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, cross_val_score

from benchmarks import check_claims as simulation
from tests import signals
from torch_gmlm import GMLM, BayesRule, InputError, InputWarning, fit, plots, tables
from torch_gmlm.estimator import GMLMClassifier, GMLMReducer, GMLMRegressor, covariates
from torch_gmlm.prediction.adjustment import Adjustment


def confounded(count, seed=0):
    """Age moves y and every cell, and only the first cell says more about y."""
    rng = np.random.default_rng(seed)
    age, site = rng.normal(size=count), rng.choice(["north", "south"], count)
    y = age + (site == "north") + rng.normal(size=count)
    x = rng.normal(size=(count, 3, 2)) + 2 * age[:, None, None]
    x[:, 0, 0] += y
    return x, y, pd.DataFrame({"age": 50 + 10 * age, "site": site})


@pytest.fixture(scope="module")
def classifier():
    x, y, w = confounded(200)
    return GMLMClassifier().fit(x, y > 0.5, covariates=w.mask(np.eye(200, 2, dtype=bool)))


def test_a_regressor_predicts_as_least_squares_on_both_does():
    x, y, w = confounded(2200)
    fitted = GMLMRegressor().fit(x[:2000], y[:2000], covariates=w[:2000])
    both = np.column_stack([x.reshape(2200, -1), w["age"], w["site"] == "north"])
    expected = LinearRegression().fit(both[:2000], y[:2000]).predict(both[2000:])
    assert np.abs(fitted.predict(x[2000:], w[2000:]) - expected).mean() < 0.06


def test_the_probabilities_are_those_of_bayes_rule():
    rng = np.random.default_rng(0)
    w = rng.normal(size=3000)
    y = 1.5 * w > rng.logistic(size=3000)
    x = rng.normal(size=(3000, 2, 2)) + 2 * w[:, None, None]
    x[:, 0, 0] += y
    truth = stats.logistic.cdf(1.5 * w + (x[:, 0, 0] - 2 * w) - 0.5)
    found = GMLMClassifier().fit(x, y, covariates=w).predict_proba(x, w)[:, 1]
    assert np.abs(found - truth).mean() < 0.03
    model, states = GMLM((2, 2), (1, 1), basis_size=2, covariates=1).double(), np.eye(2)
    fit(model, x, states[y * 1], covariates=w[:, None])
    by_hand = BayesRule(model, states)(x, w[:, None], log_prior=np.outer(1.5 * w, [0, 1]))
    assert np.abs(by_hand[:, 1].detach().numpy() - truth).mean() < 0.03


def test_effects_come_from_the_joint_regression_and_vanish_if_there_are_none():
    rng = np.random.default_rng(0)
    y = np.arange(300) % 2
    w = rng.normal(size=(300, 2)) + y[:, None]
    x = rng.normal(size=(300, 50)) + y[:, None] + w[:, :1] * rng.normal(size=50)
    arrays = x, w, np.eye(2)[y], np.ones(300)
    effects = Adjustment.fitted(*map(torch.from_numpy, arrays)).effects.numpy()
    joint = LinearRegression().fit(np.column_stack([w, y]), x).coef_.T
    np.testing.assert_allclose(effects[0], joint[0], atol=0.04)
    assert np.linalg.norm(effects[1]) < 0.5 * np.linalg.norm(joint[1])


@pytest.mark.parametrize("search", [False, True])
def test_the_reduction_keeps_what_the_covariates_do_not_say(search):
    x, y, w = confounded(1000)
    weights = abs(GMLMReducer(search=search).fit(x, y > 0.5, w).components_[0])
    assert weights[0] > 4 * weights[1:].max()


def test_covariates_are_found_by_name_and_survive_saving(classifier, tmp_path):
    x, _, w = confounded(20, 1)
    expected = classifier.predict_proba(x, w)
    classifier.save(tmp_path / "model.pt")
    for each in (
        GMLMClassifier.load(tmp_path / "model.pt"),
        pickle.loads(pickle.dumps(classifier)),
    ):
        np.testing.assert_allclose(each.predict_proba(x, w[["site", "age"]].assign(z=1)), expected)
    np.testing.assert_allclose(classifier.predict_proba(x, w.to_numpy()), expected)


def test_a_stack_takes_covariates_and_class_weights(tmp_path):
    data, w = signals.coupling(40, 24), np.random.default_rng(0).normal(size=(40, 1))
    fitted = GMLMClassifier(statistics=["raw", "covariance"], class_weight={"task": 3}, cv=2)
    fitted.fit(data, covariates=w).save(tmp_path / "model.pt")
    expected = fitted.predict_proba(data, w)
    loaded = GMLMClassifier.load(tmp_path / "model.pt")
    np.testing.assert_allclose(loaded.predict_proba(data, w), expected)
    assert not np.allclose(fitted.predict_proba(data, -w), expected)


def test_bad_covariates_are_named(classifier):
    x, y, w = confounded(30, 1)
    for given, message in [
        (None, "the fit had the covariates 'age', 'site'"),
        (w[["age"]], "lack 'site'"),
        (w[:5], "5 rows, but x has 30"),
        (w.assign(age="old"), "'age' must be numbers"),
        (w.assign(age=np.inf), "'age' has infinite"),
    ]:
        with pytest.raises(InputError, match=message):
            classifier.predict(x, given)
    with pytest.warns(InputWarning, match="'east', which no training sample had"):
        classifier.predict(x, w.assign(site="east"))
    with pytest.raises(InputError, match="give it as groups"):
        GMLMRegressor().fit(x, y, covariates=[f"p{k}" for k in range(30)])


def test_dates_and_boxed_numbers_are_numbers():
    days = pd.Series([3.0, np.nan, *range(30)])
    spans = pd.to_timedelta(days, "D")
    dates = pd.Timestamp("2020-01-01") + spans

    def encoded(column):
        table = covariates.table_of(None, {"when": column}, 32)
        return covariates.encoded(table, covariates.learned(table))

    boxed = [pd.NA if np.isnan(day) else Decimal(day) for day in days]
    for column in (spans, dates, dates.dt.date, dates.dt.tz_localize("UTC"), boxed):
        torch.testing.assert_close(encoded(column), encoded(days))


def test_a_covariate_that_training_never_had_may_turn_out_to_be_text():
    x, y, _ = confounded(30)
    fitted = GMLMRegressor(cv=2).fit(x, y, covariates=[None] * 30)
    np.testing.assert_allclose(fitted.predict(x, ["yes"] * 30), fitted.predict(x, [None] * 30))
    drawn = plots.predictions(fitted, x, y, covariates=[None] * 30).collections[0].get_offsets()
    np.testing.assert_allclose(drawn[:, 1], fitted.predict(x, [None] * 30))


def test_a_labelled_tensor_carries_covariates_and_groups_through_cross_validation():
    x, y, w = confounded(60)
    frame = pd.DataFrame(x.reshape(60, -1), columns=list("abcdef")).join(w)
    frame = frame.assign(y=y, family=np.arange(60) // 3)
    data = tables.to_tensor(frame, response="y", covariates=["age", "site"], groups="family")
    found = cross_val_score(GMLMRegressor(), data, data.y, groups=data.groups, cv=GroupKFold(2))
    train, test = next(GroupKFold(2).split(x, y, data.groups))
    fitted = GMLMRegressor().fit(data.x[train], y[train], None, data.groups[train], w.iloc[train])
    assert found[0] == pytest.approx(fitted.score(data.x[test], y[test], covariates=w.iloc[test]))
    with pytest.warns(InputWarning, match="share groups with the training samples"):
        fitted.score(data)


def test_class_weights_multiply_the_odds():
    x, y, _ = confounded(120)
    y = np.where(y > 2.5, "case", "control")

    def odds(class_weight):
        p = GMLMClassifier(class_weight=class_weight, cv=2).fit(x, y).predict_proba(x)
        return p[:, 0] / p[:, 1]

    plain = odds(None)
    np.testing.assert_allclose(odds({"case": 4}), 4 * plain)
    np.testing.assert_allclose(odds("balanced"), plain * np.sum(y != "case") / np.sum(y == "case"))
    with pytest.raises(InputError, match="class_weight names 'Case'"):
        odds({"Case": 4})
    with pytest.raises(InputError, match="must be 'balanced', a dict or None"):
        odds(np.array([4, 1]))


def test_intervals_cover_skewed_noise_and_lean_with_it():
    x, y = simulation.skewed_noise(np.random.default_rng(0), 3000)
    fitted = GMLMRegressor().fit(x[:700], y[:700])
    (low, high), middle = fitted.predict_interval(x[700:]).T, fitted.predict(x[700:])
    assert np.mean(y[700:] < low) == pytest.approx(0.05, abs=0.02)
    assert np.mean(y[700:] > high) == pytest.approx(0.05, abs=0.02)
    assert (high - middle > 1.3 * (middle - low)).all()
    with pytest.raises(InputError, match="level is 90"):
        fitted.predict_interval(x, 90)
    with pytest.warns(InputWarning, match="cover at most"):
        fitted.predict_interval(x, 0.9999)
