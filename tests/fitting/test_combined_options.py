import math

import pytest
import torch

from torch_gmlm import GMLM, ConvergenceWarning, InputError, fit, manifolds
from torch_gmlm.penalties import Ridge


def sample(count, shape):
    f = torch.randn(count, *[1] * len(shape)).double()
    return torch.randn(count, *shape).double() + f, f


def test_a_relaxed_fit_reaches_the_maximum_when_the_manifold_of_omega_fixes_its_scale():
    x, f = sample(100, (4,))
    plain = GMLM(4, 1, omega_manifolds=manifolds.AutoRegressive()).double()
    relaxed = plain.like(basis_size=1)
    best = fit(plain, 1e-6 * x, f, restarts=0, shrinkage=0).log_likelihood
    result = fit(relaxed, 1e-6 * x, f, restarts=0, shrinkage=0, max_iterations=15)
    assert result.converged
    assert result.log_likelihood == pytest.approx(best, abs=1e-4)


def test_a_penalised_fit_has_not_converged_if_its_shrunk_omega_has_not():
    x, f = sample(4, (5, 4, 3))
    options = {"shrinkage": 0.01, "max_iterations": 12, "restarts": 0}
    model = GMLM((5, 4, 3), (1, 1, 1)).double()
    with pytest.warns(ConvergenceWarning):
        fit(model, x, f, **options)
    with pytest.warns(ConvergenceWarning):
        fit(model, x, f, penalty=Ridge(1e-12), **options)


@pytest.mark.parametrize("tolerance", [-1, math.nan])
def test_a_tolerance_that_cannot_be_met_is_refused(tolerance):
    with pytest.raises(InputError, match="must be zero or positive"):
        fit(GMLM(4, 1), *sample(20, (4,)), tolerance=tolerance)
