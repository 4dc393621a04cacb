import math
import runpy

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tests.games import ROOT
from tests.oracles import binary_states, dense, randomised
from torch_gmlm import GMLM, InputError, MixedGMLM, bases, fit, manifolds
from torch_gmlm.estimator import GMLMReducer
from torch_gmlm.inference import infer, ising, select_ranks
from torch_gmlm.studies.coverage import coverage
from torch_gmlm.studies.settings import SETTINGS


def dense_covariance(model, f, x=None, w=None):
    """The inverse Hessian of the expected loss in the raw factors, carried over to the estimates.

    With x, it is the bread of a sandwich. The intercept is that of the uncentred x. Γ comes
    last, and is empty without the covariates w.
    """
    sign = 1 if model.family == "normal" else -2
    level = model.intercept.flatten() + sign * dense(model.omegas) @ model.x_mean.flatten()
    gamma, w = (
        (level[:, None][:, :0], f[:, 0, :0]) if w is None else (model.gamma, w - model.w_mean)
    )
    parts = [p.detach() for p in (level, *model.betas, *model.omegas, gamma.flatten(0, -2))]

    def natural(values):
        pieces = zip(values.split([p.numel() for p in parts]), parts, strict=True)
        level, b0, b1, o0, o1, gamma = (v.view_as(p) for v, p in pieces)
        omega = torch.kron((o0 + o0.T) / 2, (o1 + o1.T) / 2)
        return level.flatten(), torch.kron(b0, b1), omega, gamma

    def log_weights(values):
        level, slope, omega, gamma = natural(values)
        states, field = binary_states(len(omega)), level + f @ slope.T + w @ gamma.T
        return (field @ states.T + (states @ omega * states).sum(1)).log_softmax(1)

    def normal(values):
        level, slope, omega, gamma = natural(values)
        return torch.distributions.MultivariateNormal(
            (level + f @ slope.T + w @ gamma.T) @ omega.inverse(), omega.inverse()
        )

    start, f = torch.cat([p.flatten() for p in parts]), (f - model.f_mean).flatten(1)

    def divergence(values):
        if model.family == "ising":
            return -(log_weights(start).exp() * log_weights(values)).sum()
        return torch.distributions.kl_divergence(normal(start), normal(values)).sum()

    information = torch.autograd.functional.hessian(divergence, start, vectorize=True)
    inverse = torch.linalg.pinv(information, rtol=1e-10, hermitian=True)
    if x is not None:
        scores = torch.func.jacfwd(lambda v: normal(v).log_prob(x.flatten(1)))(start)
        inverse = inverse @ scores.T.cov() * (len(x) - 1) @ inverse
    jacobians = torch.func.jacfwd(lambda v: [m.flatten() for m in natural(v)])(start)
    rank = torch.linalg.matrix_rank(information, rtol=1e-10)
    return [j @ inverse @ j.T for j in jacobians], rank, level.detach()


@pytest.mark.parametrize(
    ("family", "shape", "covariance"),
    [("normal", (3, 5), "model"), ("normal", (3, 5), "sandwich"), ("ising", (2, 3), "model")],
)
@pytest.mark.parametrize("covariates", [None, 2])
def test_the_covariance_equals_the_dense_formula(family, shape, covariance, covariates):
    model = randomised(GMLM(shape, (1, 2), family, covariates=covariates).double())
    f = torch.randn(30, 1, 2).double() + 1
    w = covariates and f[:, 0] / 2 + torch.randn(30, 2)
    model.x_mean.uniform_()
    model.f_mean.uniform_()
    x = model.sample(f, covariates=w)
    inference = infer(model, x, f, covariates=w, covariance=covariance)
    covariances, rank, level = dense_covariance(
        model, f, x if covariance == "sandwich" else None, w
    )
    assert inference.rank == rank
    assert_close(inference.intercept[:].estimate, level.view(shape))
    indices = [
        [np.arange(len(level))],
        *map(np.indices, (inference.B.shape, inference.Omega.shape)),
    ]
    estimates = [inference.intercept, inference.B, inference.Omega]
    if covariates:
        estimates.append(inference.gamma)
        indices.append([np.arange(model.gamma.numel())])
        assert_close(inference.gamma[:].estimate, model.gamma)
        assert "gamma[5, 1]" in inference.summary()
    for found, index, expected in zip(estimates, indices, covariances, strict=False):
        assert_close(found.covariance(*index), expected, rtol=1e-5, atol=1e-7)
        assert_close(found[:].standard_error.flatten() ** 2, expected.diagonal(), rtol=1e-5, atol=0)


