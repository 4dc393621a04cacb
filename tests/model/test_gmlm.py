import copy
import pickle

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tests.oracles import dense, randomised
from torch_gmlm import GMLM, InputError, manifolds, subspace_distance

FAMILIES = ["normal", "ising"]


def binary(*shape):
    return torch.rand(*shape).round().double()


@pytest.mark.parametrize(("shape", "reduced"), [((4,), (2,)), ((2, 3, 5), (2, 1, 3))])
def test_the_reduction_is_the_dense_product(shape, reduced):
    model, x = randomised(GMLM(shape, reduced)), torch.randn(7, *shape)
    model.x_mean.normal_()
    assert model(x).shape == (7, *reduced)
    assert_close(model.reduction_matrix(), dense(model.betas))
    assert_close(model(x).flatten(1), (x - model.x_mean).flatten(1) @ dense(model.betas))


@pytest.mark.parametrize("family", FAMILIES)
def test_groups_are_independent_models(family):
    model = randomised(GMLM((2, 3), (2, 1), family, groups=3).double())
    model.x_mean.uniform_()
    x, f = binary(5, 3, 2, 3), torch.randn(5, 2, 1)
    singles = [GMLM((2, 3), (2, 1), family).double() for _ in range(3)]
    for group, single in enumerate(singles):
        single.load_state_dict(
            {k: v if k == "f_mean" else v[group] for k, v in model.state_dict().items()}
        )
        assert_close(model(x)[:, group], single(x[:, group]))
    assert_close(model.loss(x, f), sum(s.loss(x[:, g], f) for g, s in enumerate(singles)))
    assert_close(model.reduction_matrix(), torch.block_diag(*(dense(s.betas) for s in singles)))
    assert model.sample(f).shape == model.conditional_mean(f).shape == x.shape


@pytest.mark.parametrize("family", FAMILIES)
def test_an_own_loop_recovers_the_reduction_and_stays_on_the_manifolds(family):
    constraints = {"beta_manifolds": manifolds.FixedRank(1), "omega_manifolds": manifolds.Band(1)}
    truth = randomised(GMLM((3, 4), (2, 2), family, **constraints), scale=0.8)
    f = torch.randn(3000, 2, 2)
    x = truth.sample(f)
    model = GMLM((3, 4), (2, 2), family, **constraints).initialize(x, f)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.02)
    model.attach(optimizer)
    before = model.loss(x, f)
    for _ in range(150):
        optimizer.zero_grad()
        model.loss(x, f).backward()
        optimizer.step()
    assert model.loss(x, f) < before
    assert subspace_distance(model.reduction_matrix(), truth.reduction_matrix()) < 0.15
    assert all(torch.linalg.matrix_rank(beta, rtol=1e-5) == 1 for beta in model.betas)
    assert not any(omega.triu(2).any() for omega in model.omegas)


@pytest.mark.parametrize("family", FAMILIES)
def test_it_behaves_as_a_module(family, tmp_path):
    model = randomised(GMLM((2, 3), (2, 2), family, groups=2, omega_manifolds=manifolds.Band(1)))
    x, f = binary(4, 2, 2, 3), torch.randn(4, 2, 2)
    model.double().save(tmp_path / "model.pt")
    for twin in (
        copy.deepcopy(model),
        pickle.loads(pickle.dumps(model)),
        GMLM.load(tmp_path / "model.pt"),
    ):
        assert torch.equal(twin.log_prob(x, f), model.log_prob(x, f))
        assert repr(twin) == repr(model)
    assert model(x).dtype == torch.float64
    assert model.to(torch.float32)(x).dtype == torch.float32
    assert f"family='{family}', groups=2" in repr(model)
    assert "omega_manifolds=Band(width=1" in repr(model)
    content = torch.load(tmp_path / "model.pt", weights_only=True)
    assert content["format_version"] == 1
    assert content["model"].keys() == model.state_dict().keys()


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("family", FAMILIES)
def test_initialize_sets_the_means_and_leaves_the_global_generator_alone(family, method):
    x, f = binary(50, 2, 3, 4), torch.randn(50, 2, 2) + 3
    x[:, 0, 0], x[:, 1, :, 1] = 0, 1
    before = torch.get_rng_state()
    model = GMLM((3, 4), (2, 2), family, groups=2).initialize(x, f, method=method)
    assert_close((model.x_mean, model.f_mean), (x.mean(0).float(), f.mean(0)))
    assert model.loss(x, f).isfinite()
    assert torch.equal(before, torch.get_rng_state())


def test_arrays_of_any_kind_are_taken():
    model, x = randomised(GMLM((2, 3), (1, 1), "ising")), binary(4, 2, 3)
    expected = model.log_prob(x, torch.arange(4.0).view(4, 1, 1))
    for array in (
        x.bool(),
        x.long(),
        x.numpy().astype(">i2"),
        x.numpy()[::-1].copy()[::-1],
        x.tolist(),
    ):
        assert torch.equal(model.log_prob(array, np.arange(4)), expected)


def with_entry(value):
    x = torch.zeros(9, 2, 3)
    x[4, 1, 2] = value
    return x


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (
            torch.zeros(9, 3, 2),
            r"\(9, 3, 2\), but the model expects \(n, 2, 3\). Are the modes swapped",
        ),
        (torch.zeros(2, 3), r"pass x\[None\]"),
        (torch.zeros(8, 2, 3), "x has 8 and f has 9"),
        (with_entry(torch.nan), r"x\[4, 1, 2\] is NaN"),
        (with_entry(-torch.inf), r"x\[4, 1, 2\] is infinite"),
        (with_entry(0.5), r"x\[4, 1, 2\] is 0.5.*binary"),
        (2 * with_entry(1) - 1, r"\(x \+ 1\) / 2"),
        (np.full((9, 2, 3), "a"), "not an array of numbers"),
    ],
)
def test_bad_data(x, message):
    with pytest.raises(InputError, match=message):
        GMLM((2, 3), (1, 1), "ising").loss(x, torch.randn(9, 1, 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"family": "poisson"}, "'normal', 'ising'"),
        ({"reduced_shape": (2,)}, "has 2 modes"),
        ({"shape": (2, 0)}, r"shape\[1\] is 0"),
        ({"beta_manifolds": manifolds.FixedRank(3)}, "cannot have rank 3"),
        ({"omega_manifolds": [manifolds.Band(1)]}, "has 1 entries"),
        ({"omega_manifolds": manifolds.Symmetric}, "must be an instance"),
        ({"self_interaction": False}, "needs the Ising family"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(InputError, match=message):
        GMLM(**{"shape": (2, 3), "reduced_shape": (2, 2)} | change)


@pytest.mark.parametrize("family", ["normal", "ising"])
def test_an_empty_batch(family):
    model, x, f = GMLM((5, 5), (2, 2), family), torch.zeros(0, 5, 5), torch.zeros(0, 2, 2)
    assert model(x).shape == f.shape
    assert model.log_prob(x, f).shape == (0,)
    assert model.conditional_mean(f).shape == model.sample(f).shape == x.shape
