import pytest
import torch
from torch.testing import assert_close

from tests.oracles import dense, randomised
from torch_gmlm import GMLM, InputError, Trainer, fit, manifolds
from torch_gmlm.penalties import GroupLasso, Ridge

USED = [1, 4, 6]


def simulated(family, count=600, shape=(8, 2)):
    """Only three rows of x depend on f, given the others."""
    truth = GMLM(shape, (1, 1), family).double().requires_grad_(False)
    truth.betas[0].zero_()[USED] = torch.tensor([[0.8], [-0.7], [0.9]]).double()
    truth.betas[1].fill_(1 if family == "ising" else 0.5)
    neighbours = 0.3 * torch.ones(shape[0] - 1).diag(1)
    truth.omegas[0].copy_(neighbours + neighbours.T + torch.eye(shape[0]) * (family == "normal"))
    f = torch.randn(count, 1, 1).double()
    return truth.sample(f), f


def kept(model):
    return (
        model.betas[0]
        .reshape(-1, *model.betas[0].shape[-2:])
        .any(2)
        .any(0)
        .nonzero()[:, 0]
        .tolist()
    )


@pytest.mark.parametrize("mode", [0, 1])
def test_the_value_is_the_sum_of_the_norms_of_the_levels(mode):
    model = randomised(GMLM((4, 3), (2, 2)).double())
    norms = dense(model.betas).view(4, 3, 4).movedim(mode, 0).flatten(1).norm(dim=1)
    assert_close(GroupLasso(0.5, mode)(model), 0.5 * norms.sum())


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        ("normal", {}),
        ("normal", {"basis_size": 2}),
        ("normal", {"terms": (2, None)}),
        ("ising", {}),
    ],
)
def test_a_fit_meets_the_optimality_conditions(family, arguments):
    """With a free factor for the other mode, B is free, and the conditions are the textbook's."""
    x, f = simulated(family, shape=(8, 1))
    f, weight = torch.cat([f, torch.randn_like(f) + f], 1), 0.12 if family == "normal" else 0.06
    model = GMLM((8, 1), (2, 1), family, **arguments).double()
    given = f.flatten(1) if "basis_size" in arguments else f
    assert fit(model, x, given, penalty=GroupLasso(weight, 0), tolerance=1e-13).converged
    slope = model.whole_slope().linear.dense[0].detach()
    residuals = (x - model.conditional_mean(given)).flatten(1).detach()
    score = residuals.T @ (f - f.mean(0)).flatten(1) / len(x)
    is_zero = ~slope.any(1)
    assert 0 < is_zero.sum() < 8
    assert (score[is_zero].norm(dim=1) <= weight).all()
    directions = slope[~is_zero] / slope[~is_zero].norm(dim=1, keepdim=True)
    assert_close(score[~is_zero], weight * directions, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("family", "method", "arguments", "weight"),
    [
        ("normal", "auto", {}, 0.25),
        ("normal", "auto", {"covariance_rank": 2}, 0.25),
        ("normal", "auto", {"beta_manifolds": manifolds.FixedRank(1)}, 0.25),
        ("ising", "pseudo", {}, 0.1),
        ("ising", "gibbs", {}, 0.1),
        ("ising", "pseudo", {"pair_terms": 1}, 0.15),
    ],
)
def test_a_fit_finds_the_levels_that_matter(family, method, arguments, weight):
    model = GMLM((8, 2), (1, 1), family, **arguments).double()
    penalty = GroupLasso(weight, 0) + Ridge(1e-3)
    x, f = simulated(family)
    assert fit(model, x, f, method, penalty=penalty, restarts=0).converged
    assert kept(model) == USED
    changed = x.clone()
    changed[:, [0, 2, 3, 5, 7]] = 0
    assert torch.equal(model(changed), model(x))


def test_a_large_weight_drops_everything_and_none_drops_nothing():
    model, (x, f) = GMLM((8, 2), (1, 1)), simulated("normal")
    assert fit(model, x, f, penalty=GroupLasso(50, 0)).converged
    assert kept(model) == []
    fit(model, x, f, penalty=GroupLasso(0, 0))
    assert len(kept(model)) == 8


@pytest.mark.parametrize("optimizer", [torch.optim.SGD, torch.optim.Adam])
def test_a_loop_of_ones_own_reaches_the_fit_even_from_zeros(optimizer):
    (x, f), penalty = simulated("normal"), GroupLasso(0.25, 0)
    best = GMLM((8, 2), (1, 1)).double()
    fit(best, x, f, penalty=penalty)
    model = best.like().initialize(x, f)
    model.betas[0].data[[1, 4]] = 0
    steps = optimizer(model.parameters(), lr=0.02)
    model.attach(steps, penalty)
    for _ in range(400):
        steps.zero_grad()
        (model.loss(x, f) + penalty(model)).backward()
        steps.step()
    assert kept(model) == USED
    assert_close(model.reduction_matrix(), best.reduction_matrix(), atol=0.02, rtol=0)


def test_the_trainer_drops_levels_despite_the_noise_of_small_batches_and_resumes(tmp_path):
    x, f = simulated("normal", 1600)
    batches = list(zip(x.split(16), f.split(16), strict=True))

    def trained(steps, folder):
        model = GMLM((8, 2), (1, 1)).double().initialize(x, f)
        options = {"learning_rate": 0.005, "penalty": GroupLasso(0.25, 0), "progress": False}
        return Trainer(model, batches, steps=steps, run_dir=tmp_path / folder, **options).run(True)

    whole = trained(300, "whole")
    assert kept(whole) == USED
    trained(150, "broken")
    assert torch.equal(trained(300, "broken").betas[0], whole.betas[0])


def test_what_cannot_give_zeros_is_refused():
    x, f = simulated("ising", 50)
    tied = GMLM((8, 2), (1, 1), "ising", pair_terms=1, pair_manifolds=manifolds.Toeplitz())
    with pytest.raises(InputError, match=r"Toeplitz.* ties each level"):
        fit(tied, x, f, penalty=GroupLasso(1, 0))
    with pytest.raises(InputError, match="takes no GroupLasso"):
        fit(GMLM((8, 2), (1, 1), "ising"), x, f, "paper", penalty=GroupLasso(1, 0))
    with pytest.raises(InputError, match="mode is 2, but the model's modes are 0 to 1"):
        fit(GMLM((8, 2), (1, 1)), x, f, penalty=GroupLasso(1, 2))


def test_with_a_head_the_penalty_is_not_evaded_through_the_core():
    x, f = simulated("normal", 100)
    cored, plain = (GMLM((8, 2), (1, 1), basis_size=size).double() for size in (2, None))
    cored.core.data /= 100
    for model in (cored, plain):
        torch.manual_seed(0)
        options = {"head": torch.nn.Linear(1, 1).double(), "penalty": GroupLasso(0.25, 0)}
        Trainer(model, [(x, f.flatten())], steps=10, progress=False, **options).run()
    assert_close(cored.reduction_matrix(), plain.reduction_matrix())


def test_an_optimizer_of_other_parameters_leaves_the_levels_alone_and_can_be_saved():
    (x, f), penalty = simulated("normal", 100), GroupLasso(0.25, 0)
    model = GMLM((8, 2), (1, 1)).double().initialize(x, f)
    steps = torch.optim.Adam(model.omegas.parameters())
    model.attach(steps, penalty)
    (model.loss(x, f) + penalty(model)).backward()
    steps.step()
    assert len(steps.state_dict()["state"]) == len(model.omegas)
