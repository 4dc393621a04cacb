"""Pair terms, against dense matrices and enumeration."""

import pytest
import torch
from torch.testing import assert_close

from tests.oracles import binary_states, dense, ising_log_weights, randomised, state_numbers
from torch_gmlm import GMLM, InputError, Trainer, fit, inference
from torch_gmlm.manifolds import Euclidean, Toeplitz

SETS = [Euclidean(), Toeplitz(), Toeplitz(symmetric=True)]


def paired(shape, **arguments):
    model = GMLM(shape, (2, 1, 1), "ising", pair_terms=3, pair_manifolds=SETS, **arguments)
    return randomised(model.double())


def matrices(model):
    """One for each entry of f, by kron."""
    terms = [torch.kron(a, torch.kron(b, c)) for a, b, c in zip(*model.pairs.factors, strict=True)]
    mixed = torch.tensordot(model.pairs.core.flatten(1).T, torch.stack(terms), 1)
    return mixed * (1 - torch.eye(mixed.shape[-1]))


def log_probabilities(model, f):
    field = dense(model.betas) @ f.flatten()
    coupling = dense(model.omegas) + torch.tensordot(f.flatten(), matrices(model), 1)
    return ising_log_weights(field, coupling).log_softmax(0)


@pytest.mark.parametrize("share", [0.08, 0.5], ids=["sparse", "dense"])
def test_the_reduction_and_its_gradient_match_dense_matrices(share):
    model, x = paired((3, 4, 5)), (torch.rand(9, 3, 4, 5) < share).double()
    x[4] = 0
    flat, weights = x.flatten(1), torch.randn(9, 2).double()
    forms = torch.einsum("ni,mij,nj->nm", flat, matrices(model), flat)
    assert_close(model(x).flatten(1), flat @ dense(model.betas) + forms)
    parameters = [*model.pairs.factors, model.pairs.core]
    found, expected = (
        torch.autograd.grad((each * weights).sum(), parameters)
        for each in (model.quadratic_forms(x), forms)
    )
    for manifold, one, other in zip([*SETS, Euclidean()], found, expected, strict=True):
        assert_close(manifold.project(one), manifold.project(other))


def test_the_distribution_matches_enumeration():
    model, f = paired((2, 2, 2), intercept=False), torch.randn(3, 2, 1, 1).double()
    exact = torch.stack([log_probabilities(model, each) for each in f]).detach()
    x = model.sample(f)
    assert_close(model.log_prob(x, f), exact[range(3), state_numbers(x)])
    assert_close(model.log_prob_table(x, f), exact.T[state_numbers(x)])
    assert_close(model.conditional_mean(f).flatten(1), exact.exp() @ binary_states(8))
    flipped = (x.flatten(1)[:, None] - torch.eye(8)).abs().flatten(0, 1)
    against = exact.gather(1, state_numbers(flipped).view(3, 8)) - model.log_prob(x, f)[:, None]
    assert_close(model.loss(x, f, method="pseudo"), against.exp().log1p().sum(1).mean())


def test_the_gibbs_gradient_estimates_the_exact_one():
    model, f = paired((2, 2, 2)), torch.randn(2, 2, 1, 1).double().repeat(3000, 1, 1, 1)
    x = (torch.rand(6000, 2, 2, 2) < 0.5).double()
    exact, drawn = (
        torch.autograd.grad(model.loss(x, f, method=method, sweeps=20), model.pairs.core)[0]
        for method in ("exact", "gibbs")
    )
    assert (exact - drawn).norm() < 0.1 * exact.norm()


def test_the_trainer_learns_a_response_that_only_pairs_reveal():
    y = torch.arange(512) % 2
    x = torch.rand(512, 1, 4) < 0.5
    x[:, 0, 1], x[:, 0, 3] = x[:, 0, 0] ^ y.bool(), x[:, 0, 2] ^ y.bool()
    f = y.float().view(-1, 1, 1)
    model = GMLM((1, 4), (1, 1), "ising", pair_terms=2).initialize(x, f)
    Trainer(model, [(x, f)], steps=150, learning_rate=0.03, progress=False).run()
    assert (model.log_prob_table(x, f[:2]).argmax(1) == y).float().mean() > 0.95


def test_the_reduction_is_its_linear_part_plus_the_quadratic_forms():
    model, x = paired((2, 2, 2)), (torch.rand(9, 2, 2, 2) < 0.5).double()
    model.x_mean.fill_(0.3)
    linear = (x - model.x_mean).flatten(1) @ model.reduction_matrix()
    assert_close(model(x).flatten(1), linear + model.quadratic_forms(x))


@pytest.mark.parametrize("method", ["auto", "pseudo", "gibbs"])
def test_fit_recovers_couplings_that_depend_on_the_response(method):
    truth = randomised(GMLM((2, 2), (1, 1), "ising", pair_terms=1).double(), 0.8)
    f = (torch.arange(4000) % 2 * 2.0 - 1).view(-1, 1, 1)
    x, model = truth.sample(f), truth.like()
    assert fit(model, x, f, method, restarts=0).converged
    found, expected = (m.whole_slope().couplings for m in (model, truth))
    assert (found - expected).norm() < 0.25 * expected.norm()


def test_fit_reports_a_response_that_pairs_predict_without_exception():
    y, x = torch.arange(200) % 2, torch.rand(200, 3) < 0.5
    x[:, 1] = x[:, 0] ^ y.bool()
    with pytest.warns(UserWarning, match="separated"):
        result = fit(GMLM(3, 1, "ising", pair_terms=1), x, y.float(), restarts=0, max_iterations=60)
    assert not result.converged


def test_it_saves_and_is_refused_where_it_has_no_theory(tmp_path):
    model, f = paired((2, 2, 2)), torch.randn(30, 2, 1, 1)
    x = model.sample(f)
    model.save(tmp_path / "model.pt")
    loaded = GMLM.load(tmp_path / "model.pt")
    assert torch.equal(loaded(x), model(x))
    assert loaded.spec.pair_manifolds == tuple(SETS)
    with pytest.raises(InputError, match="pair_terms"):
        inference.infer(model, x, f)
    with pytest.raises(InputError, match="needs the Ising family"):
        GMLM(3, 1, pair_terms=2)
