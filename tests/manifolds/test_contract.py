"""Every manifold, through the same tests."""

import dataclasses

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from torch_gmlm import GMLM
from torch_gmlm import manifolds as mf

RING = torch.eye(4).roll(1, 0) + torch.eye(4).roll(-1, 0)


def is_orthonormal(m):
    return torch.allclose(m.T @ m, torch.eye(m.shape[1]).to(m), atol=1e-5)


def is_symmetric(m):
    return torch.equal(m, m.T)


def is_precision(m):
    return is_symmetric(m) and torch.linalg.eigvalsh(m.double())[0] > 0


def is_stationary(m, order):
    covariance = m.double().inverse()
    tolerance = 10 * torch.linalg.cond(m.double()) * torch.finfo(m.dtype).eps
    steady = (covariance[1:, 1:] - covariance[:-1, :-1]).abs().max() < tolerance * covariance.max()
    return steady and not m.triu(order + 1).any()


def rank(m):
    return torch.linalg.matrix_rank(m)


# manifold, shape, dimension by the paper's table, flags, and what makes a member
CASES = [
    (mf.Euclidean(), (4, 3), 12, "cone", lambda m: True),
    (mf.FullRank(), (4, 3), 12, "cone", lambda m: rank(m) == 3),
    (mf.Stiefel(), (5, 3), 9, "sphere", is_orthonormal),
    (mf.Sphere(), (4, 1), 3, "sphere", is_orthonormal),
    (mf.Sphere(), (3, 2), 5, "sphere", lambda m: abs(m.norm() - 1) < 1e-5),
    (mf.Orthogonal(), (4, 4), 6, "sphere", is_orthonormal),
    (mf.SpecialOrthogonal(), (3, 3), 3, "sphere", lambda m: is_orthonormal(m) and m.det() > 0),
    (mf.FixedRank(2), (5, 4), 14, "cone", lambda m: rank(m) == 2),
    (mf.FixedRank(1), (2, 4), 5, "cone", lambda m: rank(m) == 1),
    (mf.Toeplitz(), (4, 4), 7, "cone", lambda m: torch.equal(m[1:, 1:], m[:-1, :-1])),
    (
        mf.Toeplitz(symmetric=True),
        (4, 4),
        4,
        "cone",
        lambda m: torch.equal(m[1:, 1:], m.T[:-1, :-1]),
    ),
    (mf.Symmetric(), (4, 4), 10, "cone", is_symmetric),
    (mf.PositiveDefinite(), (4, 4), 10, "cone", is_precision),
    (
        mf.ScaledIdentity(),
        (3, 3),
        1,
        "cone",
        lambda m: torch.equal(m / m.max(), torch.eye(3).to(m)),
    ),
    (mf.Band(2), (5, 5), 12, "cone", lambda m: is_symmetric(m) and not m.triu(3).any()),
    (
        mf.Band(1, zero_diagonal=True),
        (4, 4),
        3,
        "cone",
        lambda m: not (m.triu(2) + m.diag().diag()).any(),
    ),
    (
        mf.AutoRegressive(),
        (4, 4),
        1,
        "",
        lambda m: torch.allclose(m[0], m[0, 1] ** torch.arange(4)),
    ),
    (mf.ARPrecision(1), (4, 4), 2, "cone", lambda m: is_stationary(m, 1)),
    (mf.ARPrecision(2), (6, 6), 3, "cone", lambda m: is_stationary(m, 2)),
    (
        mf.Affine(RING, torch.eye(4) / 2),
        (4, 4),
        1,
        "",
        lambda m: torch.allclose(m.float(), m[0, 1] * RING + torch.eye(4) / 2),
    ),
    (
        mf.Affine([RING, 2 * RING, torch.eye(4)]),
        (4, 4),
        2,
        "cone",
        lambda m: m[0, 2].abs() < 1e-6 * m.norm() + 1e-9,
    ),
]

