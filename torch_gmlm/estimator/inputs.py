"""How the estimators are called: their keywords, their samples as tensors, and a failed fit."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from sklearn.utils.validation import validate_data
from torch import Tensor

from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError
from torch_gmlm.tables import LabelledTensor
from torch_gmlm.tables.convert import labelled
from torch_gmlm.tables.tensor import uncut

_Fit = TypeVar("_Fit", bound=Callable[..., Any])
_METHODS_OF_X = (
    "fit",
    "transform",
    "fit_transform",
    "predict",
    "predict_proba",
    "predict_interval",
    "score",
    "impute",
)


def accepts_lowercase_x(cls: Any) -> Any:
    """Let `x=` stand for scikit-learn's `X=`, and give a DataArray or Epochs their names.

    The class is decorated, and not its methods, because scikit-learn wraps those in functions that
    insist on `X`.
    """

    def accepting(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def call(self: Any, *args: Any, **keywords: Any) -> Any:
            if "x" in keywords:
                if args or "X" in keywords:
                    raise TypeError(f"{method.__name__}() got the samples twice, as X and as x")
                args = (keywords.pop("x"),)
            if "X" in keywords:
                keywords["X"] = labelled(keywords["X"])
            return method(self, *map(labelled, args[:1]), *args[1:], **keywords)

        return call

    for name in _METHODS_OF_X:
        if hasattr(cls, name):
            setattr(cls, name, accepting(getattr(cls, name)))
    return cls


def unfitted_on_error(fit: _Fit) -> _Fit:
    """scikit-learn takes any attribute that ends in an underscore for the sign of a fit."""

    @functools.wraps(fit)
    def call(self: Any, *args: Any, **keywords: Any) -> Any:
        try:
            return fit(self, *args, **keywords)
        except BaseException:
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
            raise

    return cast(_Fit, call)


def samples(estimator: Any, x: Any, fitted_shape: tuple[int, ...] | None = None) -> Tensor:
    """(n, *shape), in float32 if x is and otherwise in float64. `fit` has no `fitted_shape` yet."""
    shape = None if estimator.shape is None else checks.as_shape("shape", estimator.shape)
    x = labelled(x)
    if fitted_shape is None:
        estimator.layout_ = x.layout if isinstance(x, LabelledTensor) else None
    if isinstance(x, LabelledTensor):
        layout = getattr(estimator, "layout_", None) if fitted_shape else None
        x = (x.aligned(layout) if layout else x).x
    if fitted_shape and padded(x)[1]:
        raise InputError(
            "the samples of x differ in length, which needs a classifier or regressor that was "
            f"fitted to such series. These must all have the shape {fitted_shape}"
        )
    if isinstance(x, Tensor) and x.dtype == torch.bfloat16:  # which NumPy lacks
        x = x.float()
    has_columns = not fitted_shape or estimator.n_features_in_ == math.prod(fitted_shape)
    if has_columns and hasattr(x, "columns"):  # a data frame is kept, for its names
        x = x.where(x.notna(), np.nan) if hasattr(x, "notna") else x
    elif not sparse.issparse(x):
        x = checks.as_array("x", x)
    if fitted_shape and isinstance(x, np.ndarray):
        x = _as_in_fit(x, fitted_shape, estimator.n_features_in_, may_be_flat=shape is not None)
    array = validate_data(
        estimator,
        x,
        reset=fitted_shape is None,
        dtype=(np.float64, np.float32),
        allow_nd=True,
        ensure_all_finite=False,
        ensure_min_samples=1 if fitted_shape else 2,
    )
    if shape and array.shape[1:] == (math.prod(shape),):
        array = array.reshape(-1, *shape)
    tensor = checks.as_tensor("x", array)
    if shape:
        checks.check_batch_shape("x", tensor, shape)
    return tensor


def padded(x: Any) -> tuple[Any, bool]:
    """Series of unequal length become one array, with NaN after their ends. Says if they did."""
    if isinstance(x, LabelledTensor):
        return x, x.layout.any_length
    is_column = isinstance(x, np.ndarray | pd.Series) and x.dtype == object and x.ndim == 1
    if not (is_column or isinstance(x, list | tuple)):
        return x, False
    series = [checks.as_array(f"x[{number}]", part) for number, part in enumerate(x)]
    if len({part.shape for part in series}) < 2:
        return x, False
    for number, part in enumerate(series):
        if part.ndim != series[0].ndim or part.shape[:-1] != series[0].shape[:-1]:
            is_swapped = len({each.shape[1:] for each in series}) == 1 and part.ndim > 1
            hint = ". If time comes first, transpose each sample" if is_swapped else ""
            raise InputError(
                f"x[{number}] has shape {part.shape}, but x[0] has shape {series[0].shape}; only "
                f"the last axis, which is time, may differ in length{hint}"
            )
    dtype = np.float32 if all(part.dtype == np.float32 for part in series) else np.float64
    array = np.full((len(series), *max(part.shape for part in series)), np.nan, dtype)
    for number, part in enumerate(series):
        array[number, ..., : part.shape[-1]] = checks.as_tensor(f"x[{number}]", part)
    return array, True


def series(estimator: Any, x: Any) -> Tensor:
    """New samples for an estimator that takes any length, which scikit-learn's checks do not."""
    if isinstance(x := labelled(x), LabelledTensor):
        x = (uncut(x, estimator.layout_) if estimator.layout_ else x).x
    x, shape = checks.as_tensor("x", padded(x)[0]), estimator.predictor_.shape
    checks.check_count("the number of samples", len(x) if x.ndim else 0)
    checks.check_batch_shape("x", x, (*shape[:-1], x.shape[-1]))
    checks.check_count("the length of the series", x.shape[-1])
    return x if x.dtype == torch.float32 else x.double()


