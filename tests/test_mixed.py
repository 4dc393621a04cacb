import pytest
import torch
from torch.testing import assert_close

from tests.oracles import binary_states, dense, ising_log_weights, randomised
from torch_gmlm import GMLM, InputError, MixedGMLM, fit, subspace_distance


def new_model(binary_shape=(2, 2)):
    binary = GMLM(binary_shape, (1,) * len(binary_shape), "ising")
    return MixedGMLM(GMLM((3, 4), (1, 1)), binary).double()


def true_model(binary_shape=(2, 2)):
    model = new_model(binary_shape).requires_grad_(False)
    randomised(model.continuous, 0.8)
    randomised(model.binary, 0.8)
    for factor in model.interactions:
        factor.normal_()
    return model


def simulate(truth, n):
    """By dense formulas: z by enumeration, and then x given z."""
    f, normal, ising = torch.randn(n, 1).double(), truth.continuous, truth.binary
    states = binary_states(4)
    weights = ising_log_weights(ising.intercept, dense(ising.omegas))
    of_z = torch.distributions.Categorical(logits=weights + f @ (states @ dense(ising.betas)).T)
    z = states[numbers := of_z.sample()]
    mean = (normal.intercept.flatten() + f @ dense(normal.betas).T) @ dense(normal.omegas).inverse()
    of_x = torch.distributions.MultivariateNormal(
        mean + z @ dense(truth.interactions).T, precision_matrix=dense(normal.omegas)
    )
    x = of_x.sample()
    log_density = of_x.log_prob(x) + of_z.log_prob(numbers)
    return x.view(n, 3, 4), z.view(n, *ising.shape), f.view(n, 1, 1), log_density


def test_the_density_and_that_the_reduction_is_sufficient():
    model = true_model()
    x, z, f, log_density = simulate(model, 20)
    assert_close(model.log_prob(x, z, f), log_density)
    assert_close(model.loss(x, z, f), -log_density.mean())
    one, zero = torch.ones_like(f), torch.zeros_like(f)
    rest = model.log_prob(x, z, one) - model.log_prob(x, z, zero) - model(x, z).flatten()
    assert rest.std() < 1e-9  # the likelihood ratio is the reduction plus a constant
    joined = torch.cat([x.flatten(1), z.flatten(1)], dim=1)
    assert_close(model(x, z).flatten(1), joined @ model.reduction_matrix())


@pytest.mark.parametrize("binary_shape", [(2, 2), (4,)])
def test_a_fit_recovers_what_separate_fits_miss(binary_shape):
    truth, model = true_model(binary_shape), new_model(binary_shape)
    x, z, f, log_density = simulate(truth, 20_000)
    result = model.fit(x, z, f)
    assert result.converged
    assert 0 < result.log_likelihood - log_density.mean() < 0.01
    assert_close(model.interaction_matrix(), truth.interaction_matrix(), atol=0.2, rtol=0.1)
    joint = subspace_distance(model.reduction_matrix(), truth.reduction_matrix())
    gradients = torch.autograd.grad(model.loss(x, z, f), list(model.interactions))
    assert max(gradient.abs().max() for gradient in gradients) < 1e-3

    alone = GMLM((3, 4), (1, 1)).double()
    fit(alone, x, f)
    stacked = torch.cat([alone.reduction_matrix(), model.binary.reduction_matrix()])
    assert joint < 0.1
    assert subspace_distance(stacked, truth.reduction_matrix()) > 3 * joint


def test_samples_have_the_moments_of_the_dense_simulation():
    truth = true_model()
    x, z, f, _ = simulate(truth, 100_000)
    expected, drawn = (
        torch.cat([part.flatten(1) for part in (*blocks, f)], dim=1).T.corrcoef()
        for blocks in ((x, z), truth.sample(f))
    )
    assert_close(drawn, expected, atol=0.03, rtol=0)


def test_saving_and_bad_input(tmp_path):
    model = true_model()
    x, z, f, _ = simulate(model, 30)
    model.save(tmp_path / "mixed.pt")
    assert torch.equal(MixedGMLM.load(tmp_path / "mixed.pt")(x, z), model(x, z))
    with pytest.raises(InputError, match="z"):
        model(x, 2 * z - 1)
    with pytest.raises(InputError, match="29"):
        model.fit(x, z[1:], f)
    with pytest.raises(InputError, match="normal family, then"):
        MixedGMLM(model.binary, model.continuous)
    with pytest.raises(InputError, match="equally many"):
        MixedGMLM(model.continuous, GMLM(4, 2, "ising"))
