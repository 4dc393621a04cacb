import numpy as np
import pytest
import torch
from scipy.interpolate import BSpline
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score

from torch_gmlm.chess.scoring.heads import HEADS, Examples, r_squared


def examples(n, truth):
    features = torch.randn(n, 4) * torch.tensor([1, 1, 100, 0]) + 5
    return Examples(features, truth(features - 5) + 0.1 * torch.randn(n))


def additive(features):
    return (2 * features[:, 0]).sin() + features[:, 1].abs() + features[:, 2] / 100


def test_the_linear_head_is_least_squares():
    train, test = examples(500, additive), examples(100, additive)
    predictions = HEADS["linear"].fit(train, test)(test.features)
    expected = LinearRegression().fit(train.features.double(), train.scores).predict(test.features)
    np.testing.assert_allclose(predictions, expected, atol=1e-4)
    assert r_squared(predictions, test.scores) == pytest.approx(
        r2_score(test.scores, expected), abs=1e-5
    )


def test_the_gam_recovers_an_additive_function():
    head = HEADS["gam"].fit(examples(5000, additive), examples(500, additive))
    features = examples(1000, additive).features
    assert r2_score(additive(features - 5), head(features)) > 0.99


def test_the_gam_is_a_line_plus_cubic_b_splines():
    weights = torch.randn(12).double()
    state = {"mean": 0.0, "scale": 1.0, "low": 0.0, "width": 7.0}
    head = HEADS["gam"]({k: torch.tensor([v]) for k, v in state.items()} | {"weights": weights})
    x = torch.linspace(-1, 8, 50)
    spline = BSpline(range(-3, 11), weights[2:], 3)(x.clamp(0, 7))
    expected = weights[0] + weights[1] * x + torch.from_numpy(spline)
    torch.testing.assert_close(head(x[:, None]), expected.float())


def test_the_mlp_learns_a_product_that_no_additive_head_can():
    def examples(n):
        features = torch.randn(n, 3) * torch.tensor([1.0, 100.0, 0.0])
        return Examples(features, features[:, 0] * features[:, 1] / 100)

    train, validation, test = map(examples, (5000, 500, 2000))
    mlp, gam = (HEADS[name].fit(train, validation) for name in ("mlp", "gam"))
    assert r_squared(mlp(test.features), test.scores) > 0.95
    assert r_squared(gam(test.features), test.scores) < 0.05
    assert torch.equal(HEADS["mlp"].fit(train, validation)(test.features), mlp(test.features))