def shaped_as(given: Any, filled: np.ndarray, may_be_flat: bool) -> Any:
    """Samples as the user holds them: a list if their lengths differ, and flat if they were."""
    if not isinstance(given, LabelledTensor) and padded(given)[1]:
        return [row[..., : np.shape(part)[-1]] for row, part in zip(filled, given, strict=True)]
    return filled.reshape(len(filled), -1) if may_be_flat and np.ndim(given) == 2 else filled


def _as_in_fit(x: np.ndarray, shape: tuple[int, ...], width: int, may_be_flat: bool) -> np.ndarray:
    """Flat or not, as scikit-learn remembers it. Our own check says whether modes are swapped."""
    if may_be_flat and x.shape[1:] in (shape, (math.prod(shape),)):
        return x.reshape(len(x), *(shape if width == shape[0] else (width,)))
    if len(shape) > 1 or x.ndim > 2:
        checks.check_batch_shape("x", torch.empty(x.shape, device="meta"), shape)
    return x


def response(estimator: Any, x: Any, y: Any) -> Any:
    """The one that was given, or else the table's."""
    y = x.y if y is None and isinstance(x, LabelledTensor) else y
    if y is None:
        name = type(estimator).__name__
        raise InputError(f"{name} requires y to be passed, but the target y is None")
    return y


def sample_weights(given: Any, count: int) -> Tensor:
    """Whole numbers count as repeats of a sample. Other weights are scaled to a mean of one."""
    if given is None:
        return torch.ones(count, dtype=torch.float64)
    weights = checks.as_tensor("sample_weight", given).double().detach().cpu()
    weights = weights.expand(count) if not weights.ndim else weights
    if weights.shape != (count,):
        raise InputError(
            f"sample_weight has shape {tuple(weights.shape)}, but x has {count} samples"
        )
    checks.check_finite("sample_weight", weights)
    if (weights < 0).any():
        raise InputError("sample_weight has negative values")
    if not weights.any():
        raise InputError("sample_weight is zero for all samples; at least one must be non-zero")
    return (
        weights if torch.equal(weights, weights.round()) else weights / weights[weights > 0].mean()
    )
