import numpy as np
import pytest

from torch_gmlm._support.errors import InputWarning
from torch_gmlm.estimator import GMLMReducer
from torch_gmlm.estimator.response import guess_kind

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
INDEX = np.arange(210)


@pytest.mark.parametrize(
    ("y", "kind"),
    [
        (INDEX % 10, "classes"),
        (INDEX % 20 + 1, "classes"),
        (INDEX % 2 * 3.5, "classes"),
        (np.eye(3)[INDEX % 3], "classes"),
        ((INDEX % 30).astype(str), "classes"),
        (RNG.normal(size=210), "continuous"),
        (RNG.integers(1000, size=210), "continuous"),
        (INDEX, "continuous"),
    ],
)
def test_a_clear_guess_is_silent(y, kind):
    assert guess_kind(y) == kind


@pytest.mark.parametrize(
    ("y", "kind"),
    [
        (INDEX % 21, "continuous"),
        (INDEX % 25 * 7 + 100, "continuous"),
        (INDEX[:15] % 10, "continuous"),
        (INDEX % 3 / 2, "continuous"),
        (RNG.normal(70, 2, size=210).round().astype(int), "classes"),
        (RNG.poisson(3, size=210), "classes"),
        (INDEX % 12 * 1.0, "classes"),
        (RNG.normal(size=210).astype(str), "classes"),
    ],
)
def test_a_doubtful_guess_says_how_to_settle_it(y, kind):
    with pytest.warns(InputWarning, match=f"treated as {kind}.*basis='classes'.*'continuous'"):
        assert guess_kind(y) == kind


def test_basis_settles_the_kind():
    x = RNG.normal(size=(210, 5, 5))
    assert GMLMReducer(basis="classes").fit_transform(x, INDEX % 21).shape == (210, 20)
    assert GMLMReducer(basis="continuous").fit_transform(x, INDEX % 12 * 1.0).shape == (210, 4)
    with pytest.warns(InputWarning) as caught:
        GMLMReducer().fit(x, INDEX % 21)
    assert caught[0].filename == __file__
