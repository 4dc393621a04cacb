import pytest
import torch
from torch.distributions import MultivariateNormal
from torch.testing import assert_close

from tests.oracles import dense, randomised
from torch_gmlm import GMLM, InputError, manifolds


def dense_normal(model, f):
    terms = model.spec.terms[0]
    betas, omegas = (
        sum(dense([m[t] for m in factors]) for t in range(terms)) if terms else dense(factors)
        for factors in (model.betas, model.omegas)
    )
    drive = model.intercept.detach().flatten() + (f - model.f_mean).flatten(1) @ betas.T
    return MultivariateNormal(
        model.x_mean.flatten() + drive @ omegas.inverse(), precision_matrix=omegas
    )


@pytest.mark.parametrize(
    ("shape", "reduced", "terms"),
    [
        ((4,), (2,), None),
        ((2, 3, 5), (2, 1, 3), None),
        ((7, 3, 5), (2, 2, 2), None),
        ((2, 3), (2, 2), 3),
    ],
)
def test_log_prob_and_mean_equal_the_dense_normal(shape, reduced, terms):
    model = randomised(GMLM(shape, reduced, terms=terms).double())
    model.x_mean.normal_()
    model.f_mean.normal_()
    x, f = torch.randn(6, *shape).double(), torch.randn(6, *reduced).double()
    expected = dense_normal(model, f)
    assert_close(model.log_prob(x, f), expected.log_prob(x.flatten(1)))
    assert_close(model.loss(x, f), -expected.log_prob(x.flatten(1)).mean())
    assert_close(model.conditional_mean(f).flatten(1), expected.mean)


def test_samples_have_the_dense_moments():
    model, f = randomised(GMLM((2, 3), (1, 2)).double()), torch.ones(200_000, 1, 2).double()
    samples, expected = model.sample(f).flatten(1), dense_normal(model, f[:1])
    assert_close(samples.mean(0), expected.mean[0], atol=0.02, rtol=0)
    assert_close(samples.T.cov(), expected.covariance_matrix[0], atol=0.03, rtol=0)


@pytest.mark.parametrize("manifold", [manifolds.Band(1), manifolds.Symmetric()])
def test_a_projected_omega_is_positive_definite(manifold):
    model = GMLM((6,), (1,), omega_manifolds=manifold).double()
    with torch.no_grad():
        model.omegas[0].copy_(torch.ones(6, 6) - 0.1 * torch.eye(6))
    with pytest.raises(InputError, match=r"omegas\[0\] is not positive definite"):
        model.loss(torch.zeros(1, 6), torch.zeros(1, 1))
    omega = model.project_().omegas[0]
    assert manifold.contains(omega)
    assert torch.linalg.eigvalsh(omega)[0] > 0
