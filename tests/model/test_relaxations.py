"""The three relaxations, against dense formulas and by recovery in simulations."""

import copy
import pickle

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from torch.distributions import MultivariateNormal

from tests.oracles import dense, positive_definite, randomised
from torch_gmlm import GMLM, InputError, fit, subspace_distance

SHAPE, CLASSES = (2, 3, 4), 3
KINDS = {
    "core": {"basis_size": CLASSES},
    "spikes": {"basis_size": CLASSES, "covariance_rank": 2},
    "kronecker by class": {"basis_size": CLASSES, "classes": CLASSES},
    "low rank by class": {"basis_size": CLASSES, "classes": CLASSES, "class_rank": 2},
    "all": {"basis_size": CLASSES, "covariance_rank": 1, "classes": CLASSES, "class_rank": 2},
}
STATES = torch.eye(CLASSES, dtype=torch.float64)


@pytest.fixture(params=KINDS)
def model(request):
    model = randomised(GMLM(SHAPE, (1, 2, 2), **KINDS[request.param]).double())
    with torch.no_grad():
        model.x_mean.normal_()
        model.f_mean.fill_(1 / CLASSES)
        for omega in model.by_class.omegas if model.by_class else ():
            omega.copy_(torch.stack([positive_definite(omega.shape[-1]) for _ in omega]))
    return model.requires_grad_(False)


def outer_products(rows):
    return rows.flatten(1).T @ rows.flatten(1)


def dense_normal(model, label):
    common = dense(model.omegas).inverse()
    if model.spikes is not None:
        common = common + outer_products(model.spikes.detach())
    f = (STATES[label] - model.f_mean) @ model.core.flatten(1)
    mean = model.x_mean.flatten() + common @ (model.intercept.flatten() + dense(model.betas) @ f)
    own, by_class = common, model.by_class
    if by_class and by_class.omegas:
        own = dense([m[label] for m in by_class.omegas]).inverse()
    elif by_class:
        own = common * by_class.log_scales[label].exp() + outer_products(by_class.spikes[label])
    return MultivariateNormal(mean.detach(), own.detach())


def test_densities_match_the_dense_normal(model):
    x, y = torch.randn(7, *SHAPE).double(), torch.arange(7) % CLASSES
    normals = [dense_normal(model, label) for label in range(CLASSES)]
    table = torch.stack([normal.log_prob(x.flatten(1)) for normal in normals], 1)
    torch.testing.assert_close(model.log_prob_table(x, STATES), table)
    torch.testing.assert_close(model.log_prob(x, STATES[y]), table[range(7), y])
    torch.testing.assert_close(model.loss(x, STATES[y]), -table[range(7), y].mean())
    means = torch.stack([normal.mean for normal in normals])
    torch.testing.assert_close(model.conditional_mean(STATES).flatten(1), means)


def test_quadratic_forms_use_each_covariance(model):
    x = torch.randn(5, *SHAPE).double()
    centred, forms = (x - model.x_mean).flatten(1), model.quadratic_forms(x)
    assert forms.shape == (5, CLASSES if model.by_class else 0)
    for label, found in enumerate(forms.T):
        precision = dense_normal(model, label).precision_matrix
        torch.testing.assert_close(found, (centred @ precision * centred).sum(1))


def test_draws_have_the_dense_moments(model):
    normal = dense_normal(model, 1)
    draws = model.sample(STATES[1].expand(20_000, -1)).flatten(1) - normal.mean
    white = torch.linalg.solve_triangular(normal.scale_tril, draws.T, upper=False)
    assert white.mean(1).abs().max() < 0.03
    assert (white.cov() - torch.eye(24)).abs().max() < 0.04


def test_a_fit_recovers_the_distribution(model):
    model.intercept.zero_()
    y = torch.arange(30_000) % CLASSES
    x = model.sample(STATES[y])
    fitted, paper = model.like(), GMLM(SHAPE, (1, 1, 2)).double()
    if model.spikes is not None or model.spec.class_rank:
        # The fit keeps the sample's covariance, and does not look for the fewest spikes.
        fitted = model.like(covariance_rank=24)
    if model.spec.class_rank:
        # The slope has low ranks only under the true common covariance, which is not identified.
        fitted = fitted.like(reduced_shape=SHAPE, class_rank=24)
    fit(fitted, x, STATES[y])
    fit(paper, x, STATES[y, None, None, 1:])
    divergence = fitted.loss(x, STATES[y]) - model.loss(x, STATES[y])
    assert divergence.abs() < 0.05
    assert (
        paper.loss(x, STATES[y, None, None, 1:]) - model.loss(x, STATES[y]) > 4 * divergence.abs()
    )


def test_a_core_recovers_the_subspace_with_more_classes_than_ranks():
    truth = randomised(GMLM((5, 6), (1, 2), basis_size=7).double())
    f = torch.eye(7).double().repeat(1000, 1)
    fitted = truth.like()
    fit(fitted, truth.sample(f), f)
    assert subspace_distance(fitted.reduction_matrix(), truth.reduction_matrix()) < 0.08