pytestmark = [
    pytest.mark.parametrize(
        ("manifold", "shape", "dim", "flag", "is_member"), CASES, ids=[repr(c[0]) for c in CASES]
    ),
    pytest.mark.parametrize("dtype", [torch.float32, torch.float64]),
]


def noise(seed, *shape, dtype):
    return torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(seed))


def inner_point(manifold, shape, dtype):
    """A member well away from the edge of an open set."""
    index = torch.arange(max(shape), dtype=dtype)
    decay = (0.4 ** (index[:, None] - index).abs())[: shape[0], : shape[1]]
    return manifold.project(decay + 0.03 * noise(0, *shape, dtype=dtype))


@settings(max_examples=6)
@given(seed=st.integers(0, 2**31), scale=st.sampled_from([0, 1e-6, 1, 1, 1e6]))
def test_projection_gives_the_nearest_member(
    manifold, shape, dim, flag, is_member, dtype, seed, scale
):
    m = scale * noise(seed, *shape, dtype=dtype)
    member = manifold.project(m)
    assert member.dtype == dtype
    assert is_member(member)
    assert manifold.contains(member)
    assert (manifold.project(member) - member).norm() <= 1e-4 * member.norm()
    spreads = torch.logspace(-2, 0.5, 6, dtype=dtype)[:, None, None] * (scale or 1)
    rivals = manifold.project(member + spreads * noise(seed + 1, 6, *shape, dtype=dtype))
    distances = torch.linalg.matrix_norm(m - rivals)
    assert (m - member).norm() <= distances.min() + 1e-3 * (m.norm() or 1) + 1e-6 * member.norm()


def test_a_batch_is_its_matrices(manifold, shape, dim, flag, is_member, dtype):
    batch = noise(1, 2, 1, *shape, dtype=dtype)
    members = manifold.project(batch)
    assert_close(members[1, 0], manifold.project(batch[1, 0]))
    assert manifold.tangent_basis(members).shape == (2, 1, dim, *shape)
    members[0, 0, 0, 0] = torch.nan
    assert manifold.contains(members).tolist() == [[False], [True]]


def test_the_tangent_basis_spans_the_moves_within_the_set(
    manifold, shape, dim, flag, is_member, dtype
):
    point = inner_point(manifold, shape, dtype)
    basis = manifold.tangent_basis(point).flatten(1)
    assert manifold.dim(shape) == len(basis) == dim
    assert_close(basis @ basis.T, torch.eye(dim, dtype=dtype), atol=1e-5, rtol=0)
    # Near a member, projection onto the set is projection onto its tangent space.
    directions = noise(2, 4, *shape, dtype=dtype)
    moves = (
        manifold.project(point + 1e-3 * directions) - manifold.project(point - 1e-3 * directions)
    ) / 2e-3
    assert_close(moves.flatten(1), directions.flatten(1) @ basis.T @ basis, atol=0.01, rtol=0)
    assert_close(manifold.project_tangent(point, directions[0]), moves[0], atol=0.01, rtol=0)


def test_flags_and_membership(manifold, shape, dim, flag, is_member, dtype):
    point, others = inner_point(manifold, shape, dtype), 3 * noise(3, 8, *shape, dtype=dtype)
    norms = torch.linalg.matrix_norm(torch.cat([point[None], manifold.project(others)]))
    assert manifold.is_cone == (flag == "cone") == bool(manifold.contains(2.5 * point))
    assert manifold.is_spherical == (flag == "sphere") == bool(norms.std() < 1e-5)
    assert manifold.contains(others).all() == (dim == shape[0] * shape[1])


def test_a_model_keeps_it_in_its_file(manifold, shape, dim, flag, is_member, dtype, tmp_path):
    GMLM(*shape, beta_manifolds=manifold).to(dtype).save(tmp_path / "m.pt")
    (loaded,) = GMLM.load(tmp_path / "m.pt").spec.beta_manifolds
    assert type(loaded) is type(manifold)
    assert_close(dataclasses.asdict(loaded), dataclasses.asdict(manifold))
