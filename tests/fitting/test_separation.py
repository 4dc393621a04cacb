import pytest
import torch

from torch_gmlm import GMLM, ConvergenceWarning, bases, fit, penalties

pytestmark = pytest.mark.filterwarnings("error")

N = 200


def sample(kind, shape=(2, 3)):
    """Coin flips, but for site [0, 1] and its neighbours."""
    generator = torch.Generator().manual_seed(0)
    x, y = torch.rand(N, *shape, generator=generator).round(), torch.arange(N) % 2
    match kind:
        case "two classes":
            x[:, 0, 1] = y
        case "one of three classes":
            y = torch.arange(N) % 3
            x[y == 2, 0, 1] = 0
            return x, bases.Indicators((1, 2))(y)
        case "a threshold":
            y = 1e3 * torch.randn(N, generator=generator)
            x[:, 0, 1] = y > 300
        case "a sum of sites":
            y = x[:, 0, :3].sum(1) > 1
        case "a steep slope":
            y = torch.randn(N, generator=generator)
            x[:, 0, 1] = torch.bernoulli((4 * y).sigmoid(), generator=generator)
        case "two exceptions":
            x[:, 0, 1] = torch.cat([1 - y[:2], y[2:]])
    return x, y.float().view(-1, 1, 1)


def fitted(x, f, *arguments, **keywords):
    model = GMLM(x.shape[1:], f.shape[1:], "ising")
    return fit(model, x, f, *arguments, **keywords), model


@pytest.mark.parametrize(
    ("kind", "shape", "method"),
    [
        *(("two classes", (2, 3), method) for method in ("auto", "pseudo", "paper")),
        ("two classes", (3, 4), "auto"),
        ("two classes", (5, 5), "auto"),
        ("one of three classes", (2, 3), "auto"),
        ("a threshold", (2, 3), "auto"),
        ("a sum of sites", (2, 3), "auto"),
    ],
)
def test_separation_is_named_and_is_not_convergence(kind, shape, method):
    with pytest.warns(ConvergenceWarning, match=r"separated at site.*\[0, 1\].*Ridge"):
        result, model = fitted(*sample(kind, shape), method)
    assert not result.converged
    assert model.reduction_matrix().isfinite().all()


@pytest.mark.parametrize("kind", ["a steep slope", "two exceptions"])
def test_a_strong_effect_with_exceptions_is_no_separation(kind):
    assert fitted(*sample(kind))[0].converged


def test_the_advice_gives_a_finite_slope_at_the_right_site():
    result, model = fitted(*sample("two classes"), penalty=penalties.Ridge(1 / N))
    slope = model.reduction_matrix().abs()
    assert result.converged
    assert slope.argmax() == 1
    assert slope.max() < 10


def test_the_separated_group_is_named():
    (x, f), (plain, _) = sample("two classes"), sample("nothing")
    with pytest.warns(ConvergenceWarning, match="^group 1: the data are separated"):
        assert not fit(
            GMLM((2, 3), (1, 1), "ising", groups=2), torch.stack([plain, x], 1), f
        ).converged