def test_the_covariance_is_the_weighted_mean_of_its_two_parts():
    y = torch.arange(15) % CLASSES  # fewer samples than entries
    x = torch.randn(15, *SHAPE).double() * torch.arange(1.0, 5)
    means = torch.stack([x[y == label].mean(0) for label in range(CLASSES)])

    def covariance(weight):
        model = GMLM(SHAPE, SHAPE, basis_size=CLASSES, covariance_rank=15).double()
        fit(model, x, STATES[y], shrinkage=0.3, kronecker_weight=weight)
        torch.testing.assert_close(model.conditional_mean(STATES), means)
        return dense_normal(model, 0).covariance_matrix

    expected = 0.25 * covariance(1) + 0.75 * outer_products(x - means[y]) / 15
    torch.testing.assert_close(covariance(0.25), expected)


def test_a_class_has_the_weighted_mean_of_its_own_and_the_common_covariance():
    y = torch.arange(30) % CLASSES
    x = torch.randn(30, *SHAPE).double() * (1 + y).view(-1, 1, 1, 1)
    model = GMLM(SHAPE, SHAPE, basis_size=CLASSES, classes=CLASSES, class_rank=10).double()
    fit(model, x, STATES[y], common_weight=0.4)
    own = x[y == 2].flatten(1).T.cov(correction=0)
    expected = 0.4 * dense(model.omegas).inverse() + 0.6 * own
    torch.testing.assert_close(dense_normal(model, 2).covariance_matrix, expected)


def test_fully_relaxed_it_is_linear_discriminant_analysis():
    y = torch.arange(300) % CLASSES
    x = (torch.randn(300, 24) @ torch.randn(24, 24) + y[:, None]).double()
    model = GMLM(SHAPE, SHAPE, basis_size=CLASSES, covariance_rank=24).double()
    fit(model, x.view(-1, *SHAPE), STATES[y], kronecker_weight=1e-10)
    expected = LinearDiscriminantAnalysis(solver="lsqr").fit(x, y).predict_proba(x)
    found = model.log_prob_table(x.view(-1, *SHAPE), STATES).softmax(1)
    np.testing.assert_allclose(found.detach(), expected, atol=1e-4)


def test_without_a_core_and_with_all_weight_on_the_kronecker_part_it_is_the_papers_fit():
    truth = randomised(GMLM((3, 4), (2, 2)).double())
    f = torch.randn(3000, 2, 2).double()
    x = truth.sample(f)
    paper, relaxed = truth.like(), truth.like(covariance_rank=3)
    fit(paper, x, f)
    fit(relaxed, x, f, shrinkage=0, kronecker_weight=1)
    assert relaxed.loss(x, f).item() == pytest.approx(paper.loss(x, f).item(), abs=1e-3)


@pytest.mark.parametrize("family", ["normal", "ising"])
def test_the_table_of_a_plain_model_holds_every_pair(family):
    model = randomised(GMLM((2, 3), (1, 2), family, groups=2).double())
    f = torch.randn(3, 1, 2).double()
    x = model.sample(f[[0, 1, 2, 0]])
    expected = torch.stack([model.log_prob(x, state.expand(4, 1, 2)) for state in f], 1)
    torch.testing.assert_close(model.log_prob_table(x, f), expected)


def test_it_survives_files_copies_and_moves(model, tmp_path):
    x = torch.randn(4, *SHAPE).double()
    model.save(tmp_path / "model.pt")
    expected = model.log_prob_table(x, STATES)
    copies = (
        GMLM.load(tmp_path / "model.pt"),
        copy.deepcopy(model),
        pickle.loads(pickle.dumps(model)),
    )
    for other in copies:
        assert torch.equal(other.log_prob_table(x, STATES), expected)
    single = copies[0].float().log_prob_table(x, STATES)
    torch.testing.assert_close(single, expected.float(), rtol=1e-3, atol=1e-2)
    assert copies[1].to("meta").loss(x[:3], STATES).device.type == "meta"


def test_gradient_steps_improve_on_the_start(model):
    f = STATES.repeat(100, 1)
    x = model.sample(f)
    trained = model.like().initialize(x, f)
    optimizer = torch.optim.Adam(trained.parameters(), lr=1e-3)
    trained.attach(optimizer)
    before = trained.loss(x, f).item()
    for _ in range(20):
        optimizer.zero_grad()
        trained.loss(x, f).backward()
        optimizer.step()
    assert all(parameter.grad is not None for parameter in trained.parameters())
    assert trained.loss(x, f) < before


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"basis_size": 3, "class_rank": 2}, {}, "class_rank needs classes"),
        ({"basis_size": 3, "classes": 4}, {}, "f takes 3 distinct values"),
        ({"basis_size": 3}, {"method": "paper"}, "for a model with basis_size"),
        ({"basis_size": 3}, {"kronecker_weight": 0.5}, "only to a model with covariance_rank"),
        ({"basis_size": 3, "classes": 3}, {"common_weight": 0}, "above 0"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(arguments, options, message):
    x, f = torch.randn(30, *SHAPE), STATES.repeat(10, 1)
    with pytest.raises(InputError, match=message):
        fit(GMLM(SHAPE, (1, 1, 1), **arguments), x, f, **options)
