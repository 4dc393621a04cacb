import functools

import numpy as np
import pytest
import scipy.linalg
import torch
from torch.testing import assert_close

from tests.oracles import dense
from torch_gmlm import InputError, subspace_distance
from torch_gmlm.multilinear import KroneckerSum, mode_product, multi_mode_product


def test_mode_products_equal_the_dense_kronecker_product():
    x = torch.randn(4, 2, 3, 5)
    matrices = [torch.randn(3, 2), torch.randn(4, 3), torch.randn(2, 5)]
    assert_close(multi_mode_product(x, matrices).flatten(1), x.flatten(1) @ dense(matrices).T)


def test_a_mismatch_names_the_mode_and_both_sizes():
    with pytest.raises(InputError, match=r"mode 1 has size 3.* 4"):
        mode_product(torch.zeros(1, 2, 3), torch.zeros(4, 4), 1)


@pytest.mark.parametrize("sizes", [[(3, 2)], [(2, 3), (4, 2)], [(5, 4), (6, 3), (7, 5)]])
def test_a_kronecker_sum_acts_as_its_dense_matrix(sizes):
    factors = [torch.randn(2, 3, p, q, dtype=torch.float64) for p, q in sizes]
    x = torch.randn(4, 3, np.prod([q for _, q in sizes]), dtype=torch.float64)
    product = KroneckerSum(factors)
    for group in range(3):
        matrix = sum(dense([m[term, group] for m in factors]) for term in range(2))
        assert_close(product(x)[:, group], x[:, group] @ matrix.T)
        for order in (1, 2, 3):
            assert_close(product.with_order(order).dense[group], matrix)
    assert len(product(x[:0])) == 0


def test_subspace_distance_follows_the_principal_angles():
    a, b = torch.randn(2, 9, 3, dtype=torch.float64)
    expected = np.sqrt(np.mean(np.sin(scipy.linalg.subspace_angles(a, b)) ** 2))
    assert subspace_distance(a, b) == pytest.approx(expected)


def test_subspace_distance_depends_on_the_span_alone():
    a, identity = torch.randn(6, 2), torch.eye(6)
    assert subspace_distance(a, 1e6 * a @ torch.randn(2, 4)) < 1e-5
    assert subspace_distance(identity[:, :2], identity[:, 2:5].numpy()) == pytest.approx(1)


@pytest.mark.parametrize("shape", [(3, 4), (9, 10), (5, 4, 6), (3, 2, 3, 5), (2, 9, 9)])
@pytest.mark.parametrize("share_on", [0.0, 0.03, 0.5])
def test_every_route_through_a_kronecker_sum_equals_the_dense_matrix(shape, share_on):
    factors = [torch.randn(2, 3, size, size).double().requires_grad_() for size in shape]
    matrices = torch.stack(
        [
            sum(functools.reduce(torch.kron, [m[t, g] for m in factors]) for t in range(2))
            for g in range(3)
        ]
    )
    right = torch.randn(7, 3, matrices.shape[-1]).double()
    left = torch.randn_like(right) * (torch.rand_like(right) < share_on)
    product = torch.einsum("gpq,ngq->ngp", matrices, right)
    assert_close(KroneckerSum(factors)(right), product)
    found, expected = KroneckerSum(factors).bilinear(left, right), (left * product).sum()
    assert_close(found, expected)
    assert_close(*(torch.autograd.grad(value, factors) for value in (found, expected)))
