"""Values that `torch.load(weights_only=True)` reads back, and stand-ins for some others."""

import copy
import enum
import io
import os
import pickle
import re
from collections.abc import Mapping
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

import numpy as np
import torch

from torch_gmlm._support.errors import InputError

_PLAIN = (type(None), bool, int, float, str, bytes, torch.Tensor)


def plain(name: str, value: Any) -> Any:
    """`value` with Python's numbers, lists and strings in place of NumPy's and of paths."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.generic | np.ndarray | _Array):
        converted = value.tolist()  # a long double stays what it is
        if not isinstance(converted, np.generic):
            return plain(name, converted)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, enum.Enum):
        return plain(name, value.value)
    if isinstance(value, Mapping):
        return _plain_mapping(name, value)
    for kind in (list, tuple, set):
        if isinstance(value, kind) and not isinstance(value, torch.Size):
            return kind(plain(f"{name}[{index}]", part) for index, part in enumerate(value))
    if not _reads_back(value):
        raise InputError(
            f"{name} is a {type(value).__name__}, which could not be read back from a file. "
            "Use numbers, strings, tensors, and lists or dicts of them"
        )
    return value


def _plain_mapping(name: str, given: Mapping[Any, Any]) -> dict[Any, Any]:
    result: dict[Any, Any] = {}
    if isinstance(given, dict) and hasattr(given, "_metadata"):  # a state dict, with its versions
        result = copy.copy(given)
    for key, value in given.items():
        result[plain(f"a key of {name}", key)] = plain(f"{name}[{key!r}]" if name else key, value)
    return result


def _reads_back(value: Any) -> bool:
    buffer = io.BytesIO()
    try:
        torch.save(value, buffer)
        torch.load(io.BytesIO(buffer.getvalue()), weights_only=True)
    except (pickle.PickleError, AttributeError, RuntimeError, TypeError):
        return False
    return True


def load_with_stand_ins(data: bytes) -> Any:
    """Read a file that holds NumPy's values or paths, without letting it call NumPy or pathlib."""
    stand_ins: list[Any] = [(_Dtype, "numpy.dtype"), (_Array, "numpy.ndarray")]
    stand_ins += [(_scalar, "numpy._core.multiarray.scalar")]
    stand_ins += [(_Array, "numpy._core.multiarray._reconstruct")]
    for module in ("pathlib", "pathlib._local"):
        for kind in ("", "Pure"):
            stand_ins += [(_posix_path, f"{module}.{kind}PosixPath")]
            stand_ins += [(_windows_path, f"{module}.{kind}WindowsPath")]
    with torch.serialization.safe_globals(stand_ins):
        return plain("", torch.load(io.BytesIO(data), map_location="cpu", weights_only=True))


class _Dtype:
    def __init__(self, code: str, *_: object) -> None:
        if not re.fullmatch(r"[biufU]\d+", code):  # above all, no arrays of objects
            raise pickle.UnpicklingError(f"the dtype {code} is not plain")
        self.dtype = np.dtype(code)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array:
    def __init__(self, *_: object) -> None:
        self._values: Any = None

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        _, shape, kind, by_column, data = state
        flat = np.frombuffer(data, kind.dtype)
        self._values = flat.reshape(shape, order="F" if by_column else "C").tolist()

    def tolist(self) -> Any:
        return self._values


def _scalar(kind: _Dtype, data: bytes) -> Any:
    return np.frombuffer(data, kind.dtype).item() if data else ""


def _posix_path(*parts: str) -> str:
    return str(PurePosixPath(*parts))


def _windows_path(*parts: str) -> str:
    return str(PureWindowsPath(*parts))
