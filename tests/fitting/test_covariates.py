"""Models with covariates, against dense formulas, enumeration and least squares."""

import pickle

import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression
from torch.testing import assert_close

from tests.model.test_support import Poisson
from tests.oracles import dense, ising_log_weights, randomised, state_numbers
from torch_gmlm import GMLM, ConvergenceWarning, InputError, InputWarning, MixedGMLM, Trainer, fit
from torch_gmlm.families import FAMILIES
from torch_gmlm.inference import infer, select_ranks
from torch_gmlm.penalties import GroupLasso, Ridge

SHAPE = (3, 2)


def drawn(family="normal", count=200, **keywords):
    """A model, and a sample from it in which the first covariate goes with f."""
    model = randomised(GMLM(SHAPE, (1, 1), family, covariates=2, **keywords).double(), 0.5)
    model.w_mean.fill_(2)
    f = torch.randn(count, *model.f_mean.shape).double()
    f = (f > 0).double() if "classes" in keywords else f
    w = torch.randn(count, 2).double() + 2
    w[:, 0] += f.flatten(1)[:, 0]
    return model, model.sample(f, covariates=w), f, w


def fields(model, f, w):
    of_w = (w - model.w_mean) @ model.gamma.flatten(0, 1).T
    return model.intercept.flatten() + (f - model.f_mean).flatten(1) @ dense(model.betas).T + of_w


def least_squares(x, *columns):
    design = torch.cat([c.flatten(1) for c in columns], 1)
    return (design @ torch.linalg.lstsq(design, x.flatten(1)).solution).view_as(x)


def largest_gradient(loss, parameters):
    return max(g.abs().max() for g in torch.autograd.grad(loss, list(parameters)))


@pytest.mark.parametrize("keywords", [{}, {"covariance_rank": 2}], ids=str)
def test_the_normal_density_mean_and_imputation_are_the_dense_ones(keywords):
    model, x, f, w = drawn(count=7, **keywords)
    spikes = model.spikes.flatten(1) if keywords else torch.zeros(1, 6).double()
    sigma = dense(model.omegas).inverse() + spikes.T @ spikes
    mean = fields(model, f, w) @ sigma
    expected = torch.distributions.MultivariateNormal(mean, sigma).log_prob(x.flatten(1))
    assert_close(model.log_prob(x, f, covariates=w), expected)
    assert_close(model.conditional_mean(f, covariates=w).flatten(1), mean)
    first = mean[:, 0] + (x.flatten(1) - mean)[:, 1:] @ sigma[1:, 1:].inverse() @ sigma[1:, 0]
    x[2:, 0, 0] = torch.nan
    assert_close(model.impute(x, f, covariates=w)[2:, 0, 0], first[2:])


@pytest.mark.parametrize("self_interaction", [True, False])
def test_the_ising_density_is_the_enumerated_one(self_interaction):
    model, x, f, w = drawn("ising", 7, self_interaction=self_interaction)
    coupling = dense(model.omegas) * (1 - torch.eye(6) * (not self_interaction))
    table = torch.stack([ising_log_weights(h, coupling) for h in fields(model, f, w)])
    expected = table.log_softmax(1)[range(7), state_numbers(x)]
    assert_close(model.log_prob(x, f, covariates=w), expected)


def test_the_gibbs_loss_has_the_exact_gradient_on_average():
    model, x, f, w = drawn("ising", 4000)
    exact, gibbs = (
        torch.autograd.grad(model.loss(1 - x, f, covariates=w, method=method), model.gamma)[0]
        for method in ("exact", "gibbs")
    )
    assert (gibbs - exact).norm() < 0.1 * exact.norm()


@pytest.mark.parametrize(
    ("family", "keywords"),
    [
        ("normal", {"groups": 2}),
        ("normal", {"classes": 2, "covariance_rank": 1}),
        ("ising", {"groups": 2}),
        ("ising", {"pair_terms": 1}),
    ],
    ids=str,
)
def test_each_row_of_a_table_has_its_own_covariates(family, keywords):
    model, x, f, w = drawn(family, 5, **keywords)
    columns = [model.log_prob(x, one.expand_as(f), covariates=w) for one in f[:3]]
    expected = torch.stack(columns, 1)
    assert_close(model.log_prob_table(x, f[:3], covariates=w), expected)
    relative = model.log_prob_table(x, f[:3], covariates=w, relative=True)
    assert_close(relative.softmax(1), expected.softmax(1))


