import pytest
import torch
from torch.testing import assert_close

from tests.oracles import dense, enumerated_moments, symmetric
from torch_gmlm import InputError, ising_moments


def expected_moments(fields, omegas):
    firsts, seconds = zip(*(enumerated_moments(f, dense(omegas)) for f in fields), strict=True)
    return torch.stack(firsts).reshape(fields.shape), torch.stack(seconds).mean(0)


@pytest.mark.parametrize("scale", [0.5, 30.0])
@pytest.mark.parametrize("shape", [(1,), (7,), (2, 3), (2, 3, 2)])
def test_exact_moments_equal_plain_enumeration(shape, scale):
    omegas = [symmetric(size, scale=scale) for size in shape]
    fields = scale * torch.randn(3, *shape, dtype=torch.float64)
    with torch.inference_mode():
        assert_close(ising_moments(fields, omegas), expected_moments(fields, omegas))


def test_twenty_sites_are_enumerated_and_more_are_not():
    field = torch.randn(2, 4, 5, dtype=torch.float64)
    first, _ = ising_moments(field, [torch.eye(4), torch.eye(5)])
    assert_close(first, (field + 1).sigmoid())
    with pytest.raises(InputError, match="up to 20 sites, not 21"):
        ising_moments(torch.zeros(1, 3, 7), [torch.eye(3), torch.eye(7)], "exact")


def test_gibbs_moments_approach_the_exact_ones():
    omegas, fields = [symmetric(3), symmetric(4)], torch.randn(2, 3, 4, dtype=torch.float64)
    estimate = ising_moments(fields, omegas, "gibbs", draws=40_000)
    assert_close(estimate, expected_moments(fields, omegas), atol=0.015, rtol=0)


def test_many_sites_go_to_gibbs():
    """With a diagonal Ω_0 the rows are independent, so each can be enumerated."""
    omega, field = symmetric(6), torch.randn(1, 5, 6, dtype=torch.float64)
    first, second = ising_moments(field, [torch.eye(5), omega])
    expected = [enumerated_moments(row, omega) for row in field[0]]
    assert_close(first[0], torch.stack([mean for mean, _ in expected]), atol=0.04, rtol=0)
    assert_close(second[6:12, 6:12], expected[1][1], atol=0.04, rtol=0)


def test_groups_are_separate_models():
    omegas, fields = [symmetric(3, 2), symmetric(3, 4)], torch.randn(5, 3, 2, 4).double()
    first, second = ising_moments(fields, omegas, groups=3)
    for group in range(3):
        expected = expected_moments(fields[:, group], [m[group] for m in omegas])
        assert_close((first[:, group], second[group]), expected)
