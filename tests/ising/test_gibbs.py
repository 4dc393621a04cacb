import pytest
import scipy.stats
import torch
from torch.testing import assert_close

from tests.oracles import dense, enumerated_moments, ising_log_weights, state_numbers, symmetric
from torch_gmlm import InputError, gibbs_sample

CHAINS = 40_000

pytestmark = pytest.mark.parametrize("backend", ["numba", "torch"])


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def assert_follows(samples, field, coupling):
    """A chi-squared test over all states, with the rare ones pooled."""
    expected = len(samples) * ising_log_weights(field, coupling).softmax(0)
    observed = torch.bincount(state_numbers(samples), minlength=len(expected)).double()
    rare = expected < 10
    expected, observed = (torch.cat([c[~rare], c[rare].sum()[None]]) for c in (expected, observed))
    statistic = ((observed - expected) ** 2 / expected.clamp(min=1)).sum()
    assert len(expected) > 2
    assert scipy.stats.chi2.sf(statistic, len(expected) - 1) > 1e-4


def run(field, omegas, backend, sweeps=60, **keywords):
    fields = field.expand(CHAINS, *field.shape)
    return gibbs_sample(
        torch.zeros_like(fields), fields, omegas, sweeps, seeded(), backend, **keywords
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    "shape", [(5,), (2, 3), (3, 2), (1, 4), (2, 1, 3), (2, 2, 3), (2, 1, 2, 2)]
)
def test_samples_follow_the_enumerated_distribution(backend, shape, dtype):
    omegas = [symmetric(size).to(dtype) for size in shape]
    field = torch.randn(shape, dtype=dtype)
    assert_follows(run(field, omegas, backend), field, dense(omegas))


def test_strong_couplings(backend):
    omegas = [
        torch.tensor([[0.0, -2], [-2, 0]]),
        torch.tensor([[1, 0.5, 0], [0.5, 1, 0.5], [0, 0.5, 1]]),
    ]
    field = torch.tensor([[2.0, 1, 3], [1, 2.5, 2]])
    assert_follows(run(field, omegas, backend, sweeps=400), field, dense(omegas))


@pytest.mark.parametrize("shape", [(2, 3), (3, 2, 2)])
def test_groups_and_terms(backend, shape):
    omegas = [symmetric(3, 2, size, scale=0.7) for size in shape]
    field = torch.randn(2, *shape, dtype=torch.float64)
    samples = run(field, omegas, backend, groups=2, terms=3)
    for group in range(2):
        coupling = sum(dense([m[term, group] for m in omegas]) for term in range(3))
        assert_follows(samples[:, group], field[group], coupling)


def test_each_chain_has_its_own_field(backend):
    omegas, fields = [symmetric(2), symmetric(3)], torch.randn(3, 2, 3, dtype=torch.float64)
    tiled = fields.repeat(10_001, 1, 1)
    samples = gibbs_sample(torch.ones_like(tiled), tiled, omegas, 40, seeded(), backend)
    for which, field in enumerate(fields):
        mean, _ = enumerated_moments(field, dense(omegas))
        assert_close(samples[which::3].mean(0).flatten(), mean, atol=0.02, rtol=0)


def test_chains_and_groups_are_independent(backend):
    field = torch.zeros(130, 2, 3000)
    coins = gibbs_sample(field, field, [torch.zeros(2, 3000, 3000)], 1, seeded(), backend, groups=2)
    correlations = torch.corrcoef(coins.flatten(0, 1)).fill_diagonal_(0)
    assert correlations.abs().max() < 5.5 / 3000**0.5


def test_a_generator_makes_it_reproducible_and_inputs_stay_unchanged(backend):
    state, field = torch.zeros(100, 4, 5), torch.randn(100, 4, 5)
    omegas, generator = [symmetric(4), symmetric(5)], seeded(1)
    before = torch.get_rng_state()
    first, second = (gibbs_sample(state, field, omegas, 3, generator, backend) for _ in range(2))
    assert torch.equal(first, gibbs_sample(state, field, omegas, 3, seeded(1), backend))
    assert not torch.equal(first, second)
    assert not state.any()
    assert torch.equal(before, torch.get_rng_state())


def test_extreme_fields_decide_every_site(backend):
    field = torch.tensor([-1e30, -200, -40, 40, 200, 1e30]).expand(5000, 6)
    drawn = gibbs_sample(field < 0, field, [torch.zeros(6, 6)], 1, backend=backend)
    assert torch.equal(drawn, field > 0)


@pytest.mark.parametrize("chains", [0, 1])
def test_no_sweeps_and_few_chains(backend, chains):
    state = torch.ones(chains, 2, 3)
    assert torch.equal(
        gibbs_sample(state, -9 * state, [symmetric(2), symmetric(3)], 0, None, backend), state
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"omegas": [torch.eye(3), torch.eye(2)]}, "modes swapped"),
        ({"omegas": [torch.ones(2, 2).triu(), torch.eye(3)]}, r"omegas\[0\] is not symmetric"),
        ({"state": -torch.ones(4, 2, 3)}, "±1 coding"),
        ({"state": torch.ones(5, 2, 3)}, "state has 5 and field has 4"),
        ({"field": torch.full((4, 2, 3), torch.nan)}, r"field\[0, 0, 0\] is NaN"),
        ({"groups": 2}, r"must be \(2, p_0, p_0\)"),
        ({"sweeps": -1}, "sweeps is -1"),
    ],
)
def test_bad_input(backend, change, message):
    zeros = torch.zeros(4, 2, 3)
    arguments = {"state": zeros, "field": zeros, "omegas": [torch.eye(2), torch.eye(3)]}
    with pytest.raises(InputError, match=message):
        gibbs_sample(**arguments | change, backend=backend)