def test_the_forms_of_classes_leave_out_the_covariates_effect():
    model, x, _, w = drawn(count=5, classes=2, class_rank=1)
    shift = (w - 2) @ model.gamma.flatten(0, 1).T @ dense(model.omegas).inverse()
    at_mean = model.quadratic_forms(x - shift.view_as(x), covariates=torch.full_like(w, 2))
    assert_close(model.quadratic_forms(x, covariates=w), at_mean)


@pytest.mark.parametrize("center_f", [True, False])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("keywords", [{}, {"basis_size": 1}, {"covariance_rank": 2}], ids=str)
def test_a_free_slope_gives_the_joint_least_squares(keywords, intercept, center_f):
    _, x, f, w = drawn()
    x, f = x.flatten(1) + 3, f.flatten(1) + 1
    model = GMLM(6, 1, covariates=2, intercept=intercept, center_f=center_f, **keywords).double()
    fit(model, x, f, covariates=w)
    expected = least_squares(x, f - f.mean() * center_f, w, torch.ones(200, int(intercept)))
    assert_close(model.conditional_mean(f, covariates=w), expected)
    if not keywords:
        assert_close(model.omegas[0].inverse(), (x - expected).T @ (x - expected) / 200)


@pytest.mark.parametrize(
    "options", [{"method": "paper"}, {"shrinkage": 0.5}, {"max_iterations": 200}], ids=str
)
def test_the_residuals_of_any_normal_fit_are_orthogonal_to_the_covariates(options):
    truth, x, f, w = drawn()
    model = truth.like(basis_size=1 if "max_iterations" in options else None)
    f = f.view(-1, *model.f_mean.shape)
    fit(model, x, f, covariates=w, **options)
    assert least_squares(x - model.conditional_mean(f, covariates=w), w).abs().max() < 1e-3


