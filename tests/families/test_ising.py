import functools

import pytest
import torch
from torch.testing import assert_close

from tests.oracles import (
    binary_states,
    dense,
    enumerated_moments,
    ising_log_weights,
    randomised,
    state_numbers,
)
from torch_gmlm import GMLM


def ising(shape=(2, 3), reduced=(2, 2), **keywords):
    return randomised(GMLM(shape, reduced, "ising", **keywords).double())


def gradient_theorem(model, x, f):
    """The paper's gradients of the log-likelihood, for order 2 and x_mean = 0, index by index."""
    (beta_0, beta_1), (omega_0, omega_1) = (
        [m.detach() for m in ms] for ms in (model.betas, model.omegas)
    )
    fields = model.intercept.detach() + beta_0 @ f @ beta_1.T
    moments = [enumerated_moments(field, torch.kron(omega_0, omega_1)) for field in fields]
    residuals = x - torch.stack([first for first, _ in moments]).reshape(x.shape)
    excess = torch.einsum("nab,ncd->abcd", x, x) - sum(s for _, s in moments).reshape(2, 3, 2, 3)
    gradients = {
        "intercept": residuals.sum(0),
        "betas.0": torch.einsum("nab,nij,bj->ai", residuals, f, beta_1),
        "betas.1": torch.einsum("nab,nij,ai->bj", residuals, f, beta_0),
        "omegas.0": torch.einsum("abcd,bd->ac", excess, omega_1),
        "omegas.1": torch.einsum("abcd,ac->bd", excess, omega_0),
    }
    return {name: gradient / len(x) for name, gradient in gradients.items()}


@pytest.mark.parametrize(
    ("method", "copies", "tolerance"), [("exact", 1, 1e-12), ("gibbs", 20_000, 0.01)]
)
def test_autograd_gives_the_papers_gradient(method, copies, tolerance):
    model = ising()
    x, f = torch.rand(5, 2, 3).round().double(), torch.randn(5, 2, 2).double()
    model.loss(x.repeat(copies, 1, 1), f.repeat(copies, 1, 1), method=method, sweeps=30).backward()
    found = {name: -parameter.grad for name, parameter in model.named_parameters()}
    assert_close(found, gradient_theorem(model, x, f), atol=tolerance, rtol=0)


BAND = (torch.arange(6)[:, None] - torch.arange(6)).abs() <= 2


@pytest.mark.parametrize(
    ("keywords", "mask"),
    [
        ({}, 1),
        ({"intercept": False, "center_f": False}, 1),
        ({"self_interaction": False}, 1 - torch.eye(6)),
        ({"interaction_mask": BAND}, BAND),
    ],
)
def test_log_prob_follows_the_stated_density(keywords, mask):
    model, states, f = ising(**keywords), binary_states(6), torch.randn(1, 2, 2).double()
    model.x_mean.uniform_()
    drive = dense(model.betas) @ f.flatten()
    centred = states
    if model.intercept is not None:
        centred, drive = states - model.x_mean.flatten(), drive + model.intercept.flatten()
    energies = centred @ drive + (centred @ (dense(model.omegas) * mask) * centred).sum(1)
    assert_close(model.log_prob(states.view(-1, 2, 3), f.expand(64, 2, 2)), energies.log_softmax(0))


def test_exact_samples_and_means_follow_the_enumerated_distribution():
    model, f = ising((5,), (1,), intercept=False), torch.ones(100_000, 1).double()
    field, coupling = model.betas[0].detach()[:, 0], model.omegas[0].detach()
    shares = torch.bincount(state_numbers(model.sample(f)), minlength=32).double() / len(f)
    assert_close(shares, ising_log_weights(field, coupling).softmax(0), atol=0.005, rtol=0)
    assert_close(model.conditional_mean(f[:1])[0], enumerated_moments(field, coupling)[0])


def test_pseudo_likelihood_is_the_sum_of_each_sites_conditional():
    model, x, f = ising(), torch.rand(4, 2, 3).round().double(), torch.randn(4, 2, 2).double()
    expected = 0
    for flip in torch.eye(6).view(6, 2, 3):
        own, other = model.log_prob(x, f), model.log_prob((x - flip).abs(), f)
        expected -= (own - torch.logaddexp(own, other)).mean()
    assert_close(model.loss(x, f, method="pseudo"), expected)


def test_the_callers_chains_advance_in_place():
    model, x, f = ising((5, 5)), torch.zeros(50, 5, 5), torch.randn(50, 2, 2)
    state = torch.zeros(50, 5, 5, dtype=torch.bool)
    model.loss(x, f, state=state).backward()
    assert state.any()
    assert not x.any()
    assert_close(model.intercept.grad, state.double().mean(0))


@pytest.mark.parametrize("keywords", [{"terms": 2}, {"groups": 2, "self_interaction": False}])
def test_a_large_models_gibbs_gradient_is_that_of_the_dense_energies(keywords):
    model = randomised(GMLM((5, 6, 7), (5, 2, 3), "ising", **keywords).double(), 0.2)
    model.x_mean.uniform_(0, 0.1)
    model.intercept.detach().sub_(4)
    x = (torch.rand(9, *model.x_mean.shape) < 0.03).double()
    f, drawn = torch.randn(9, 5, 2, 3).double(), x.clone()
    loss = model.loss(x, f, state=drawn, sweeps=1)

    def matrix(factors):
        parts = zip(*factors, strict=True)
        products = [functools.reduce(torch.kron, [m.contiguous() for m in part]) for part in parts]
        return sum(products) if "terms" in keywords else torch.block_diag(*products)

    omega = matrix([(m + m.mT) / 2 for m in model.omegas])
    omega = omega if "terms" in keywords else omega - omega.diagonal().diag()
    drive = f.flatten(1).repeat(1, keywords.get("groups", 1)) @ matrix(model.betas).T
    energies = [
        (d * (model.intercept.flatten() + drive + d @ omega)).sum(1).mean()
        for d in ((states - model.x_mean).flatten(1) for states in (drawn, x))
    ]
    parameters = list(model.parameters())
    assert_close(*(torch.autograd.grad(v, parameters) for v in (loss, energies[0] - energies[1])))
