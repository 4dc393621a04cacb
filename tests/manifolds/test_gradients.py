import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close

from torch_gmlm import manifolds as mf

REPEATED = [
    (mf.Stiefel(), torch.eye(4, 2)),
    (mf.Orthogonal(), torch.eye(3)),
    (mf.SpecialOrthogonal(), torch.eye(3)),
    (mf.SpecialOrthogonal(), torch.tensor([2.0, 2, -1]).diag()),
    (mf.FullRank(), torch.eye(2, 3)),
    (mf.FixedRank(2), torch.tensor([1.0, 1, 0, 0]).diag()),
    (mf.FixedRank(1), torch.eye(3, 4) * torch.tensor([2.0, 1, 1, 0])),
    (mf.PositiveDefinite(), torch.eye(3)),
    (mf.PositiveDefinite(), torch.tensor([1.0, 1, -1, -1]).diag()),
]


@pytest.mark.parametrize(("manifold", "m"), REPEATED, ids=lambda value: type(value).__name__)
def test_gradients_match_differences_at_repeated_values_and_elsewhere(manifold, m):
    tied, generic = (a.double().requires_grad_() for a in (m, torch.randn(2, *m.shape)))
    assert gradcheck(manifold.project, tied)
    assert gradcheck(manifold.project, generic)
    assert gradgradcheck(manifold.project, generic, fast_mode=True)
    expected = torch.autograd.functional.jacobian(manifold.project, tied)
    assert_close(torch.func.jacrev(manifold.project)(tied), expected)
    assert_close(torch.func.jacfwd(manifold.project)(tied), expected)