@pytest.mark.parametrize("keywords", [{}, {"terms": (None, 2)}, {"classes": 2}], ids=str)
def test_more_of_the_covariates_in_a_normal_x_changes_only_gamma(keywords):
    model, x, f, w = drawn(**keywords)
    other, effect = model.like(), 30 * (w @ torch.randn(2, 6).double()).view_as(x)
    expected = fit(model, x, f, covariates=w).log_likelihood
    assert fit(other, x + effect, f, covariates=w).log_likelihood == pytest.approx(expected)
    assert_close(other.reduction_matrix(), model.reduction_matrix(), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("penalty", [None, Ridge(0.05)], ids=str)
@pytest.mark.parametrize(
    ("family", "keywords"),
    [
        ("normal", {}),
        ("normal", {"groups": 2}),
        ("ising", {}),
        ("ising", {"basis_size": 2}),
        ("poisson", {}),
    ],
    ids=str,
)
def test_a_fit_is_stationary_in_all_parameters(family, keywords, penalty, monkeypatch):
    monkeypatch.setitem(FAMILIES, "poisson", Poisson)
    model, x, f, w = drawn(family, 300, **keywords)
    fit(model, x, f, covariates=w, penalty=penalty, restarts=0, tolerance=1e-12)
    loss = model.loss(x, f, covariates=w) + (penalty(model) if penalty else 0)
    assert largest_gradient(loss, [model.gamma, model.intercept, *model.betas]) < 1e-4


@pytest.mark.parametrize(
    ("method", "tolerance"), [("auto", 1e-3), ("pseudo", 1e-3), ("gibbs", 0.05)]
)
def test_one_binary_site_is_logistic_regression(method, tolerance):
    _, x, f, w = drawn("ising", 400)
    model, w = GMLM(1, 1, "ising", covariates=2).double(), w * torch.tensor([1000, 0.01])
    fit(model, x[:, 0, 0], f.flatten(), method, covariates=w, restarts=0)
    design = torch.cat([f.flatten(1), w / w.std(0)], 1)
    expected = LogisticRegression(C=np.inf, tol=1e-8).fit(design, x[:, 0, 0]).coef_[0]
    found = torch.cat([model.betas[0][0], model.gamma[0] * w.std(0)])
    assert found.tolist() == pytest.approx(expected, abs=tolerance)


def test_with_missing_entries_the_fit_is_near_that_of_the_complete_sample():
    model, x, f, w = drawn(count=500)
    fit(model, x, f, covariates=w)
    expected = model.gamma.detach().clone()
    # Large values of a covariate make the gaps, so a fit that ignored it would be biased.
    fit(
        model,
        x.masked_fill((w[:, :1, None] > 2) & (torch.rand_like(x) < 0.3), np.nan),
        f,
        covariates=w,
    )
    assert (model.gamma - expected).norm() < 0.1 * expected.norm()


@pytest.mark.parametrize("family", ["normal", "ising"])
def test_ridge_shrinks_gamma_whatever_the_covariates_units(family):
    model, x, f, w = drawn(family)
    sizes = []
    for penalty, units in [(None, 1), (Ridge(0.5), 1), (Ridge(0.5), torch.tensor([1e4, 1e-3]))]:
        fit(model, x, f, covariates=w * units, penalty=penalty, restarts=0)
        sizes.append(model.gamma.detach() * units)
    assert sizes[1].norm() < sizes[0].norm() * 0.7
    assert_close(sizes[2], sizes[1], atol=1e-3, rtol=0)
    of_gamma = (sizes[2] * w.std(0, correction=0)).square().sum()
    assert_close(Ridge(2, 3)(model), 2 * dense(model.betas).square().sum() + 3 * of_gamma)
    assert_close(Ridge(2)(model), Ridge(2, 2)(model))


def test_a_level_that_only_a_covariate_moves_is_dropped():
    f = torch.randn(500, 1, 1)
    x, w = torch.randn(500, 4, 2), f.flatten() + torch.randn(500)
    x[:, :1] += f
    x[:, 1] += w[:, None]
    kept = []
    for covariates in (None, w):
        model = GMLM((4, 2), (1, 1), covariates=None if covariates is None else 1)
        fit(model, x, f, covariates=covariates, penalty=GroupLasso(0.2, 0))
        kept.append(model.betas[0].any(1).nonzero().flatten().tolist())
    assert kept == [[0, 1], [0]]
    assert select_ranks(model, x, f, covariates=w).ranks == (1, 1)


@pytest.mark.parametrize("family", ["normal", "ising"])
def test_constant_and_collinear_covariates_change_nothing_else(family):
    model, x, f, w = drawn(family)
    wide = model.like(covariates=4)
    more = torch.cat([w, 1 - w[:, 1:] / 3, torch.full_like(w[:, :1], 0.1)], 1).float()
    fit(model, x, f, covariates=w, restarts=0)
    with pytest.warns(InputWarning, match=r"covariates \[1, 2, 3\] are constant or collinear"):
        fit(wide, x, f, covariates=more, restarts=0)
    expected, found = infer(model, x, f, covariates=w), infer(wide, x, f, covariates=more)
    assert (found.rank, found.bic) == (expected.rank, pytest.approx(expected.bic, abs=0.01))
    assert found.gamma[0, 0].estimable.tolist() == [True, False, False, False]
    for pick in (lambda of: of.B[:], lambda of: of.gamma[..., 0], lambda of: of.intercept[:]):
        assert_close(vars(pick(found)), vars(pick(expected)), atol=2e-3, rtol=1e-2)


def test_an_entry_that_is_itself_a_covariate_adds_nothing_to_the_reduction():
    _, x, f, w = drawn()
    x, model = torch.cat([x.flatten(1), w[:, :1] / 3], 1).float(), GMLM(7, 1, covariates=2)
    fit(model, x, f.flatten(), covariates=w.float())
    assert model.betas[0][-1].abs() < 1e-6 < model.betas[0][0].abs()


def test_a_covariate_that_separates_a_site_is_reported():
    model, x, f, w = drawn("ising")
    w[:, 1] = torch.arange(200) < 20
    x[:20, 1, 1] = 0
    with pytest.warns(ConvergenceWarning, match=r"site \[1, 1\]: some responses or covariates"):
        fit(model, x, f, covariates=w, restarts=0)
    assert fit(model, x, f, covariates=w, restarts=0, penalty=Ridge(1 / 200)).converged


def test_a_sample_without_a_response_takes_its_covariates_with_it():
    model, x, f, w = drawn()
    expected = fit(model, x[5:], f[5:], covariates=w[5:]).log_likelihood
    f[:5] = torch.nan
    with pytest.warns(InputWarning, match="left out"):
        assert fit(model, x, f, covariates=w).log_likelihood == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: None, r"pass covariates=w, of shape \(n, 2\)"),
        (lambda w: w[:, :1], r"covariates has shape \(20, 1\), but the model expects \(n, 2\)"),
        (lambda w: w[:1], "covariates has 1"),
        (lambda w: w.index_fill(0, torch.tensor(3), np.nan), r"covariates\[3, 0\] is NaN"),
        (lambda w: [["a", "b"]] * 20, "covariates is not an array of numbers"),
    ],
)
def test_whatever_takes_f_checks_the_covariates(change, message):
    model, x, f, w = drawn(count=20)
    plain = randomised(model.like(covariates=None))
    calls = [GMLM.loss, GMLM.log_prob, GMLM.log_prob_table, GMLM.impute, GMLM.initialize]
    calls = [(call, x, f) for call in (*calls, fit, infer, select_ranks)]
    for call, *arguments in [*calls, (GMLM.sample, f), (GMLM.conditional_mean, f)]:
        with pytest.raises(InputError, match=message):
            call(model, *arguments, covariates=change(w))
        with pytest.raises(InputError, match="a model that has none"):
            call(plain, *arguments, covariates=w)


