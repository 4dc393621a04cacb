import numpy as np
import pytest
import scipy.linalg
import torch
from torch.testing import assert_close

from tests.oracles import dense, positive_definite, randomised
from torch_gmlm import GMLM, ConvergenceWarning, fit, subspace_distance
from torch_gmlm import manifolds as mf
from torch_gmlm.studies.baselines import numpy_flip_flop
from torch_gmlm.studies.settings import SETTINGS

pytestmark = pytest.mark.filterwarnings("ignore::torch_gmlm.ManifoldWarning")


def sample(name, n):
    x, y = SETTINGS[name].draw(n, torch.Generator().manual_seed(1))
    return x, SETTINGS[name].basis(y)


@pytest.mark.parametrize("rank", [3, 2])
def test_order_one_is_principal_fitted_components(rank):
    """Cook and Forzani (2008): generalised eigenvectors of fitted and residual covariance."""
    f = torch.randn(80, 3).double()
    x = f @ torch.randn(3, 6).double() + torch.randn(80, 6).double() @ positive_definite(6) + 7
    model = GMLM(6, 3, beta_manifolds=mf.FixedRank(rank)).double()
    fit(model, x, f)
    x, f = (x - x.mean(0)).numpy(), (f - f.mean(0)).numpy()
    slope = np.linalg.lstsq(f, x)[0]
    residuals = x - f @ slope
    axes = scipy.linalg.eigh(slope.T @ f.T @ f @ slope, residuals.T @ residuals)[1][:, -rank:]
    slope = slope @ axes @ axes.T @ residuals.T @ residuals
    omega = np.linalg.inv((x - f @ slope).T @ (x - f @ slope) / 80)
    assert_close(model.omegas[0].detach().numpy(), omega, atol=1e-8, rtol=0)
    assert_close(model.betas[0].detach().numpy(), omega @ slope.T, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"beta_manifolds": mf.FixedRank(1)},
        {"beta_manifolds": [mf.Stiefel(), mf.Sphere(), mf.Euclidean()]},
        {"omega_manifolds": mf.Band(1)},
        {"omega_manifolds": [mf.AutoRegressive(), mf.ScaledIdentity(), mf.ARPrecision(2)]},
        {
            "beta_manifolds": [mf.Euclidean(), mf.Stiefel(), mf.Stiefel()],
            "omega_manifolds": mf.Band(1),
        },
        {"intercept": False, "center_f": False},
        {"center_f": False},
    ],
    ids=str,
)
def test_the_likelihood_never_falls_and_ends_at_a_stationary_point(keywords):
    x, f = sample("1b", 150)
    model = GMLM((2, 3, 5), (2, 2, 2), **keywords).double()
    result = fit(model, x, f)
    assert result.converged
    assert result.shrinkage == 0
    assert np.diff(result.history).min() > -1e-10
    assert result.history[-1] == pytest.approx(model.log_prob(x, f).mean().item(), abs=1e-9)
    model.loss(x, f).backward()
    chosen = [*model.spec.beta_manifolds, *model.spec.omega_manifolds]
    for factor, manifold in zip([*model.betas, *model.omegas], chosen, strict=True):
        assert manifold.contains(factor.detach())
        if not isinstance(manifold, mf.AutoRegressive):  # whose maximum may be at its margin
            assert manifold.project_tangent(factor.detach(), factor.grad).norm() < 5e-3
    assert model.intercept is None or model.intercept.grad.norm() < 1e-9


@pytest.mark.parametrize("spread", [1, 30])
def test_the_papers_method_equals_a_plain_flip_flop(spread):
    """A spread of 30 sets off the regularisation."""
    f = torch.randn(60, 2, 2).double()
    x = torch.randn(60, 4, 3).double() * torch.tensor([1, 1, spread]) + f[:, :1, :1]
    model = GMLM((4, 3), (2, 2)).double()
    fit(model, x, f, "paper", tolerance=1e-22, max_iterations=2000)
    betas, omegas = numpy_flip_flop(x.numpy(), f.numpy(), 500)
    assert_close(dense(model.betas).numpy(), np.kron(*betas), atol=1e-7, rtol=0)
    assert_close(dense(model.omegas).numpy(), np.kron(*omegas), atol=1e-7, rtol=0)


@pytest.mark.filterwarnings("ignore::torch_gmlm.ConvergenceWarning")
@pytest.mark.parametrize("walks", [False, True], ids=["no leading axis", "a leading axis"])
def test_long_modes_whose_eigenvalues_are_iterated_equal_it_too(walks):
    f, noise = torch.randn(30, 1, 1).double(), torch.randn(30, 70, 50).double()
    x = f + (noise.cumsum(1) if walks else noise)
    model = GMLM((70, 50), (1, 1)).double()
    result = fit(model, x, f, "paper", tolerance=0, max_iterations=8)
    betas, omegas = numpy_flip_flop(x.numpy(), f.numpy(), 8)
    assert subspace_distance(dense(model.betas), np.kron(*betas)) < 1e-9
    for found, expected in zip(model.omegas, omegas, strict=True):
        assert subspace_distance(found.flatten(), expected.ravel()) < 1e-9
    assert result.log_likelihood == pytest.approx(-model.loss(x, f).item())


@pytest.mark.parametrize(
    ("name", "bound"), [("1a", 0.15), ("1b", 0.08), ("1c", 0.12), ("1d", 0.08)]
)
def test_the_reduction_is_recovered_and_beats_the_papers_likelihood(name, bound):
    x, f = sample(name, 750)
    model = SETTINGS[name].new_model()
    paper = fit(model, x, f, "paper")
    assert fit(model, x, f).log_likelihood > paper.log_likelihood
    assert subspace_distance(model.reduction_matrix(), dense(SETTINGS[name].betas)) < bound


def test_few_samples_are_shrunk_and_an_unfinished_fit_says_so():
    truth = randomised(GMLM((12, 9), (1, 1)))
    f = torch.randn(4, 1, 1)
    model, x = GMLM((12, 9), (1, 1)), truth.sample(f)
    assert 0 < fit(model, x, f).shrinkage <= 1
    assert model.log_prob(x, f).isfinite().all()
    with pytest.warns(ConvergenceWarning, match="not converged in 2"):
        assert not fit(model, x, f, max_iterations=2).converged


def test_full_size_eeg(real_data):
    data = np.load(real_data / "eeg/eeg_20x256x64.npz")
    model = GMLM((256, 64), (1, 1))
    assert fit(model, data["x"], data["y"]).converged
    reduction = model(data["x"]).flatten()
    assert reduction[data["y"] == 1].min() > reduction[data["y"] == 0].max()
