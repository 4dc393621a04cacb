import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.preprocessing import PolynomialFeatures
from torch.testing import assert_close

from torch_gmlm import InputError, bases


def test_polynomial():
    f = bases.Polynomial((2, 3, 2))(np.array([2.0, -3.0]))
    for i, j, k in np.ndindex(2, 3, 2):
        assert f[:, i, j, k].tolist() == [2 ** (i + j + k), (-3) ** (i + j + k)]


def test_a_multivariate_polynomial_has_the_monomials_in_order():
    y = np.random.default_rng(0).normal(size=(5, 2))
    assert_close(bases.Polynomial(10)(y).numpy(), PolynomialFeatures(3).fit_transform(y))


def test_fourier():
    y = torch.rand(4)
    waves = [wave(k * torch.pi * y) for k in (1, 2) for wave in (torch.sin, torch.cos)]
    assert_close(bases.Fourier((2, 2), period=2)(y).flatten(1), torch.stack(waves, 1))


def test_indicators_remember_their_classes():
    basis = bases.Indicators((2, 2))
    assert basis(["dog", "ant", "cat"]).flatten(1).tolist() == [[0, 1, 0, 0], [0] * 4, [1, 0, 0, 0]]
    assert basis(np.array(["dog"])).flatten().tolist() == [0, 1, 0, 0]
    with pytest.raises(InputError, match="new class 'emu'"):
        basis(["emu"])


@given(st.lists(st.integers(0, 8), min_size=2).filter(lambda y: len(set(y)) > 1), st.integers(2, 6))
def test_slices_keep_order_and_ties(y, count):
    f = bases.Slices(count)(y)
    codes = (f @ torch.arange(1.0, f.shape[1] + 1)).tolist()
    by_value = sorted(set(zip(y, codes, strict=True)))
    assert len(by_value) == len(set(y))
    assert [code for _, code in by_value] == sorted(code for _, code in by_value)
    assert len(set(codes)) == min(count, len(set(y)))


def test_slices_are_equally_full():
    assert bases.Slices(5)(torch.randn(100)).sum(0).tolist() == [20] * 4


def test_any_function():
    assert bases.Function(lambda y: np.c_[y, -y], (2, 1))(np.arange(3)).shape == (3, 2, 1)


@pytest.mark.parametrize(
    ("basis", "y", "message"),
    [
        (bases.Polynomial(2), [1.0, np.nan], r"y\[1\] is NaN"),
        (bases.Polynomial(2), ["a", "b"], "use bases.Indicators"),
        (bases.Slices(), [3, 3, 3], "constant"),
        (bases.Indicators(), ["a", None], r"y\[1\] is missing"),
        (bases.Indicators((1, 1)), [1, 2, 3], "need 2 entries"),
        (bases.Function(lambda y: y[:1]), [1, 2], "for 2 responses"),
    ],
)
def test_bad_responses(basis, y, message):
    with pytest.raises(InputError, match=message):
        basis(y)
