import numpy as np
import pytest
import torch
from torch.testing import assert_close

from torch_gmlm import GMLM, InputError, bases, fit, subspace_distance

FAMILIES = ["normal", "ising"]


def data(family, *shape, n=200):
    rng = np.random.default_rng(0)
    y = rng.normal(size=n)
    x = rng.normal(size=(n, *shape)) + np.multiply.outer(
        y, np.linspace(0.2, 1, shape[-1]) * np.ones(shape)
    )
    return (x > 0 if family == "ising" else x), y


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [(4,), (1, 4), (3, 1), (2, 1, 3), (2, 4)])
def test_any_shape_with_a_constant_feature(family, shape, method):
    x, y = data(family, *shape)
    x.reshape(200, -1)[:, 0].fill(1)
    model = GMLM(shape, (1,) * len(shape), family)
    assert fit(model, x, y, method).converged
    assert abs(np.corrcoef(model(x).detach().flatten(), y)[0, 1]) > 0.2


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_scale_of_x_and_f_does_not_matter(family, scale):
    x, y = data(family, 2, 3)
    f = bases.Polynomial((2, 2))(y)
    plain, scaled = GMLM((2, 3), (2, 2), family), GMLM((2, 3), (2, 2), family)
    fit(plain, x, f)
    assert fit(scaled, x * scale if family == "normal" else x, f / scale).converged
    assert subspace_distance(plain.reduction_matrix(), scaled.reduction_matrix()) < 2e-3


@pytest.mark.parametrize("family", FAMILIES)
def test_each_group_gets_its_own_fit(family):
    x, y = data(family, 2, 2, 3)
    model, single = GMLM((2, 3), (1, 1), family, groups=2), GMLM((2, 3), (1, 1), family)
    with torch.no_grad():
        result = fit(model, x, y)
    fit(single, x[:, 1], y)
    assert_close(model.group(1)(x[:, 1]), single(x[:, 1]), atol=2e-3, rtol=0)
    assert result.log_likelihood == pytest.approx(model.log_prob(x, y).mean().item(), abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_bad_input_leaves_the_model_alone(family):
    x, y = data(family, 2, 3)
    model = GMLM((2, 3), (1, 1), family)
    for arguments, message in [
        ((x, np.full(200, 0.1)), "constant response"),
        ((x, np.zeros(200)), "constant response"),
        ((x[:1], y[:1]), "too few samples"),
        ((x[:2], y[:2]), "too few samples"),
        ((x, y[:-1]), "x has 200 and f has 199"),
        ((x, np.where(np.arange(200) == 7, np.inf, y)), r"f\[7, 0, 0\] is infinite"),
        ((x, y, "newton"), "'auto', 'paper'"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(model, *arguments)
    assert_close(model.state_dict(), GMLM((2, 3), (1, 1), family).state_dict())


def test_a_singular_covariance_without_shrinkage_is_explained():
    x, y = data("normal", 4)
    x[:, 1] = x[:, 0]
    with pytest.raises(InputError, match=r"mode 0 is singular.*shrinkage"):
        fit(GMLM(4, 1), x, y, shrinkage=0)


@pytest.mark.parametrize("family", FAMILIES)
def test_directions_that_f_does_not_reach_are_named(family):
    x, y = data(family, 2, 3)
    for f in (bases.Polynomial((1, 2))(y), np.c_[y, -2 * y][:, None]):
        with pytest.warns(UserWarning, match=r"\(1, 2\).* 1 of the 2 directions of mode 1"):
            fit(GMLM((2, 3), (1, 2), family), x, f)


@pytest.mark.filterwarnings("error")
def test_a_basis_that_fills_its_shape_gives_no_warning():
    x, y = data("normal", 2, 3)
    fit(GMLM((2, 3), (2, 2)), x, bases.Polynomial((2, 2))(y * 1e4))
    fit(GMLM((2, 3), (1, 2), intercept=False, center_f=False), x, bases.Polynomial((1, 2))(y))
    fit(GMLM((2, 3), (1, 1), intercept=False), x, 0 * y)
