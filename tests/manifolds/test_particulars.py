import warnings

import pytest
import scipy.linalg
import torch
from torch.testing import assert_close

from tests.oracles import dense
from torch_gmlm import GMLM, InputError, ManifoldWarning, fit
from torch_gmlm import manifolds as mf


class NoFirstRow(mf.Manifold):
    is_cone = True

    def project(self, m):
        return m * (torch.arange(m.shape[-2]) > 0)[:, None]

    def dim(self, shape):
        return (shape[0] - 1) * shape[1]

    def tangent_basis(self, m):
        return mf.Euclidean().tangent_basis(m)[..., m.shape[-1] :, :, :]


def test_a_users_manifold_is_fitted_saved_and_loaded(tmp_path):
    f = torch.randn(200, 1, 1)
    x = torch.randn(200, 3, 2) + f
    model = GMLM((3, 2), (1, 1), beta_manifolds=[NoFirstRow(), mf.Euclidean()])
    assert fit(model, x, f).converged
    assert (model.betas[0].flatten() != 0).tolist() == [False, True, True]
    model.save(tmp_path / "m.pt")
    with pytest.raises(InputError, match=r"NoFirstRow.*beta_manifolds="):
        GMLM.load(tmp_path / "m.pt")
    loaded = GMLM.load(tmp_path / "m.pt", beta_manifolds=model.spec.beta_manifolds)
    assert torch.equal(loaded(x), model(x))


def test_the_inverse_of_an_ar2_covariance_is_a_member():
    correlations = [1, 0.5 / (1 + 0.3)]
    for _ in range(5):
        correlations.append(0.5 * correlations[-1] - 0.3 * correlations[-2])
    precision = torch.tensor(scipy.linalg.toeplitz(correlations)).inverse()
    assert_close(mf.ARPrecision(2).project(precision), precision)
    assert not mf.ARPrecision(1).contains(precision)


@pytest.mark.parametrize(
    "chosen",
    [
        [mf.Euclidean(), mf.FixedRank(1), mf.Band(1)],
        [mf.Stiefel(), mf.Symmetric()],
        [mf.Sphere(), mf.Orthogonal()],
        [mf.Sphere(), mf.AutoRegressive()],
    ],
)
def test_the_kronecker_dimension_is_the_rank_of_the_products_derivative(chosen):
    points = [m.project(torch.rand(3, 3, dtype=torch.float64)) for m in chosen]
    moves = [
        dense([*points[:k], direction, *points[k + 1 :]]).flatten()
        for k, manifold in enumerate(chosen)
        for direction in manifold.tangent_basis(points[k])
    ]
    with warnings.catch_warnings(action="error"):
        dim = mf.kronecker_dim(chosen, [(3, 3)] * len(chosen))
    assert dim == torch.linalg.matrix_rank(torch.stack(moves))


def test_a_product_outside_the_theory_warns():
    with pytest.warns(ManifoldWarning, match="neither the cone nor the sphere"):
        GMLM((3, 3), (1, 1), omega_manifolds=[mf.AutoRegressive(), mf.PositiveDefinite()])
