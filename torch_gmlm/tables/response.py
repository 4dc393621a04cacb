"""One response for each sample, from a column that repeats it or gives it once."""

import re
from collections.abc import Collection
from typing import Any, Literal

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import is_missing, to_float
from torch_gmlm.tables.codes import warn_of_codes
from torch_gmlm.tables.labels import ABSENT, Labels, merged
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.spelling import counted, fold, listing, spell
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.values import NumberReader

ResponseKind = Literal["classes", "continuous"]

_CODE = re.compile(r"0\d+|\d+[+-]|\(\d+\)|\+\d|\d{16,}")
_MAY_BE_CLASSES = {"none", "nil", "unknown", "null", "nat"}
_FEW_CLASSES = 20
_ADVICE = (
    "Correct the table, or set response_aggregate: to first or last, or for numbers also to mean, "
    "median, min or max"
)


def read_response(
    table: Table, column: int, samples: Labels, options: Options, missing_words: Collection[str]
) -> tuple[np.ndarray, ResponseKind | None]:
    """`samples` has a code for every row. `missing_words` stood for missing values elsewhere."""
    cells = table.columns[column]
    if holds_numbers(cells, options):
        return _numbers(table, column, samples, options)
    labels = Labels.of(cells)
    labels = labels.at(np.arange(len(cells))) if labels.is_ordered else labels
    labels = _classes(table, column, labels, options, missing_words)
    how = options.response_aggregate or options.aggregate
    allowed = ("first", "last", "min", "max") if labels.is_ordered else ("first", "last")
    codes = np.where(labels.codes == ABSENT, np.nan, labels.codes)
    chosen = one_each(table, column, samples, codes, how if how in allowed else None)
    classes = np.array([*_typed(cells, labels.names), None], object)
    y = classes[np.nan_to_num(chosen, nan=ABSENT).astype(int)]
    is_plain = len(set(map(type, y))) == 1 and isinstance(y[0], int | float)
    return np.array(y.tolist()) if is_plain else y, "classes"


def read_numbers(table: Table, column: int, options: Options) -> np.ndarray:
    """A response or a covariate, with the notes and warnings that values get."""
    reader = NumberReader(table, options)
    values = reader.read(column)
    table.notes += [f"In {table.names[column]!r}: {note}" for note in reader.notes()]
    warn_of_codes(table, values[:, None], lambda _: table.names[column], options)
    return values


def holds_numbers(cells: Any, options: Options) -> bool:
    """Whether a column holds measurements or numbered classes, and not names."""
    if isinstance(cells, pd.Categorical):
        return False
    return cells.dtype.kind in "iuf" or _are_numbers(Labels.of(cells).names, options)


def _are_numbers(names: list[str], options: Options) -> bool:
    """A few words among many numbers are faults, but codes like 01 or 2+ are classes."""
    names = [name for name in names if not (is_missing(name) or options.says_missing(name))]
    if not names:
        return False
    numbers = [name for name in names if to_float(name) is not None or "inf" in name.lower()]
    if len(numbers) > _FEW_CLASSES:
        is_padded = all(name.isdecimal() for name in names) and any(map(_CODE.fullmatch, names))
        return 2 * len(numbers) > len(names) and not is_padded
    numbers = [name for name in numbers if to_float(name) is not None]
    if sum("." in name or "," in name for name in numbers) > 2:
        return 2 * len(numbers) > len(names)
    return len(numbers) == len(names) and not any(map(_CODE.fullmatch, names))


def _numbers(
    table: Table, column: int, samples: Labels, options: Options
) -> tuple[np.ndarray, ResponseKind | None]:
    values = read_numbers(table, column, options)
    how = options.response_aggregate
    if _kind(values) or options.aggregate not in ("mean", "median", "sum"):
        how = how or options.aggregate  # whole numbers may be classes, which have no mean
    y = one_each(table, column, samples, values, how)
    known = y[~np.isnan(y)]
    if not (len(known) and _are_whole(known) and _are_integers(table.columns[column], values)):
        return y, _kind(y)
    if len(known) == len(y):
        return y.astype(np.int64), None
    return np.array([None if np.isnan(value) else int(value) for value in y], object), None