@pytest.mark.parametrize("family", ["normal", "ising"])
def test_intervals_cover_only_if_the_covariates_are_in_the_model(family):
    simulate = runpy.run_path(str(ROOT / "benchmarks/check_coverage.py"))[
        "coverage_with_covariates"
    ]
    rows = [list(simulate(family, 2000, seed).values()) for seed in range(6)]
    *shares, ignoring = np.mean(rows, 0)
    assert min(shares) > 0.85 > 0.7 > ignoring


def test_for_one_mode_the_sandwich_of_a_precision_is_that_of_its_fourth_moments():
    f = torch.randn(200, 1).double()
    x, model = torch.randn(200, 5).double().exp() + f, GMLM(5, 1).double()
    fit(model, x, f)
    found = infer(model, x, f, covariance="sandwich")
    scaled = ((x - model.conditional_mean(f)) @ model.omegas[0]).detach()
    expected = (scaled[:, :, None] * scaled[:, None]).std(0, correction=0) / 200**0.5
    assert_close(found.Omega[:].standard_error, expected)
    assert found.intercept[:].standard_error.shape == (5,)
    assert "sandwich" in found.summary()


def test_the_sandwich_covers_where_the_residuals_are_not_normal():
    """Residuals have Laplace tails, and a spread that grows with |f|."""
    shares = {"model": [], "sandwich": []}
    truth = {"intercept": 2.0, "B": 0.5, "Omega": torch.eye(6)}
    for _ in range(30):
        f = torch.randn(1000, 1, 1).double()
        noise = torch.distributions.Laplace(0, 0.5**0.5).sample((1000, 2, 3))
        x, model = 2 + f / 2 + noise * ((1 + f**2) / 2).sqrt(), GMLM((2, 3), (1, 1)).double()
        fit(model, x, f, restarts=0)
        for kind, rows in shares.items():
            found = infer(model, x, f, covariance=kind)
            ends = {name: getattr(found, name)[:].confidence_interval() for name in truth}
            covered = [(low < truth[k]) & (truth[k] < high) for k, (low, high) in ends.items()]
            rows.append([float(each.double().mean()) for each in covered])
    assert np.mean(shares["sandwich"], 0) == pytest.approx(0.95, abs=0.04)
    assert np.mean(shares["model"]) < 0.88


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("covariance", ["model", "sandwich"])
@pytest.mark.parametrize(
    "keywords",
    [{}, {"beta_manifolds": manifolds.FixedRank(1)}, {"omega_manifolds": manifolds.Band(1)}],
    ids=str,
)
def test_a_unit_changes_neither_the_fits_likelihood_nor_any_test(keywords, covariance, dtype):
    f = torch.randn(200, 2, 2)
    x = randomised(GMLM((5, 4), (2, 2))).sample(f) + 1
    found = []
    for unit in (1, 1e6):
        model = GMLM((5, 4), (2, 2), **keywords).to(dtype)
        scaled = x.to(dtype) * torch.tensor([1, unit, 1, 1, 1])[:, None]
        result = fit(model, scaled, f)
        found.append(infer(model, scaled, f, covariance=covariance))
        assert found[-1].log_likelihood == pytest.approx(200 * result.log_likelihood, abs=1e-3)
    assert found[0].rank == found[1].rank
    for name in ("intercept", "B", "Omega"):
        entries = (getattr(each, name)[:] for each in found)
        z_values = (e.estimate / e.standard_error for e in entries)
        assert_close(*z_values, atol=1e-2, rtol=0, equal_nan=True)


def test_sampled_information_approaches_the_exact(monkeypatch):
    model, f = randomised(GMLM((2, 3), (1, 1), "ising").double()), torch.randn(50, 1, 1)
    exact = infer(model, model.sample(f), f)
    monkeypatch.setattr(ising, "_ENUMERATED_SITES", 0)
    sampled = infer(model, model.sample(f), f)
    assert sampled.rank == exact.rank
    assert_close(sampled.B[:].standard_error, exact.B[:].standard_error, rtol=0.03, atol=0)


@pytest.mark.parametrize("name", ["1a", "2a"])
def test_intervals_cover_about_as_often_as_they_say(name):
    rows = [coverage(name, 750, seed) for seed in range(50)]
    assert 0.91 < np.mean([[row["B"], row["Omega"]] for row in rows]) < 0.98


def test_a_direction_of_b_that_f_cannot_reach_is_flagged():
    """With f = [[1, y], [y, y²]], the first columns of the β can trade off along the second."""
    model, f = randomised(GMLM((3, 4), (2, 2)).double()), bases.Polynomial((2, 2))(torch.randn(99))
    x = model.sample(f)
    inference = infer(model, x, f)
    entries = inference.B[:]
    assert inference.rank == 12 + (6 + 8 - 1 - 1) + (6 + 10 - 1)
    assert entries.estimable.tolist() == [[False, False, False, True]] * 12
    assert entries.standard_error[:, :3].isnan().all()
    assert inference.bic == pytest.approx(39 * math.log(99) - 2 * model.log_prob(x, f).sum().item())


