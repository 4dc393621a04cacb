import math

import pytest
import scipy.optimize
import torch
from torch.testing import assert_close

from tests.oracles import binary_states, dense, enumerated_moments, randomised
from torch_gmlm import GMLM, fit, manifolds, subspace_distance
from torch_gmlm.fitting.gradient_theorem import GradientTheorem
from torch_gmlm.ising import losses
from torch_gmlm.ising.enumeration import Enumeration, log_partition
from torch_gmlm.ising.partition import annealed_log_partition
from torch_gmlm.multilinear import KroneckerSum
from torch_gmlm.studies.settings import SETTINGS

VARIANTS = [
    {},
    {"center_f": False},
    {"intercept": False, "center_f": False},
    {"self_interaction": False},
    {"interaction_mask": torch.ones(6, 6).tril(2).triu(-2)},
]


def sample(name, n):
    x, y = SETTINGS[name].draw(n, torch.Generator().manual_seed(1))
    return x, SETTINGS[name].basis(y)


def test_the_default_reaches_the_maximum_that_scipy_finds():
    (x, f), states = sample("2b", 750), binary_states(6)

    def loss(values):
        values = torch.tensor(values, requires_grad=True)
        b0, b1, o0, o1 = values.split([4, 6, 4, 9])
        fields = f.flatten(1) @ torch.kron(b0.view(2, 2), b1.view(3, 2)).T
        coupling = torch.kron(*((m + m.T) / 2 for m in (o0.view(2, 2), o1.view(3, 3))))
        flat = x.flatten(1)
        every = fields @ states.T + (states @ coupling * states).sum(1)
        total = (every.logsumexp(1) - ((fields + flat @ coupling) * flat).sum(1)).mean()
        return total.item(), torch.autograd.grad(total, values)[0].numpy()

    best = min(
        scipy.optimize.minimize(loss, torch.randn(23).double(), jac=True).fun for _ in range(3)
    )
    model = SETTINGS["2b"].new_model()
    result, paper = fit(model, x, f), fit(model, x, f, "paper")
    assert result.converged
    assert result.log_likelihood == pytest.approx(-best, abs=1e-6)
    assert paper.converged
    assert result.log_likelihood - 0.005 < paper.log_likelihood < result.log_likelihood


def assert_equal_to_autograd(model, found, expected):
    assert found[0] == pytest.approx(expected.item())
    parts = torch.autograd.grad(expected, list(model.parameters()))
    assert_close(torch.from_numpy(found[1]), torch.cat([part.flatten() for part in parts]))


def model_and_sample(shape, keywords):
    model = randomised(GMLM(shape, (2, 1, 2), "ising", **keywords).double())
    model.x_mean.uniform_()
    f = torch.randn(4, 2, 1, 2).double()[[0, 3, 1, 1, 2, 0, 1, 3, 1]]
    return model, torch.rand(9, *shape).round().double(), f


SMALL = [((2, 1, 3), keywords) for keywords in [*VARIANTS, {"terms": (2, 3)}]]
# So large that products with Ω go mode by mode.
LARGE = [((5, 7, 4), keywords) for keywords in [{}, {"self_interaction": False, "terms": 2}]]


@pytest.mark.parametrize(
    ("shape", "keywords", "method"),
    [*((*case, "exact") for case in SMALL), *((*case, "pseudo") for case in SMALL + LARGE)],
)
def test_the_written_out_gradient_equals_autograd(shape, keywords, method):
    model, x, f = model_and_sample(shape, keywords)
    theorem = GradientTheorem(model, f)
    loss = {"exact": losses.Exact, "pseudo": losses.Pseudo}[method](x.flatten(1), theorem.design)
    assert_equal_to_autograd(model, theorem(loss), model.loss(x, f, method=method))


@pytest.mark.parametrize(("shape", "keywords"), SMALL + LARGE)
def test_the_contrast_equals_its_formula(shape, keywords, monkeypatch):
    monkeypatch.setattr(losses, "_BLOCK_ENTRIES", 1)
    monkeypatch.setattr(losses, "_LEAST_BLOCK_COLUMNS", 16)
    model, x, f = model_and_sample(shape, keywords)
    candidates = torch.cat([x[None], torch.rand(3, *x.shape).round()]).flatten(2)
    theorem = GradientTheorem(model, f)
    contrast = losses.Contrast(candidates[0], theorem.design, candidates[1:])
    theorem(contrast)
    before = model.distribution(f).energy(candidates[:, :, None]).detach()
    for parameter in model.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    change = model.distribution(f).energy(candidates[:, :, None]) - before
    expected = (change.logsumexp(0) - change[0] + 0.15 * change.var(0)).mean() * 4 / 3
    assert_equal_to_autograd(model, theorem(contrast), expected)


def test_the_thinned_contrast_has_the_gradient_of_all_draws_and_of_its_own_value():
    model, x, f = model_and_sample((2, 1, 3), {})
    theorem, draws = GradientTheorem(model, f), torch.rand(7, 9, 6).round().double()
    thinned = losses.ThinnedContrast(x.flatten(1), theorem.design, draws, 2)
    energy = model.distribution(f).energy
    expected = energy(draws[:, :, None]).mean() - energy(x.view(9, 1, 6)).mean()
    assert_equal_to_autograd(model, (expected.item(), theorem(thinned)[1]), expected)

    def at(point):
        torch.nn.utils.vector_to_parameters(torch.tensor(point), model.parameters())
        return theorem(thinned)

    moved = torch.nn.utils.parameters_to_vector(model.parameters()).detach().numpy() + 0.1
    numerical = scipy.optimize.approx_fprime(moved, lambda point: at(point)[0])
    assert at(moved)[1] == pytest.approx(numerical, abs=1e-5)


