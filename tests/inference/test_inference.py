import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tests.oracles import binary_states, randomised
from torch_gmlm import GMLM, InputError, bases, fit, manifolds
from torch_gmlm.inference import infer, ising, select_ranks
from torch_gmlm.studies.coverage import coverage
from torch_gmlm.studies.settings import SETTINGS


def dense_covariance(model, f):
    """The inverse Hessian of the expected loss in the raw factors, carried over to B and Ω."""
    parts = [p.detach() for p in (model.intercept, *model.betas, *model.omegas)]

    def natural(values):
        pieces = zip(values.split([p.numel() for p in parts]), parts, strict=True)
        level, b0, b1, o0, o1 = (v.view_as(p) for v, p in pieces)
        return level.flatten(), torch.kron(b0, b1), torch.kron((o0 + o0.T) / 2, (o1 + o1.T) / 2)

    def log_weights(values):
        level, slope, omega = natural(values)
        states = binary_states(len(omega))
        return ((level + f @ slope.T) @ states.T + (states @ omega * states).sum(1)).log_softmax(1)

    def normal(values):
        level, slope, omega = natural(values)
        return torch.distributions.MultivariateNormal(
            (level + f @ slope.T) @ omega.inverse(), omega.inverse()
        )

    start, f = torch.cat([p.flatten() for p in parts]), f.flatten(1)

    def divergence(values):
        if model.family == "ising":
            return -(log_weights(start).exp() * log_weights(values)).sum()
        return torch.distributions.kl_divergence(normal(start), normal(values)).sum()

    information = torch.autograd.functional.hessian(divergence, start, vectorize=True)
    inverse = torch.linalg.pinv(information, rtol=1e-10, hermitian=True)
    jacobians = torch.func.jacfwd(lambda v: [m.flatten() for m in natural(v)[1:]])(start)
    return [j @ inverse @ j.T for j in jacobians], torch.linalg.matrix_rank(information, rtol=1e-10)


@pytest.mark.parametrize(("family", "shape"), [("normal", (3, 5)), ("ising", (2, 3))])
def test_the_covariance_equals_the_dense_formula(family, shape):
    model, f = randomised(GMLM(shape, (1, 2), family).double()), torch.randn(30, 1, 2).double() + 1
    inference = infer(model, model.sample(f), f)
    covariances, rank = dense_covariance(model, f)
    assert inference.rank == rank
    for found, expected in zip((inference.B, inference.Omega), covariances, strict=True):
        rows, columns = np.indices(found.shape)
        assert_close(found.covariance(rows, columns), expected, rtol=1e-5, atol=1e-7)
        assert_close(found[:].standard_error.flatten() ** 2, expected.diagonal(), rtol=1e-5, atol=0)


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


def test_a_model_too_large_for_its_omega_to_be_formed():
    model, f = GMLM((256, 64), (1, 1)), torch.randn(20, 1, 1)
    inference = infer(model, model.sample(f), f)
    assert inference.rank == 16384 + (256 + 64 - 1) + (256 * 257 + 64 * 65) // 2 - 1
    assert inference.Omega[70, 6].standard_error == pytest.approx((20 * 64) ** -0.5)
    with pytest.raises(InputError, match="too many at once"):
        inference.Omega[:]


def test_bic_finds_the_ranks():
    truth = GMLM((4, 5), (3, 3), beta_manifolds=[manifolds.FixedRank(1), manifolds.FixedRank(2)])
    f = torch.randn(300, 3, 3)
    selection = select_ranks(GMLM((4, 5), (3, 3)), truth.sample(f), f)
    assert selection.ranks == (1, 2)
    assert len(selection.scores) == 9


def test_sums_are_outside_the_theory():
    with pytest.raises(InputError, match="does not cover sums"):
        infer(GMLM(3, 1, terms=2), torch.randn(9, 3), torch.randn(9, 1))
