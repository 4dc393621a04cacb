"""What a table says of each sample beside its response: its covariates, and its group."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.numerals import is_missing, to_float
from torch_gmlm.tables.labels import ABSENT, Labels, merged, without_missing
from torch_gmlm.tables.matching import match_levels
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.response import ResponseKind, holds_numbers, one_each, read_numbers
from torch_gmlm.tables.spelling import column_key, counted, fold, listing, without_point
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.values import beyond_limit

Categories = dict[str, list[str] | None]
"""For each covariate its categories, or None if it holds numbers."""

FEWEST_GROUPS = 4  # that can be cross-validated
_FOLDS, _FEWEST_NUMBERS = 5, 8


def read_covariates(
    table: Table, columns: Sequence[int], samples: Labels, options: Options, earlier: Categories
) -> pd.DataFrame | None:
    """A covariate that an `earlier` table had keeps its name, its kind and its spellings."""
    names = {column_key(name): name for name in earlier}
    advice = "A covariate needs one value for each sample; one that changes belongs under values"
    found = {}
    for column in columns:
        name = names.get(column_key(table.names[column]), table.names[column])
        cells = table.columns[column]
        if earlier[name] is None if name in earlier else _are_numbers(cells, options):
            values = read_numbers(table, column, options)
            found[name] = pd.Series(one_each(table, column, samples, values, None, advice))
            continue
        labels = _categories(table, column, options)
        if known := earlier.get(name):
            places = zip(labels.names, match_levels(name, known, labels.names), strict=True)
            labels = labels.renamed([new if k == ABSENT else known[k] for new, k in places])
        found[name] = pd.Series(_names(table, column, samples, labels, advice), dtype=object)
    return pd.DataFrame(found) if found else None


def categories_of(covariates: pd.DataFrame | None) -> Categories | None:
    if covariates is None:
        return None
    return {
        str(name): sorted(column.dropna().unique()) if column.dtype == object else None
        for name, column in covariates.items()
    }


def read_groups(table: Table, column: int, samples: Labels, options: Options) -> np.ndarray:
    advice = "A sample must lie in one group; if this column tells samples apart, add it to sample"
    groups = _names(table, column, samples, _ids(table, column, options), advice)
    if len(lone := np.flatnonzero(pd.isna(groups))):
        table.warn(
            f"With no {table.names[column]!r}, and so each in a group of its own: "
            f"{listing(samples.names[k] for k in lone)}."
        )
        groups[lone] = [f"(sample {samples.names[k]})" for k in lone]
    return groups.astype(str)


def unasked_groups(
    table: Table,
    columns: Sequence[int],
    samples: Labels,
    options: Options,
    y: np.ndarray,
    kind: ResponseKind | None,
) -> int | None:
    """Of the columns that name the samples, one within which the response never changes.

    A model could tell the response by recognising such a group. The coarsest one is the safest.
    """
    is_known = pd.notna(y)
    codes, distinct = pd.factorize(y[is_known])
    are_codes = kind is None and len(distinct) and np.ptp(distinct) == len(distinct) - 1
    are_classes = kind == "classes" or len(distinct) <= 2 or are_codes
    counts, too_few = {}, []
    for column in columns:
        ids = np.empty(len(y), int)
        is_placed = samples.codes != ABSENT
        ids[samples.codes[is_placed]] = _ids(table, column, options).codes[is_placed]
        count = len(np.unique(ids[is_known]))
        is_constant = len(set(zip(ids[is_known], codes, strict=True))) == count
        if not is_constant or count == len(codes) or (are_classes and count == len(distinct)):
            continue
        if count < FEWEST_GROUPS:
            too_few.append(table.names[column])
        else:
            counts[column] = count
    if counts:
        column = min(counts, key=lambda k: (counts[k] < _FOLDS, counts[k]))
        table.notes.append(
            f"The response is constant within each {table.names[column]!r}, so the samples were "
            f"put in its {counted(counts[column], 'group')}, and a group is never split between "
            "folds. To turn that off, set groups to none."
        )
        return column
    if too_few:
        table.warn(
            f"The response is constant within each {too_few[0]!r}, but those are too few to "
            "hold some out. A score will not show how well the model predicts a new one."
        )
    else:
        table.notes.append(
            f"The samples are named by {listing(table.names[k] for k in columns)}. If those that "
            "share one of these are alike, as one subject's trials are, set groups to it."
        )
    return None


def _are_numbers(cells: Any, options: Options) -> bool:
    """Ages stay numbers if some are given as >89, and a word among them is a fault."""
    if isinstance(cells, np.ndarray) and cells.dtype == object:
        names = [name for name in Labels.of(cells).names if beyond_limit(name) is None]
        numbers = [name for name in names if to_float(name) is not None]
        names = numbers if len(numbers) >= max(_FEWEST_NUMBERS, 0.8 * len(names)) else names
        cells = np.array(names, object) if len(names) > 2 else cells
    return holds_numbers(cells, options)


def _ids(table: Table, column: int, options: Options) -> Labels:
    labels = without_missing(Labels.of(table.columns[column]), options)
    return merged(labels, "", without_point if options.match_case else fold, lambda _: False)[0]


def _categories(table: Table, column: int, options: Options) -> Labels:
    labels = Labels.of(table.columns[column])
    has_plus = any("+" in name for name in labels.names)

    def is_absent(name: str) -> bool:
        if (said := options.says_missing(name)) is not None:
            return said
        is_category = name.lower() in ("none", "nil", "unknown") or (has_plus and name == "-")
        return is_missing(name) and not is_category

    labels = labels.renamed(["" if is_absent(name) else name for name in labels.names])
    if options.match_case or len(set(map(fold, labels.names))) == 1 < len(labels.names) - 1:
        return labels  # as in the genotypes AA, Aa and aa
    labels, notes = merged(labels, table.names[column], fold, lambda _: False)
    table.notes += notes
    return labels


def _names(table: Table, column: int, samples: Labels, labels: Labels, advice: str) -> np.ndarray:
    codes = np.where(labels.codes == ABSENT, np.nan, labels.codes)
    chosen = one_each(table, column, samples, codes, None, advice)
    return np.array([*labels.names, None], object)[np.nan_to_num(chosen, nan=ABSENT).astype(int)]
