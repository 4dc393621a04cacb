import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal
from sklearn.linear_model import LinearRegression

from tests.oracles import dense, ising_log_weights, randomised, state_numbers
from torch_gmlm import GMLM, BayesRule, InputError, fit
from torch_gmlm.estimator import GMLMRegressor


def test_the_posterior_of_a_normal_model_follows_scipy():
    model = randomised(GMLM((2, 3), (1, 2)).double())
    f, x, prior = torch.randn(4, 1, 2).double(), torch.randn(9, 2, 3).double(), [1, 2, 3, 4]
    covariance = dense(model.omegas).inverse()
    means = (model.intercept.detach().flatten() + f.flatten(1) @ dense(model.betas).T) @ covariance
    densities = np.stack([multivariate_normal(m, covariance).pdf(x.flatten(1)) for m in means], 1)
    expected = densities ** (1 / 2) * prior
    expected /= expected.sum(1, keepdims=True)
    np.testing.assert_allclose(BayesRule(model, f, prior, temperature=2)(x).detach(), expected)
    rule = BayesRule(model, f, prior, values=[5, 6, 7, 9], temperature=2)
    np.testing.assert_allclose(rule(x).detach(), expected @ [5, 6, 7, 9])
    np.testing.assert_allclose(rule.probabilities(x).detach(), expected)


def test_the_posterior_of_an_ising_model_follows_enumeration():
    model = randomised(GMLM((2, 2), (1, 1), "ising", intercept=False).double())
    f = torch.tensor([-1.0, 0.5, 2]).double().view(3, 1, 1)
    x = model.sample(f.repeat(3, 1, 1))
    fields = f.flatten(1) @ dense(model.betas).T
    joint = torch.stack([ising_log_weights(h, dense(model.omegas)).softmax(0) for h in fields], 1)
    joint = joint[state_numbers(x)]
    torch.testing.assert_close(BayesRule(model, f)(x), joint / joint.sum(1, keepdim=True))


def test_calibration_undoes_overconfidence():
    truth, states = GMLM(4, 1).double(), torch.tensor([[-0.5], [0.5]]).double()
    y = torch.arange(400) % 2
    x = truth.sample(states[y])
    # Eight times the states give eight times the true log-odds.
    assert 4 <= BayesRule(truth, 8 * states).calibrate(x, y).temperature <= 16


def test_with_no_signal_calibration_falls_back_on_the_prior():
    model, y = GMLM((6, 6), (1, 1)), torch.arange(440) % 2
    x = torch.randn(440, 6, 6)
    fit(model, x[:40], y[:40].float())
    rule = BayesRule(model, [0, 1])
    assert (rule(x[40:]) - 0.5).abs().mean() > 0.2
    assert (rule.calibrate(x[40:], y[40:])(x[40:]) - 0.5).abs().mean() < 0.06


def test_the_linear_rule_with_the_samples_covariance_is_least_squares():
    x = torch.randn(60, 2, 3).double().numpy()
    y = x[:, 0, 0] - 2 * x[:, 1, 2] + torch.randn(60).numpy() + 10
    settings = {"basis": "linear", "rank": "full", "shrinkage": 1, "kronecker_weight": 1e-10}
    regressor = GMLMRegressor(**settings, temperature=1).fit(x, y)
    expected = LinearRegression().fit(x.reshape(60, 6), y).predict(5 * x.reshape(60, 6))
    np.testing.assert_allclose(regressor.predict(5 * x), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: BayesRule(model, [0, 1], prior=[1, 2, 3]), "2 positive numbers"),
        (lambda model: BayesRule(model, [0, 1], temperature=0), "must be positive"),
        (lambda model: BayesRule(model, [0, 1]).calibrate(torch.ones(2, 3), [1, 2]), "0 to 1"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call(GMLM(3, 1))
