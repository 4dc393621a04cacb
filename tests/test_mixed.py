import pytest
import torch
from torch.testing import assert_close

from tests.manifolds.test_particulars import NoFirstRow
from tests.oracles import binary_states, dense, ising_log_weights, randomised
from torch_gmlm import GMLM, InputError, MixedGMLM, fit, subspace_distance
from torch_gmlm.manifolds import Sphere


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
    with pytest.raises(InputError, match="its own group"):
        MixedGMLM(model.continuous, model.binary.like(groups=2))


def two_classes(n=600):
    """z moves x, whose noise is large along another mode in each class."""
    torch.manual_seed(0)
    f = (torch.arange(n) % 2).double().view(n, 1, 1)
    z = (torch.randn(n, 2, 2) + f > 0.5).double()
    noise = torch.randn(n, 3, 2).double()
    noise = noise + 3 * torch.where(f > 0, noise.sum(1, keepdim=True), noise.sum(2, keepdim=True))
    return torch.randn(3, 2).double() @ z @ torch.randn(2, 2).double() + f + noise, z, f


OPTIONS = [
    {"classes": 2},
    {"classes": 2, "class_rank": 1},
    {"covariance_rank": 2},
    {"basis_size": 1},
    {"terms": (None, 2)},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_interactions_maximise_the_likelihood_under_any_covariance(options):
    x, z, f = two_classes()
    f = f.flatten(1) if "basis_size" in options else f
    model = MixedGMLM(GMLM((3, 2), (1, 1), **options), GMLM((2, 2), (1, 1), "ising")).double()
    result = model.fit(x, z, f)
    loss = model.loss(x, z, f)
    assert result.converged
    assert result.log_likelihood == pytest.approx(-loss.item())
    assert max(g.abs().max() for g in torch.autograd.grad(loss, [*model.interactions])) < 1e-3

    # The noise of the model's own draws is free of z, and has the covariance of its class.
    drawn_x, drawn_z = model.sample(f := f[:1].expand(40_000, *f.shape[1:]))
    shift = (drawn_z - model.binary.x_mean).flatten(1) @ dense(model.interactions).T
    noise = drawn_x.flatten(1) - shift - model.continuous.conditional_mean(f).flatten(1)
    precision = torch.autograd.functional.hessian(
        lambda one: -model.log_prob(one.view(1, 3, 2), z[:1], f[:1]).sum(), x[0].flatten()
    )
    white = torch.cat([noise @ torch.linalg.cholesky(precision), drawn_z.flatten(1)], 1)
    assert_close(white.T.cov()[:6], torch.eye(6, 10).double(), atol=0.03, rtol=0)


@pytest.mark.parametrize(
    ("of_x", "of_z", "shape"),
    [
        ({"basis_size": 3}, {}, (3,)),
        ({"basis_size": 2}, {}, (1, 2)),
        ({"covariance_rank": 1}, {"pair_terms": 2}, (1, 2)),
        ({"groups": 2}, {"groups": 2}, (2, 1, 2)),
    ],
    ids=str,
)
def test_the_reduction_is_sufficient_with_any_option(of_x, of_z, shape):
    continuous = GMLM((3, 2), (1, 2), **of_x)
    binary = GMLM(4, continuous.f_mean.numel(), "ising", **of_z)
    model = MixedGMLM(continuous, binary).double().requires_grad_(False)
    for name, parameter in model.named_parameters():
        if "omegas" not in name:
            parameter.normal_(std=0.5)
    f = torch.randn(continuous.f_mean.shape).double().expand(20, *continuous.f_mean.shape)
    x, z = model.sample(f)
    reduction = model(x, z)
    assert reduction.shape == (20, *shape)
    exponent = (reduction.view(20, -1, f[0].numel()) @ f[0].flatten()).sum(1)
    assert (model.log_prob(x, z, f) - model.log_prob(x, z, 0 * f) - exponent).std() < 1e-9
    if "pair_terms" not in of_z:
        joined = torch.cat([x.flatten(1), z.flatten(1)], dim=1)
        assert_close(reduction.flatten(1), joined @ model.reduction_matrix())


def test_groups_are_fitted_as_separate_models():
    samples = [simulate(true_model(), 500)[:3] for _ in range(2)]
    f, singles = samples[0][2], [new_model(), new_model()]
    total = sum(
        m.fit(x, z, f).log_likelihood for m, (x, z, _) in zip(singles, samples, strict=True)
    )
    model = MixedGMLM(singles[0].continuous.like(groups=2), singles[0].binary.like(groups=2))
    x, z, _ = (torch.stack(parts, 1) for parts in zip(*samples, strict=True))
    assert model.fit(x, z, f).log_likelihood == pytest.approx(total, abs=1e-4)
    expected = torch.block_diag(*[single.interaction_matrix() for single in singles])
    assert_close(model.interaction_matrix(), expected, atol=1e-2, rtol=0)


def test_an_option_goes_to_the_block_that_it_suits():
    x, z, f = two_classes()
    model = MixedGMLM(GMLM((3, 2), (1, 1), classes=2), GMLM((2, 2), (1, 1), "ising")).double()
    model.fit(x, z, f, method="pseudo", common_weight=1)
    fit(alone := model.binary.like(), z, f, "pseudo")
    assert_close(model.binary.state_dict(), alone.state_dict())
    assert_close(*model.continuous.quadratic_forms(x).T)


def test_a_loop_of_ones_own_and_a_manifold_of_ones_own(tmp_path):
    x, z, f, log_density = simulate(true_model(), 2000)
    blocks = (
        GMLM((3, 4), (1, 1), beta_manifolds=Sphere()),
        GMLM((2, 2), (1, 1), "ising", beta_manifolds=NoFirstRow()),
    )
    assert new_model().initialize(x, z, f).loss(x, z, f) < -log_density.mean() + 1
    model = MixedGMLM(*blocks).initialize(x, z, f, method="flat")
    model.attach(optimizer := torch.optim.SGD(model.parameters(), lr=0.01))
    model.loss(x, z, f).backward()
    optimizer.step()
    assert model.continuous.betas[0].norm().item() == pytest.approx(1)
    assert not model.binary.betas[0][0].any()
    model.save(path := tmp_path / "mixed.pt")
    with pytest.raises(InputError, match=r"binary block.*NoFirstRow.*binary=\{"):
        MixedGMLM.load(path)
    loaded = MixedGMLM.load(path, binary={"beta_manifolds": NoFirstRow()})
    assert torch.equal(loaded(x, z), model(x, z))
