import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tests.oracles import dense
from torch_gmlm import GMLM, InputError, fit, subspace_distance
from torch_gmlm import manifolds as mf
from torch_gmlm.inference import infer
from torch_gmlm.solvers.regression import Regression
from torch_gmlm.solvers.shrinkage import faded_weights


def sample(n, shape, correlations, signal=1.0):
    """x, f and the true B, with an AR(1) covariance along each mode."""
    lags = [(torch.arange(p)[:, None] - torch.arange(p)).abs().double() for p in shape]
    sigma = dense([rho**lag for rho, lag in zip(correlations, lags, strict=True)])
    slope = dense([torch.randn(p).double() for p in shape])
    slope *= signal / (slope @ sigma @ slope).sqrt()
    f = torch.randn(n, 1).double()
    x = f * (sigma @ slope) + torch.randn(n, len(sigma)).double() @ torch.linalg.cholesky(sigma).T
    return x.view(n, *shape), f.view(n, *[1] * len(shape)), slope


def weights(x, f):
    data = Regression.of(x - x.mean(0), f - f.mean(0))
    return faded_weights(data, [x.new_ones(size) for size in data.shape])


def test_an_isotropic_mode_does_not_flatten_a_correlated_one():
    losses, shares = [], []
    for _ in range(5):
        x, f, truth = sample(200, (16, 16), (0, 0.9))
        isotropic, correlated = weights(x, f)
        assert isotropic > 0.7
        assert correlated < 0.01
        model, exact = GMLM((16, 16), (1, 1)).double(), GMLM((16, 16), (1, 1)).double()
        assert type(fit(model, x, f, restarts=0).shrinkage) is float
        fit(exact, x, f, shrinkage=0, restarts=0)
        ours, plain = (subspace_distance(m.reduction_matrix(), truth) for m in (model, exact))
        low, high = infer(model, x, f).B[:, 0].confidence_interval()
        losses.append(float(ours - plain))
        shares.append(float(((low < truth) & (truth < high)).double().mean()))
    assert np.mean(losses) < 0.01
    assert np.mean(shares) > 0.9


@pytest.mark.parametrize("is_singular", [False, True])
def test_no_single_sample_switches_the_weights(is_singular):
    x, f, _ = sample(210, (8, 8), (0, 0.5))
    if is_singular:
        x[:, :, 1] = x[:, :, 0]
    path = np.array([weights(x[:n], f[:n]) for n in range(50, 211)])
    assert np.abs(np.diff(path, axis=0)).max() < 0.15
    assert path[0, 0] > 0.5
    assert path[-1, 0] == 0
    assert (path[-1, 1] > 0) == is_singular


@pytest.mark.parametrize("fault", ["a constant block", "a row without noise"])
def test_a_likelihood_without_a_maximum_is_shrunk_at_any_n(fault):
    x, f, _ = sample(300, (4, 3), (0, 0))
    if fault == "a constant block":
        x[:, :2, :2] = 0
    else:
        x = torch.cat([f.expand(-1, 1, 3), torch.randn(300, 3, 3) + f], 1)
    result = fit(GMLM((4, 3), (1, 1)), x, f)
    assert result.converged
    assert result.shrinkage > 0
    with pytest.raises(InputError, match="Set shrinkage above zero"):
        fit(GMLM((4, 3), (1, 1)), x, f, shrinkage=0)


def in_other_units(x):
    rows, columns = torch.tensor([1, 100, 1, 1e-3, 1, 1]), torch.tensor([1, 1, 1e6, 1, 0.1])
    return x * rows.outer(columns).double()


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ({}, {}),
        ({}, {"shrinkage": 0.4}),
        ({"intercept": False}, {}),
        ({"beta_manifolds": mf.FixedRank(1), "omega_manifolds": mf.Band(1)}, {}),
        ({"terms": (2, None)}, {}),
    ],
    ids=str,
)
@pytest.mark.parametrize("has_constants", [False, True])
def test_the_unit_of_a_level_does_not_matter(arguments, options, has_constants):
    x, f, _ = sample(25, (6, 5), (0.3, 0.7), signal=4)
    if has_constants:
        x[:, 0], x[:, 2, 3] = 0, 0
    plain, scaled = (GMLM((6, 5), (1, 1), **arguments).double() for _ in range(2))
    first, second = fit(plain, x, f, **options), fit(scaled, in_other_units(x), f, **options)
    assert 0 < first.shrinkage == pytest.approx(second.shrinkage)
    assert second.history[-1] == pytest.approx(second.log_likelihood)
    assert_close(scaled(in_other_units(x)), plain(x), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    "arguments",
    [
        {"omega_manifolds": [mf.PositiveDefinite(), mf.ARPrecision()]},
        {"beta_manifolds": [mf.Sphere(), mf.Euclidean()]},
    ],
    ids=str,
)
def test_nor_does_it_beside_a_manifold_that_has_units(arguments):
    x, f, _ = sample(25, (6, 5), (0.3, 0.7), signal=4)
    other = x * torch.tensor([1, 10, 1, 1, 1, 1])[:, None]
    plain, scaled = (GMLM((6, 5), (1, 1), **arguments).double() for _ in range(2))
    assert fit(plain, x, f).shrinkage == pytest.approx(fit(scaled, other, f).shrinkage)
    assert subspace_distance(scaled(other).flatten(), plain(x).flatten()) < 2e-3


def test_nor_does_it_for_the_starting_values():
    x, f, _ = sample(25, (6, 5), (0.3, 0.7), signal=4)
    plain, scaled = (GMLM((6, 5), (1, 1)).initialize(z, f) for z in (x, in_other_units(x)))
    assert_close(scaled(in_other_units(x)), plain(x), atol=1e-3, rtol=1e-3)


def test_a_positive_definite_matrix_in_any_units_is_its_own_projection():
    units = torch.tensor([1e-6, 1, 1e3])
    member = (torch.eye(3) + 1) * units.outer(units)
    projected = mf.PositiveDefinite().project(torch.stack([member, -member]))
    assert torch.equal(projected[0], member)
    assert mf.PositiveDefinite().contains(projected[1])
