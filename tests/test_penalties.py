import pytest
import torch
from torch.testing import assert_close

from tests.oracles import dense, randomised
from torch_gmlm import GMLM, InputError, fit
from torch_gmlm.penalties import GroupLasso, Ridge, Smoothness


@pytest.mark.parametrize("terms", [None, 3])
def test_penalties_are_of_b_itself_and_rescaling_cannot_escape_them(terms):
    model = randomised(GMLM((5, 4), (2, 3), "ising", terms=terms).double())
    b = model.reduction_matrix().detach().view(5, 4, 6)
    penalty = Ridge(2.0) + Smoothness(3.0, mode=1) + Smoothness(5.0, order=2)
    bends = b.diff(2, dim=0).square().sum() + b.diff(2, dim=1).square().sum()
    expected = 2 * b.square().sum() + 3 * b.diff(dim=1).square().sum() + 5 * bends
    assert_close(penalty(model), expected)
    model.betas[0].detach().mul_(100)
    model.betas[1].detach().div_(100)
    assert_close(penalty(model), expected)


@pytest.mark.parametrize("family", ["normal", "ising"])
def test_smoothness_helps_where_b_is_smooth(family):
    truth = GMLM((8, 2), (1, 1), family).double().requires_grad_(False)
    truth.betas[0].copy_(torch.linspace(0.3, 0.5, 8)[:, None])
    truth.betas[1].fill_(1)
    truth.omegas[0].mul_(1 if family == "normal" else 0.1)
    f = torch.randn(100, 1, 1).double()
    x, errors = truth.sample(f), []
    for penalty in (None, Smoothness(3.0, mode=0)):
        model = truth.like()
        assert fit(model, x, f, penalty=penalty).converged
        errors.append(model.reduction_matrix().dist(truth.reduction_matrix()))
    assert errors[1] < 0.7 * errors[0]


def test_bad_arguments():
    with pytest.raises(InputError, match="zero or positive"):
        Ridge(-1)
    with pytest.raises(InputError, match="modes are 0 to 1"):
        Smoothness(1, mode=2)(GMLM((3, 3), (1, 1)))


@pytest.mark.parametrize("mask", [None, torch.ones(12, 12).tril(4).triu(-4)])
@pytest.mark.parametrize("basis_size", [None, 5])
def test_penalties_see_the_core_and_the_pair_terms(basis_size, mask):
    arguments = {"basis_size": basis_size, "pair_terms": 2, "interaction_mask": mask}
    model = randomised(GMLM((4, 3), (2, 1), "ising", **arguments).double())
    core = model.core.flatten(1) if basis_size else torch.eye(2).double()
    products = torch.stack([dense(term) for term in zip(*model.pairs.factors, strict=True)])
    pairs = torch.einsum("tij,tq,mq->ijm", products, model.pairs.core.flatten(1), core)
    kept = (1 - torch.eye(12)) * (1 if mask is None else mask)
    pairs = (pairs + pairs.transpose(0, 1)) / 2 * kept[..., None]
    whole = torch.cat([dense(model.betas) @ core.T, pairs.flatten(1)], 1).view(4, 3, -1)
    assert_close(Ridge(1)(model), whole.square().sum())
    assert_close(Smoothness(1, mode=1)(model), whole.diff(dim=1).square().sum())
    whole[..., len(core) :] *= 12**0.5
    assert_close(GroupLasso(1, 0)(model), whole.flatten(1).norm(dim=1).sum())
