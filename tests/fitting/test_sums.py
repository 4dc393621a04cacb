import pytest
import torch
from torch.testing import assert_close

from tests.oracles import dense, randomised
from torch_gmlm import GMLM, fit, subspace_distance


@pytest.mark.parametrize("family", ["normal", "ising"])
def test_two_terms_recover_what_one_cannot(family):
    truth = randomised(GMLM((3, 3), (1, 1), family, terms=2).double(), 0.5).requires_grad_(False)
    for beta in truth.betas:
        beta.copy_(torch.linalg.qr(torch.randn(3, 2)).Q.T.unsqueeze(-1) * 1.2)
    f = torch.randn(4000, 1, 1).double()
    x = truth.sample(f)
    one, two = truth.like(terms=None), truth.like()
    likelihoods = [fit(model, x, f).log_likelihood for model in (one, two)]
    assert likelihoods[0] < truth.log_prob(x, f).mean() < likelihoods[1]
    assert subspace_distance(two.reduction_matrix(), truth.reduction_matrix()) < 0.1
    assert subspace_distance(one.reduction_matrix(), truth.reduction_matrix()) > 0.5


def precision(x, f, **options):
    model = GMLM((2, 3), (1, 1), terms=(None, 2)).double()
    assert fit(model, x, f, restarts=0, tolerance=1e-5, **options).converged
    return sum(dense(term) for term in zip(*model.omegas, strict=True)).detach()


@pytest.fixture
def far_from_one_term():
    truth = GMLM((2, 3), (1, 1), terms=(None, 2)).double().requires_grad_(False)
    for omega in truth.omegas:
        levels = torch.arange(omega.shape[-1])
        omega.copy_(torch.tensor([0.8, -0.8]).view(2, 1, 1) ** (levels[:, None] - levels).abs())
    f = torch.randn(100, 1, 1).double()
    return truth.sample(f), f


def test_a_sum_in_omega_leaves_the_exact_fit_gradually(far_from_one_term):
    exact, *shrunk = (precision(*far_from_one_term, shrinkage=w) for w in (0, 1e-5, 1e-2, 1))
    slight, some, full = ((omega - exact).norm() / exact.norm() for omega in shrunk)
    assert slight < 0.005 < some < full / 3


@pytest.mark.parametrize("penalty", [None, lambda model: 0 * model.betas[0].sum()])
def test_full_shrinkage_leaves_a_sum_diagonal_in_any_units(far_from_one_term, penalty):
    x, f = far_from_one_term
    units = torch.tensor([1, 30.0]).outer(torch.tensor([0.1, 1, 5])).double()
    plain = precision(x, f, shrinkage=1)
    scaled = precision(x * units, f, shrinkage=1, penalty=penalty)
    restored = scaled * units.flatten().outer(units.flatten())
    assert_close(restored, plain.diagonal().diag(), atol=0.03, rtol=0.01)


def test_a_sum_is_shrunk_for_as_long_as_one_term_is(far_from_one_term):
    x, f = (values[:14] for values in far_from_one_term)
    one, two = (GMLM((2, 3), (1, 1), terms=(None, terms)).double() for terms in (None, 2))
    assert fit(two, x, f, tolerance=1e-4).shrinkage == fit(one, x, f).shrinkage > 0
