"""Whether a response holds class labels or measurements."""

import numbers
import warnings
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputWarning

KINDS = ("classes", "continuous")

_MAX_INTEGER_CLASSES = 20
# Counts and rounded measurements thin out toward their largest value, and labels seldom do.
_THIN_TAIL = 0.1


def guess_kind(y: Any, option: str = "basis={!r}") -> str:
    """One of `KINDS`, with a warning that names the `option` if y could well be of the other."""
    array = checks.as_array("y", y)
    array = array[pd.notna(array)] if array.ndim == 1 else array
    if array.dtype.kind not in "iufb" and not all(isinstance(v, numbers.Real) for v in array.flat):
        distinct = len({str(row) for row in array.tolist()})
        if distinct > max(len(array) / 2, _MAX_INTEGER_CLASSES):
            _warn(
                "classes",
                f"its {len(array)} entries are not numbers, and {distinct} differ",
                option,
            )
        return "classes"

    values, counts = np.unique(array.astype(float), axis=0, return_counts=True)
    are_few = len(values) <= min(len(array) / 2, _MAX_INTEGER_CLASSES)
    kind = "classes" if len(values) <= 2 or (are_few and _are_whole(values)) else "continuous"
    if len(values) <= 2 or not np.isfinite(values).all():
        return kind
    if str(getattr(y, "dtype", "")) == "category":
        doubt = None if kind == "classes" else f"it is a pandas category of {len(values)} values"
    elif kind == "classes":
        doubt = _sign_of_measurements(values, counts, array.dtype)
    else:
        doubt = _sign_of_classes(values, counts)
    if doubt:
        _warn(kind, doubt, option)
    return kind


def _sign_of_measurements(values: np.ndarray, counts: np.ndarray, dtype: np.dtype) -> str | None:
    if np.isin(values, (0, 1)).all():  # columns of indicators
        return None
    described = f"its {len(values)} whole values, from {values.min():g} to {values.max():g},"
    if not _are_codes(values):
        return f"{described} are not numbered 0, 1, 2, … or 1, 2, 3, …"
    if dtype.kind == "f":
        return f"{described} are stored as floats"
    if len(values) > 4 and counts[-1] < _THIN_TAIL * counts.max():
        return f"{described} thin out as counts do"
    return None


def _sign_of_classes(values: np.ndarray, counts: np.ndarray) -> str | None:
    repeats = np.mean(counts > 1)
    if repeats == 1 or (_are_whole(values) and repeats >= 0.9) or (_are_codes(values) and repeats):
        return f"its {counts.sum()} entries take only {len(values)} values, as labels would"
    return None


def _are_whole(values: np.ndarray) -> bool:
    return np.array_equal(values, values.round())


def _are_codes(values: np.ndarray) -> bool:
    """Whether they count up from 0 or 1 without a gap. −1, 0, 1 is a common coding too."""
    levels = np.unique(values)
    starts = (-1, 0, 1) if len(levels) == 3 else (0, 1)
    return levels[0] in starts and bool((np.diff(levels) == 1).all())


def _warn(kind: str, doubt: str, option: str) -> None:
    warnings.warn(
        f"y is treated as {kind}, but {doubt}. To settle it, pass {option.format(KINDS[0])} for "
        f"labels or {option.format(KINDS[1])} for measurements",
        InputWarning,
        stacklevel=7,
    )
