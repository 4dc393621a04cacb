"""Entries that are missing at random, in `impute`, in `fit` and in the estimators."""

import numpy as np
import pytest
import torch
from sklearn.datasets import load_digits
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline

from tests.oracles import dense, randomised
from torch_gmlm import GMLM, InputError, fit
from torch_gmlm._support.errors import InputWarning
from torch_gmlm.estimator import GMLMClassifier, GMLMReducer, GMLMRegressor


def with_gaps(x, share):
    return torch.as_tensor(x).masked_fill(torch.rand(x.shape) < share, torch.nan)


def visits(count, seed=0):
    """Six visits of four values. Patients whose last value was high tend to drop out."""
    rng = np.random.default_rng(seed)
    y, lags = rng.normal(size=count), abs(np.arange(6)[:, None] - np.arange(6))
    roots = np.linalg.cholesky(0.85**lags), np.linalg.cholesky(0.4 + 0.6 * np.eye(4))
    x = roots[0] @ rng.normal(size=(count, 6, 4)) @ roots[1].T
    x += y[:, None, None] * np.outer(np.linspace(0.1, 0.9, 6), [1, -0.5, 0, 0.5])
    leaves = rng.random((count, 5)) < 0.5 / (1 + np.exp(-2 * x[:, :-1, 0]))
    gappy = x.copy()
    gappy[:, 1:][leaves.cumsum(1) > 0] = np.nan
    return x, gappy, y


@pytest.mark.parametrize("arguments", [{}, {"covariance_rank": 2}])
def test_impute_is_the_dense_conditional_mean(arguments):
    model = randomised(GMLM((3, 4), (1, 2), **arguments).double()).requires_grad_(False)
    f = torch.randn(6, 1, 2).double()
    x = with_gaps(model.sample(f), 0.4)
    x[0], x[1, 2], x[2] = torch.nan, torch.nan, 1
    covariance = dense(model.omegas).inverse()
    if arguments:
        covariance += model.spikes.flatten(1).T @ model.spikes.flatten(1)
    means = (model.intercept.flatten() + f.flatten(1) @ dense(model.betas).T) @ covariance
    for row, mean, found in zip(x.flatten(1), means, model.impute(x, f).flatten(1), strict=True):
        seen = ~row.isnan()
        gain = covariance[:, seen] @ covariance[seen][:, seen].inverse()
        torch.testing.assert_close(found, mean + gain @ (row - mean)[seen], atol=1e-5, rtol=1e-5)
        assert torch.equal(found[seen], row[seen])


@pytest.mark.parametrize("arguments", [{}, {"covariance_rank": 3}])
def test_em_removes_the_bias_of_drop_outs(arguments):
    x, gappy, y = visits(4000)
    f = y.reshape(-1, 1, 1)
    complete, by_em, by_means = (GMLM((6, 4), (1, 1), **arguments).double() for _ in range(3))
    fit(complete, x, f)
    result = fit(by_em, gappy, f)
    fit(by_means, np.where(np.isnan(gappy), np.nanmean(gappy, 0), gappy), f)
    assert result.converged
    assert result.log_likelihood is None
    assert (by_em.x_mean - complete.x_mean).abs().max() < 0.08
    assert (by_means.x_mean - complete.x_mean).abs().max() > 0.3
    assert by_em.loss(x, f) - complete.loss(x, f) < 0.1
    assert by_means.loss(x, f) - complete.loss(x, f) > 0.5


def test_samples_without_a_response_are_left_out_and_counted():
    x, f = torch.randn(50, 2, 3), torch.randn(50, 1, 1)
    expected, model = GMLM((2, 3), (1, 1)), GMLM((2, 3), (1, 1))
    fit(expected, x[3:], f[3:])
    f[:3] = torch.nan
    with pytest.warns(InputWarning, match="3 of the 50 samples"):
        assert fit(model, x, f).left_out == 3
    assert torch.equal(model(x), expected(x))


def test_what_takes_no_nan_says_so():
    x, f = with_gaps((torch.rand(50, 2, 3) > 0.5).float(), 0.1), torch.randn(50, 1, 1)
    with pytest.raises(InputError, match="missing entries needs the normal family"):
        fit(GMLM((2, 3), (1, 1), "ising"), x, f)
    for call in (
        lambda: GMLM((2, 3), (1, 1))(x),
        lambda: GMLMReducer(search=True).fit(x, f.flatten()),
    ):
        with pytest.raises(InputError, match="Only GMLMClassifier, GMLMRegressor"):
            call()
    x[:, 1, 2] = torch.nan
    with pytest.raises(InputError, match=r"entry \[1, 2\] is NaN in all samples"):
        fit(GMLM((2, 3), (1, 1)), x, f)


def test_with_drop_outs_the_regressor_beats_mean_imputation_and_ridge():
    (_, x, y), (_, new, truth) = visits(200), visits(3000, seed=1)
    peer = make_pipeline(SimpleImputer(), RidgeCV(np.logspace(-2, 4, 13)))
    peer = peer.fit(x.reshape(-1, 24), y).score(new.reshape(-1, 24), truth)
    assert GMLMRegressor().fit(x, y).score(new, truth) > peer + 0.02


def test_digits_lose_little_to_gaps_and_are_filled_better_than_by_means():
    digits = load_digits()
    x, y, gappy = digits.images, digits.target, with_gaps(digits.images, 0.1).numpy()
    whole = GMLMClassifier().fit(x[::2], y[::2])
    for classifier in (whole, GMLMClassifier().fit(gappy[::2], y[::2])):
        assert classifier.score(gappy[1::2], y[1::2]) > whole.score(x[1::2], y[1::2]) - 0.02
        filled, gaps = classifier.impute(gappy[1::2]), np.isnan(gappy[1::2])
        assert np.array_equal(filled[~gaps], x[1::2][~gaps])
        errors = [np.square(guess - x[1::2])[gaps].mean() for guess in (filled, x[::2].mean(0))]
        assert errors[0] < 0.5 * errors[1]


def test_an_entry_that_no_training_sample_had_is_ignored():
    x, _, y = visits(100)
    gappy = x.copy()
    gappy[:, 2, 1] = gappy[:, 5] = gappy[0] = np.nan
    regressor = GMLMRegressor().fit(gappy, y)
    assert regressor.n_left_out_ == 1
    np.testing.assert_allclose(regressor.predict(x[1:]), regressor.predict(gappy[1:]))
    assert regressor.score(x, y) > 0.5
    assert abs(regressor.predict(gappy[:1])[0] - y.mean()) < 0.3
    assert np.isnan(regressor.impute(gappy)).sum() == 100 * 5


def test_gaps_in_a_long_mode():
    x = torch.randn(40, 1, 1).double() * torch.linspace(1, 2, 1100) + 0.01 * torch.randn(
        40, 2, 1100
    )
    gappy = with_gaps(x, 0.1)
    filled = GMLMRegressor().fit(gappy, x[:, 0, 0]).impute(gappy)
    assert np.abs(filled - x.numpy()).mean() < 0.01
