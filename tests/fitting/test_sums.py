import pytest
import torch

from tests.oracles import randomised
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
