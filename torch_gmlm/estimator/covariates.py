"""Covariates as users hold them, with names, categories and gaps, as columns of numbers.

An encoding is plain data, so that it can be saved. It maps each covariate's name to its coding.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import torch
from pandas.api.types import infer_dtype, is_numeric_dtype
from scipy.linalg import orth
from torch import Tensor

from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError, InputWarning
from torch_gmlm.tables import LabelledTensor
from torch_gmlm.tables.spelling import listing, spell

Encoding = dict[str, dict[str, Any]]

# A number of many values also enters by its square, which is small so that it is shrunk more.
_LEAST_VALUES_FOR_CURVE, _CURVE = 8, 0.3
_NUMBERS = ("empty", "integer", "floating", "mixed-integer-float", "decimal")
_DATES, _SPANS = ("date", "datetime", "datetime64"), ("timedelta", "timedelta64")


def table_of(x: Any, given: Any, count: int) -> pd.DataFrame | None:
    """Those that were given, or else the labelled tensor's, with text for the columns' names."""
    given = x.covariates if given is None and isinstance(x, LabelledTensor) else given
    if given is None:
        return None
    if isinstance(given, Tensor):
        given = checks.as_array("covariates", given)
    try:
        table = pd.DataFrame(given).reset_index(drop=True).rename(columns=str).infer_objects()
    except ValueError as error:
        raise InputError(
            f"covariates must be a table with a row for each sample: {error}"
        ) from None
    if len(table) != count:
        raise InputError(f"covariates has {len(table)} rows, but x has {count} samples")
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()]
        raise InputError(f"covariates has more than one column called {listing(twice)}")
    return table if table.shape[1] else None


def learned(table: pd.DataFrame) -> Encoding:
    encoding: Encoding = {}
    for name, column in table.items():
        coding: dict[str, Any] = {"has_gaps": bool(column.isna().any())}
        if is_numeric_dtype(column) or infer_dtype(column.dropna()) in _NUMBERS + _DATES + _SPANS:
            known = _numbers(column).dropna()
            coding["mean"] = float(known.mean()) if len(known) else 0.0
            coding["scale"] = float(known.std()) if known.nunique() > 1 else np.inf
            if known.nunique() >= _LEAST_VALUES_FOR_CURVE:
                z = (known - coding["mean"]) / coding["scale"]
                coding["range"] = float(z.min()), float(z.max())
        else:
            shares = _labels(column).value_counts(normalize=True).sort_index()
            if len(shares) > max(0.8 * len(column), 20):
                raise InputError(
                    f"the covariate {name!r} is no number, and has {len(shares)} categories in "
                    f"{len(column)} samples. If it names the subjects, give it as groups"
                )
            coding["shares"] = shares.to_dict()
        coding["centres"] = _columns(column, coding).mean(0).tolist()
        encoding[str(name)] = coding
    return encoding


def encoded(table: pd.DataFrame | None, encoding: Encoding) -> Tensor:
    """Centred columns. Covariates are found by name, or by position if one side has no names."""
    if table is None:
        raise InputError(
            f"the fit had the covariates {listing(encoding)}, so pass them here too. To cross-"
            "validate, use a labelled tensor, or metadata routing with set_score_request"
        )
    numbered = [str(k) for k in range(len(encoding))]
    if numbered in (list(table), list(encoding)) and table.shape[1] == len(encoding):
        table = table.set_axis(list(encoding), axis=1)
    if absent := [name for name in encoding if name not in table]:
        raise InputError(f"the covariates lack {listing(absent)}; they are {listing(table)}")
    columns = [_columns(table[name], each) - each["centres"] for name, each in encoding.items()]
    return torch.from_numpy(np.hstack(columns))


def independent_columns(table: pd.DataFrame) -> Tensor | None:
    """A basis of the encoded covariates, for a fit without a penalty. None if all are constant."""
    basis = orth(encoded(table, learned(table)).numpy()) * len(table) ** 0.5
    return torch.from_numpy(basis) if basis.size else None


def _columns(column: pd.Series, coding: dict[str, Any]) -> np.ndarray:
    """A gap counts as the mean, and has a column of its own if the training samples had any."""
    if "shares" in coding:
        labels, shares = _labels(column), coding["shares"]
        if len(unknown := labels[labels.notna() & ~labels.isin(list(shares))].unique()):
            message = (
                f"the covariate {column.name!r} has the categories {listing(unknown)}, which no "
                "training sample had; they count as the average one"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        is_known = labels.isin(list(shares))
        columns = [np.where(is_known, labels == key, share) for key, share in shares.items()]
    elif coding["scale"] == np.inf:  # the fit saw one value or none, and maybe not even its type
        columns = [np.zeros(len(column))]
    else:
        z = ((_numbers(column) - coding["mean"]) / coding["scale"]).to_numpy()
        columns = [np.nan_to_num(z)]
        if "range" in coding:
            columns.append(_CURVE * np.nan_to_num(z.clip(*coding["range"]) ** 2, nan=1))
    return np.column_stack(columns + [column.isna()] * coding["has_gaps"]).astype(float)


def _labels(column: pd.Series) -> pd.Series:
    """Spelled alike whether a file gave 1 or 1.0."""
    labels = column.astype(object).map(spell, na_action="ignore")
    return labels.astype(object).where(column.notna(), None)


def _numbers(column: pd.Series) -> pd.Series:
    """Dates and spans of time are counted in days."""
    known = column.dropna()
    try:
        if infer_dtype(known) in _DATES:
            known = pd.to_datetime(known, utc=True) - pd.Timestamp(0, tz="UTC")
        if infer_dtype(known) in _SPANS:
            known = pd.to_timedelta(known) / pd.Timedelta(days=1)
        numbers = pd.to_numeric(known).astype(float).reindex(column.index)
    except (TypeError, ValueError) as error:
        raise InputError(f"the covariate {column.name!r} must be numbers: {error}") from None
    if np.isinf(numbers).any():
        raise InputError(f"the covariate {column.name!r} has infinite values")
    return numbers