def test_a_fit_that_cannot_tell_f_from_the_covariates_is_refused():
    model, x, f, w = drawn()
    for count in (3, 4):
        with pytest.raises(InputError, match=r"too few samples.*covariates"):
            fit(model, x[:count], f[:count], covariates=w[:count])
    with pytest.raises(InputError, match="the covariates determine f"):
        fit(model, x, w.sum(1).float() + 1, covariates=w)


def test_the_trainer_reaches_the_fit():
    model, x, f, w = drawn("ising")
    best = fit(model, x, f, covariates=w, restarts=0).log_likelihood
    model.initialize(x, f, covariates=w)
    options = {"learning_rate": 0.03, "schedule": "linear", "progress": False}
    Trainer(model, [(x, f, w)], steps=150, **options).run()
    assert -model.loss(x, f, covariates=w) > best - 0.02
    with pytest.raises(InputError, match="has 2 parts, but must have 3"):
        Trainer(model, [(x, f)], steps=1, **options).run()


def test_a_mixed_model_regresses_on_the_binary_block_and_the_covariates_together():
    _, z, f, w = drawn("ising")
    z, f = z[:, 0], f.flatten(1)
    x = torch.randn(200, 3).double() + f + w[:, :1] + z[:, :1]
    model = MixedGMLM(GMLM(3, 1, covariates=2).double(), GMLM(2, 1, "ising", covariates=2))
    model.fit(x, z, f, covariates=w, restarts=0)
    shift = (z - z.mean(0)) @ model.interaction_matrix().T
    expected = least_squares(x, f, w, z, torch.ones(200, 1))
    assert_close(model.continuous.conditional_mean(f, covariates=w) + shift, expected)
    samples = model.sample(f, covariates=w)
    assert_close(
        -model.log_prob(*samples, f, covariates=w).mean(), model.loss(*samples, f, covariates=w)
    )
    with pytest.raises(InputError, match="covariates=2 and covariates=None"):
        MixedGMLM(model.continuous, GMLM(2, 1, "ising"))


def test_covariates_are_saved_and_leave_no_trace_in_other_models(tmp_path):
    model, x, f, w = drawn(groups=2)
    model.save(tmp_path / "model.pt")
    expected = model.log_prob(x, f, covariates=w)
    for copy in (GMLM.load(tmp_path / "model.pt"), pickle.loads(pickle.dumps(model))):
        assert_close(
            sum(copy.group(g).log_prob(x[:, g], f, covariates=w) for g in (0, 1)), expected
        )
    plain = GMLM(2, 1).to_data()
    assert set(plain["model"]) == {"intercept", "x_mean", "f_mean", "betas.0", "omegas.0"}
    assert "covariates" not in plain["arguments"]
