"""Checks of users' arrays, with errors that say what is wrong and where."""

import numbers
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torch_gmlm._support.errors import InputError

Array = Tensor | ArrayLike

_ON_NAN = {
    "x": ". A masked or missing entry counts as NaN. Only GMLMClassifier, GMLMRegressor, and fit "
    "and impute for a normal GMLM take those",
    "covariates": ". A GMLM takes its covariates as given, so fill the gap or leave the sample out",
}
_NESTED = (list, tuple, np.ndarray, Tensor)


def as_array(name: str, values: Any) -> np.ndarray:
    """An array of any dtype, in which masked entries and pandas' NA have become NaN."""
    values = unmasked(values)
    if isinstance(values, Tensor):
        return values.numpy(force=True)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(_raggedness(name, values) or f"{name} is not an array: {error}") from None
    if array.dtype != object or not array.ndim:
        return array
    if any(isinstance(entry, _NESTED) for entry in array.flat):  # such as a column of matrices
        return as_array(name, array.tolist())
    pandas = sys.modules.get("pandas")  # if it is not loaded, none of its values can be here
    return np.where(pandas.isna(array), np.nan, array) if pandas else array


def unmasked(values: Any) -> Any:
    """`values` with NaN for each masked entry, since NumPy's conversions drop a mask silently."""
    if isinstance(values, np.ma.MaskedArray):
        if not np.ma.is_masked(values):
            return values.data
        dtype = {"f": values.dtype, "c": values.dtype, "i": float, "u": float, "b": float}
        return np.ma.filled(values.astype(dtype.get(values.dtype.kind, object)), np.nan)
    if isinstance(values, torch.masked.MaskedTensor):
        return torch.where(values.get_mask(), values.get_data(), torch.nan)
    if isinstance(values, list | tuple) and any(
        issubclass(t, _NESTED) for t in {*map(type, values)}
    ):
        parts = map(unmasked, values)
        return [part.numpy(force=True) if isinstance(part, Tensor) else part for part in parts]
    return values


def _raggedness(name: str, values: Any) -> str | None:
    shapes = [as_array(f"{name}[{index}]", part).shape for index, part in enumerate(values)]
    for index, shape in enumerate(shapes):
        if shape != shapes[0]:
            return (
                f"{name}[{index}] has shape {shape}, but {name}[0] has shape {shapes[0]}; "
                "all must have the same shape"
            )
    return None


def as_tensor(name: str, values: Array) -> Tensor:
    """A real tensor, in which masked entries, None and pandas' NA have become NaN."""
    if isinstance(values, Tensor):
        values = unmasked(values)
    if not isinstance(values, Tensor):
        array = as_array(name, values)
        try:
            array = array.astype(float) if array.dtype == object else array
            # torch takes neither read-only arrays, nor negative strides, nor another byte order.
            native = array.dtype.newbyteorder("=")
            values = torch.from_numpy(np.require(array, native, ["C", "W"]))
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} is not an array of numbers: {error}") from None
    if values.is_complex():
        raise InputError(f"{name} is complex, but must be real")
    return values


def is_traced() -> bool:
    """Whether torch is recording a graph, or running a transform of `torch.func`."""
    return (
        torch.compiler.is_compiling()
        or torch.jit.is_tracing()
        or torch._C._are_functorch_transforms_active()
    )


def has_values(x: Tensor) -> bool:
    """Whether code may branch on x: not while traced, nor for meta and fake tensors."""
    return not is_traced() and x.untyped_storage().device.type != "meta"


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}, but must be a whole number of at least {least}")
    return int(value)


def check_fraction(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise InputError(f"{name} is {value!r}, but must be a number above 0 and at most 1")
    return float(value)


def as_shape(name: str, shape: int | Sequence[int]) -> tuple[int, ...]:
    given: Any = shape
    if getattr(given, "ndim", 0) > 1:
        raise InputError(
            f"{name} is an array of shape {tuple(given.shape)}, but must list the size of each "
            "mode, such as (2, 3). The shape of one sample of an array is array.shape[1:]"
        )
    given = given.tolist() if hasattr(given, "tolist") else given
    sizes = tuple(given) if isinstance(given, Sequence) and not isinstance(given, str) else (given,)
    if not sizes:
        raise InputError(f"{name} is empty, but needs at least one mode")
    return tuple(check_count(f"{name}[{mode}]", size) for mode, size in enumerate(sizes))


def check_batch_shape(name: str, x: Tensor, shape: tuple[int, ...]) -> None:
    found = tuple(x.shape)
    if torch.jit.is_tracing() or found[1:] == shape:  # that tracer warns of each comparison
        return
    hint = ""
    if found == shape:
        hint = f" For one sample, pass {name}[None]."
    elif sorted(found[1:]) == sorted(shape):
        hint = " Are the modes swapped?"
    elif found[:-1] == shape:
        hint = " Samples come first, not last."
    expected = ", ".join(str(size) for size in shape)
    raise InputError(f"{name} has shape {found}, but the model expects (n, {expected}).{hint}")


def check_same_length(**batches: Tensor) -> None:
    first, *others = (batch.shape[0] if batch.ndim else len(batch) for batch in batches.values())
    if not torch.jit.is_tracing() and any(count != first for count in others):
        counts = " and ".join(f"{name} has {len(batch)}" for name, batch in batches.items())
        raise InputError(f"the numbers of samples differ: {counts}")


def check_finite(name: str, x: Tensor, allow_nan: bool = False) -> None:
    # A sum is far cheaper than a test of each entry, and only an overflow makes it cry wolf.
    if not has_values(x) or torch.isfinite(x.detach().sum()):
        return
    wrong = x.isinf() if allow_nan else ~torch.isfinite(x)
    if wrong.any():
        index = _first_index(wrong)
        kind = "NaN" if x[index].isnan() else "infinite"
        hint = (
            _ON_NAN.get(name, ". A masked or missing entry counts as NaN") if kind == "NaN" else ""
        )
        raise InputError(
            f"{name}{list(index)} is {kind} (entries that are not finite: {int(wrong.sum())}){hint}"
        )


def check_binary(name: str, x: Tensor) -> None:
    if not has_values(x) or x.dtype == torch.bool or not x.numel():
        return
    if not any(torch.addcmul(x, x, x, value=-1).aminmax()):  # x − x² is zero at 0 and 1 only
        return
    check_finite(name, x)
    index = _first_index((x != 0) & (x != 1))
    hint = f" For ±1 coding, pass ({name} + 1) / 2." if (x.abs() == 1).all() else ""
    raise InputError(
        f"{name}{list(index)} is {x[index].item():g}, but the Ising family needs binary values, "
        f"0 or 1.{hint}"
    )


def _first_index(mask: Tensor) -> tuple[int, ...]:
    flat = int(mask.flatten().byte().argmax())
    return tuple(int(i) for i in np.unravel_index(flat, tuple(mask.shape)))
