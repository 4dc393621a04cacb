import warnings

import numpy as np
import pytest
import torch

from torch_gmlm import GMLM, InputError, MixedGMLM, bases, fit, gibbs_sample
from torch_gmlm._support import checks
from torch_gmlm.estimator import GMLMReducer

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(40, 2, 3)), RNG.normal(size=40)


def masked(values, index=7):
    result = np.ma.array(values, copy=True)
    result[index] = np.ma.masked
    return result


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32, np.float64, object])
def test_a_masked_entry_becomes_nan(dtype):
    values = masked(np.array([[1, 0], [0, 1]], dtype), (1, 0))
    for form in (values, list(values), [list(row) for row in values]):
        np.testing.assert_array_equal(checks.as_tensor("x", form), [[1, 0], [np.nan, 1]])
    assert values.data[1, 0] == 0


def test_an_empty_mask_changes_nothing():
    assert checks.as_tensor("x", np.ma.array([1, 2], mask=False)).dtype == torch.int64


def test_a_masked_tensor_keeps_its_mask():
    with warnings.catch_warnings(action="ignore"):  # torch calls the class a prototype
        values = torch.masked.masked_tensor(torch.ones(2), torch.tensor([True, False]))
        np.testing.assert_array_equal(checks.as_tensor("x", values), [1, np.nan])


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "boolean", object])
def test_pandas_na_becomes_nan(dtype):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"a": [1, pd.NA, 0], "b": [0, 1, 1]}, dtype=dtype)
    np.testing.assert_array_equal(checks.as_tensor("x", frame), [[1, 0], [np.nan, 1], [0, 1]])
    for x, y in [(frame, [0, 1, 0]), (X[:3], frame["a"])]:
        with pytest.raises(InputError, match=r"\[1.*missing"):
            GMLMReducer().fit(x, y)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fit(GMLM((2, 3), (1, 1), "ising"), masked(X > 0), Y),
        lambda: GMLM((2, 3), (1, 1))(masked(X)),
        lambda: MixedGMLM(GMLM(3, 1), GMLM(3, 1, "ising"))(X[:, 0], masked(X[:, 1] > 0)),
        lambda: gibbs_sample(masked(X > 0), X, [np.eye(2), np.eye(3)]),
        lambda: bases.Polynomial(2)(masked(Y)),
        lambda: bases.Slices(2)(masked(Y)),
        lambda: bases.Indicators()(masked(np.where(Y > 0, "a", "b"))),
        lambda: bases.Indicators()(list(masked(Y > 0))),
        lambda: bases.Function(np.asarray)(masked(Y)),
        lambda: GMLMReducer().fit(masked(X), Y),
        lambda: GMLMReducer().fit(X, masked(Y)),
        lambda: GMLMReducer().fit(X, masked(Y > 0)),
        lambda: GMLMReducer(basis=lambda y: y > 0).fit(X, masked(Y)),
        lambda: GMLMReducer().fit(X, Y).transform(masked(X)),
    ],
)
def test_no_entry_point_ignores_a_mask(call):
    with pytest.raises(InputError, match=r"\[7.*masked"):
        call()


@pytest.mark.filterwarnings("ignore:f is NaN")
def test_a_normal_fit_takes_masked_entries_as_missing():
    for sample in ((masked(X), Y), (X, masked(Y))):
        by_mask, by_nan = GMLM((2, 3), (1, 1)), GMLM((2, 3), (1, 1))
        fit(by_mask, *sample)
        fit(by_nan, *(np.ma.filled(part, np.nan) for part in sample))
        assert by_mask.x_mean.equal(by_nan.x_mean)


@pytest.mark.parametrize("form", [list, lambda parts: np.array(parts, dtype=object)])
def test_the_ragged_sample_is_named(form):
    ragged = form([*X[:5], X[5, :1], *X[6:]])
    for call in (GMLMReducer().fit, lambda x, y: fit(GMLM((2, 3), (1, 1)), x, y)):
        with pytest.raises(InputError, match=r"x\[5\] has shape \(1, 3\), but x\[0\] has shape"):
            call(ragged, Y)
    for basis in (bases.Polynomial(2), bases.Indicators()):
        with pytest.raises(InputError, match=r"y\[1\] has shape \(1,\)"):
            basis(form([[1, 2], [3]]))


@pytest.mark.parametrize("form", [np.array, torch.tensor, torch.Size, list])
def test_a_shape_may_be_an_array(form):
    assert GMLM(form([2, 3]), form([1, 2])).reduced_shape == (1, 2)
    assert bases.Polynomial(form([2, 2]))(Y).shape == (40, 2, 2)
    reducer = GMLMReducer(form([2, 2]), shape=form([2, 3]))
    assert reducer.fit_transform(X.reshape(40, 6), Y).shape == (40, 4)


@pytest.mark.parametrize("shape", [X, [[1, 2], [3]], "22", np.array([2.5, 1]), {2, 3}])
def test_what_is_no_shape_is_refused(shape):
    for name in ("shape", "reduced_shape"):
        with pytest.raises(InputError, match=f"^{name}"):
            GMLMReducer(**{name: shape}).fit(X, Y)