def test_setting_2b_determines_eight_of_the_nine_dimensions_of_b():
    x, y = SETTINGS["2b"].draw(200, torch.Generator().manual_seed(0))
    assert infer(SETTINGS["2b"].truth(), x, SETTINGS["2b"].basis(y)).rank == 8 + (3 + 6 - 1)


def test_the_summary():
    model = GMLM(3, 1, omega_manifolds=manifolds.Band(0))
    f = torch.randn(500, 1)
    x = torch.randn(500, 3) + torch.tensor([1.0, 0, 0]) * f
    fit(model, x, f)
    lines = {
        line[:16].strip(): line[16:].split() for line in infer(model, x, f).summary().splitlines()
    }
    # A variance's estimate has the relative standard error √(2 / n).
    assert float(lines["Omega[1, 1]"][2]) == pytest.approx(math.sqrt(500 / 2), abs=1e-3)
    assert lines["Omega[0, 1]"] == ["0", "fixed", "by", "the", "manifold"]
    assert float(lines["B[0, 0]"][3]) == 0
    assert float(lines["intercept[2]"][1]) == pytest.approx(500**-0.5, rel=0.1)


def test_a_model_too_large_for_its_omega_to_be_formed():
    model, f = GMLM((256, 64), (1, 1)), torch.randn(20, 1, 1)
    model.x_mean.fill_(1e-9)
    inference = infer(model, model.sample(f), f)
    assert inference.rank == 16384 + (256 + 64 - 1) + (256 * 257 + 64 * 65) // 2 - 1
    assert inference.Omega[70, 6].standard_error == pytest.approx((20 * 64) ** -0.5)
    assert inference.intercept[70, 6].standard_error == pytest.approx(20**-0.5, rel=0.1)
    with pytest.raises(InputError, match="too many at once"):
        inference.Omega[:]


def test_bic_finds_the_ranks():
    truth = GMLM((4, 5), (3, 3), beta_manifolds=[manifolds.FixedRank(1), manifolds.FixedRank(2)])
    f = torch.randn(300, 3, 3)
    selection = select_ranks(GMLM((4, 5), (3, 3)), truth.sample(f), f)
    assert selection.ranks == (1, 2)
    assert len(selection.scores) == 9


@pytest.mark.parametrize("function", [infer, select_ranks])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GMLM(3, 1, terms=2), "neither sums"),
        (GMLM(3, 1, groups=2), "groups are separate"),
        (GMLM(3, 1, basis_size=1), "with basis_size"),
        (GMLM(3, 1, covariance_rank=1, classes=2), "with covariance_rank and classes"),
        (GMLMReducer(), "not a GMLMReducer. Fit the paper's model"),
        (MixedGMLM(GMLM(3, 1), GMLM(2, 1, "ising")), "not a MixedGMLM"),
    ],
)
def test_what_is_outside_the_theory_is_named(function, model, message):
    with pytest.raises(InputError, match=message):
        function(model, torch.randn(9, 3), torch.randn(9, 1))


def test_wrong_arguments_are_explained():
    model, f = randomised(GMLM(3, 1, "ising", intercept=False)), torch.randn(9, 1)
    assert infer(model, model.sample(f), f).intercept is None
    with pytest.raises(InputError, match="not a GMLMReducer"):
        infer(GMLMReducer())
    with pytest.raises(InputError, match="needs the sample"):
        infer(model)
    for covariance, message in [("sandwich", "normal family only"), ("HC0", "one of 'model'")]:
        with pytest.raises(InputError, match=message):
            infer(model, model.sample(f), f, covariance=covariance)


@pytest.mark.parametrize("family", ["normal", "ising"])
def test_an_unfitted_model_is_refused_but_not_one_from_a_users_loop(family, tmp_path):
    model, f = (
        GMLM((2, 3), (1, 1), family, beta_manifolds=manifolds.Sphere()),
        torch.randn(50, 1, 1),
    )
    x = model.sample(f)
    model.save(tmp_path / "new.pt")
    for new in (model, GMLM.load(tmp_path / "new.pt").double(), model.like(groups=2).group(1)):
        with pytest.raises(InputError, match="not been fitted"):
            infer(new, x, f)
    optimizer = torch.optim.SGD(model.parameters(), lr=1e-3)
    model.loss(x, f).backward()
    optimizer.step()
    expected = model.log_prob(x, f).sum().item()
    assert infer(model, x, f).log_likelihood == pytest.approx(expected, rel=1e-6)