@pytest.mark.parametrize(("of_field", "of_coupling"), [(1, 1), (1, 500), (500, 1), (500, 500)])
def test_exact_sums_hold_at_any_strength(of_field, of_coupling):
    fields, coupling = of_field * torch.randn(4, 7).double(), torch.randn(7, 7).double()
    coupling, states = of_coupling * (coupling + coupling.T), binary_states(7)
    weights = torch.rand(4).double()
    energies = fields @ states.T + (states @ coupling * states).sum(1)
    chances = energies.softmax(1)
    inputs = fields[:, None], coupling[None]
    log_sums, first, second = Enumeration(7, fields.device).moments(*inputs, weights)
    assert_close(log_sums[:, 0], energies.logsumexp(1))
    assert_close(log_partition(*inputs)[:, 0], energies.logsumexp(1))
    assert_close(first[:, 0], chances @ states)
    assert_close(second[0], states.T * (weights @ chances) @ states)


@pytest.mark.parametrize("method", ["auto", "pseudo"])
@pytest.mark.parametrize("keywords", VARIANTS, ids=lambda k: ",".join(k))
def test_each_way_to_handle_the_intercept_ends_at_a_stationary_point(keywords, method):
    x, f = sample("2d", 600)
    model = GMLM((2, 3), (2, 2), "ising", **keywords).double()
    assert fit(model, x, f + 1, method).converged
    model.loss(x, f + 1, method=method).backward()
    assert max(parameter.grad.abs().max() for parameter in model.parameters()) < 1e-3


def test_the_one_parameter_model_without_a_response():
    ring = (torch.eye(6).roll(1, 0) + torch.eye(6).roll(-1, 0)).double()
    line = manifolds.Affine(ring, torch.eye(6) / 2)
    model = GMLM(6, 1, "ising", omega_manifolds=line, intercept=False).double()
    model.omegas[0].data -= 0.4 * ring
    x = model.sample(torch.zeros(2000, 1))
    fit(model, x, torch.zeros(2000, 1))

    def score(theta):
        second = enumerated_moments(torch.zeros(6), theta * ring + torch.eye(6) / 2)[1]
        return float(((x.T @ x / 2000 - second) * ring).sum())

    assert model.omegas[0][0, 1].item() == pytest.approx(
        scipy.optimize.brentq(score, -2, 2), abs=1e-5
    )


@pytest.mark.parametrize("method", ["auto", "paper", "gibbs"])
def test_degenerate_data_stay_within_the_bounds(method):
    x, f = sample("2d", 40)
    x[:, 0, 0], x[:, 1, 2], x[:, 1, 0] = 0, 1, 1 - x[:, 0, 1]
    model = GMLM((2, 3), (2, 2), "ising").double()
    assert fit(model, x, f, method).converged
    coupling = dense(model.omegas)
    assert 2 * coupling[[0, 1, 5]].triu(2).abs().max() < 1.2 * math.log(80)
    assert_close(model.conditional_mean(f).mean(0), x.mean(0), atol=0.06, rtol=0)


def test_on_sixteen_sites_gibbs_agrees_with_enumeration():
    truth = randomised(GMLM((4, 4), (2, 2), "ising").double(), scale=0.5)
    f = torch.randn(800, 2, 2)
    x = truth.sample(f)
    exact, gibbs = (GMLM((4, 4), (2, 2), "ising").double() for _ in range(2))
    best, found = fit(exact, x, f), fit(gibbs, x, f, "gibbs")
    assert best.converged
    assert found.converged
    assert 0 < 800 * (best.log_likelihood - found.log_likelihood) < 0.5
    error = subspace_distance(exact.reduction_matrix(), truth.reduction_matrix())
    assert subspace_distance(exact.reduction_matrix(), gibbs.reduction_matrix()) < error / 4


def test_on_sixteen_sites_annealing_is_within_its_standard_errors():
    model = randomised(GMLM((4, 4), (1, 1), "ising").double(), scale=0.7)
    omega, fields = KroneckerSum.of(list(model.omegas), None, None), torch.randn(60, 1, 16).double()
    estimate, error = annealed_log_partition(fields, omega)
    z = (estimate - log_partition(fields, omega.dense)) / error
    assert error.max() < 0.1
    assert (z.abs() < 3).double().mean() >= 0.98
    assert 0.7 < z.square().mean().sqrt() < 1.4


def test_log_prob_above_twenty_sites():
    """With a diagonal Ω_0, the rows are independent models that can be enumerated."""
    model = randomised(GMLM((4, 6), (1, 1), "ising", intercept=False).double())
    model.omegas[0].data, model.betas[0].data = torch.eye(4).double(), torch.ones(4, 1).double()
    row = GMLM(6, 1, "ising", intercept=False).double()
    row.omegas[0].data, row.betas[0].data = model.omegas[1].data, model.betas[1].data
    f = torch.randn(5, 1, 1).double()
    x = model.sample(f)
    value, error = model.log_prob(x, f, return_error=True)
    assert ((value - sum(row.log_prob(r, f[:, 0]) for r in x.unbind(1))).abs() < 3.5 * error).all()
    assert error.max() < 0.05
