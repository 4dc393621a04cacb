"""NumPy's .npz with `x` and `y`, and .npy with `x` alone. Nothing is unpickled."""

import io
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.spelling import listing

NPY_START = b"\x93NUMPY"


@dataclass(frozen=True)
class Arrays:
    name: str
    x: np.ndarray
    y: np.ndarray | None
    notes: list[str]
    others: dict[str, np.ndarray]
    """The further arrays that were asked for."""


def read_arrays(name: str, data: bytes, wanted: Sequence[str]) -> Arrays:
    try:
        content = np.load(io.BytesIO(data), allow_pickle=False)
        arrays = {"x": content} if isinstance(content, np.ndarray) else content
        keys = {key.lower(): key for key in arrays} | {key: key for key in arrays}
        x, y = (arrays[keys[key]] if key in keys else None for key in "xy")
        others = {
            keys[k]: arrays[keys[k]] for name in wanted for k in (name, name.lower()) if k in keys
        }
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        if "allow_pickle" in str(error):
            raise InputError(
                f"{name} holds Python objects, which are not read, since a pickle could run code. "
                "Save x as numbers, and y as numbers or with y.astype(str)"
            ) from None
        raise InputError(f"{name} is damaged, or too large for memory: {error}") from None
    if x is None:
        raise InputError(f"{name} must hold an array called x, but holds {listing(arrays)}")
    unused = [key for key in arrays if key not in (keys["x"], keys.get("y"), *others)]
    notes = [f"Arrays that were not used: {listing(unused)}."] if unused else []
    x = _checked_x(name, x)
    return Arrays(name, x, None if y is None else _checked_y(name, y, len(x)), notes, others)


def _checked_x(name: str, x: np.ndarray) -> np.ndarray:
    if x.dtype.kind not in "biuf":
        raise InputError(f"{name}: x must hold real numbers, but its type is {x.dtype}")
    if x.ndim < 2 or not x.size:
        raise InputError(f"{name}: x has the shape {x.shape}, but needs samples and a mode")
    if np.isinf(x).any():
        raise InputError(f"{name}: x{np.argwhere(np.isinf(x))[0].tolist()} is infinite")
    return x.astype(float)


def _checked_y(name: str, y: np.ndarray, samples: int) -> np.ndarray:
    if y.size != samples or max(y.shape, default=1) != samples:
        raise InputError(f"{name}: y has the shape {y.shape}, but x has {samples} samples")
    if y.dtype.kind not in "biufSU":
        raise InputError(f"{name}: y must hold numbers or text, but its type is {y.dtype}")
    y = y.reshape(samples)
    if y.dtype.kind == "f" and np.isinf(y).any():
        raise InputError(f"{name}: y[{np.flatnonzero(np.isinf(y))[0]}] is infinite")
    return np.char.decode(y, errors="replace") if y.dtype.kind == "S" else y