def _are_integers(cells: Any, values: np.ndarray) -> bool:
    """Whether whole numbers are written as 1 and not as 1.0, since classes keep their spelling."""
    cells = np.asarray(cells)
    spelled = (spell(cell) for cell in pd.unique(cells[~np.isnan(values)]))
    is_small = np.nanmax(np.abs(values)) < 2**53
    return cells.dtype.kind != "f" and is_small and not any("." in name for name in spelled)


def _are_whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all())


def _kind(values: np.ndarray) -> ResponseKind | None:
    distinct = pd.unique(values[~np.isnan(values)])
    return "continuous" if len(distinct) > 2 and not _are_whole(distinct) else None


def _classes(
    table: Table, column: int, labels: Labels, options: Options, missing_words: Collection[str]
) -> Labels:
    name, has_plus = table.names[column], any("+" in name for name in labels.names)

    def is_absent(word: str) -> bool:
        if (said := options.says_missing(word)) is not None:
            return said
        may_be_class = word.lower() in _MAY_BE_CLASSES and word not in ("NULL", "null", "NaT")
        is_class = (may_be_class and word not in missing_words) or (has_plus and set(word) == {"-"})
        return is_missing(word) and not is_class and not labels.is_ordered

    absent = [word for word in labels.names if is_absent(word)]
    if absent:
        table.notes.append(
            f"In {name!r}, {listing(absent)} was read as no response. To keep it as a class, "
            "name it under not_missing."
        )
    labels = labels.renamed(["" if word in absent else word for word in labels.names])
    if kept := [word for word in labels.names if is_missing(word)]:
        table.notes.append(
            f"In {name!r}, {listing(kept)} was read as a class. If it means that there is no "
            "response, name it under missing."
        )
    if options.match_case or len(set(map(fold, labels.names))) == 1:  # as in AA, Aa and aa
        return labels
    labels, notes = merged(labels, name, fold, lambda _: False)
    table.notes += notes
    return labels


def _typed(cells: Any, names: list[str]) -> list[Any]:
    """The classes as a frame holds them, so that True stays a truth value."""
    originals = {spell(c): c for c in pd.unique(cells).tolist() if isinstance(c, int | float)}
    return [originals[name] for name in names] if set(names) <= set(originals) else names


def one_each(
    table: Table,
    column: int,
    samples: Labels,
    values: np.ndarray,
    how: str | None,
    advice: str = _ADVICE,
) -> np.ndarray:
    """One of the rows' `values` for each sample. `advice` ends the error if they disagree."""
    rows = np.flatnonzero(~np.isnan(values) & (samples.codes != ABSENT))
    owners, y = samples.codes[rows], np.full(len(samples.names), np.nan)
    y[owners] = values[rows]
    torn = np.unique(owners[y[owners] != values[rows]])
    if len(torn) and how is None:
        fault = _disagreement(table, column, samples, rows[owners == torn[0]], values, torn)
        raise InputError(f"{fault} {advice}")
    if len(torn):
        y[torn] = pd.Series(values[rows]).groupby(owners).agg(how)[torn]
        table.notes.append(
            f"For {counted(len(torn), 'sample')} with several responses, the {how} was taken."
        )
    return y


def _disagreement(
    table: Table, column: int, samples: Labels, rows: np.ndarray, values: Any, torn: np.ndarray
) -> str:
    pair = rows[0], rows[values[rows] != values[rows[0]]][0]
    cells = table.columns[column]
    found = " and ".join(f"{spell(cells[row])!r} in row {table.rows[row]}" for row in pair)
    others = f" So do {listing((samples.names[k] for k in torn[1:]), 3)}." if len(torn) > 1 else ""
    return (
        f"{table.name}: sample {samples.names[torn[0]]!r} has more than one "
        f"{table.names[column]!r}: {found}.{others}"
    )
