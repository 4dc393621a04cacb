"""The axes of the tensor: which sample and which levels each row, and each column, belongs to."""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import is_missing
from torch_gmlm.tables.labels import ABSENT, Labels, merged, with_iso_dates, without_missing
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.plan import Plan
from torch_gmlm.tables.spelling import counted, fold, level_key, listing, without_point
from torch_gmlm.tables.table import Table


def placed_rows(
    table: Table, plan: Plan, options: Options, has_values: np.ndarray
) -> tuple[np.ndarray, list[Labels]]:
    """The rows that have a sample and levels, and those names for each of the plan's columns."""
    columns = [*plan.sample, *plan.row_modes.values()]
    axes = [without_missing(Labels.of(table.columns[k]), options) for k in columns]
    if len(plan.sample) == 1 and plan.row_modes:
        axes[0] = _continued(table, axes[0], axes[1:], has_values)
    is_placed = np.ones(len(table), bool)
    for column, labels in zip(columns, axes, strict=True):
        is_placed &= labels.codes != ABSENT
        if len(lost := np.flatnonzero((labels.codes == ABSENT) & has_values)):
            others = f", like {counted(len(lost) - 1, 'other row')}" if len(lost) > 1 else ""
            raise InputError(
                f"{table.place(lost[0], column)}: the cell is empty or missing{others}, so the "
                "row's values have no place. Fill it in, or remove the row"
            )
    if not is_placed.all():
        count = counted(int((~is_placed).sum()), "row")
        table.notes.append(f"Left out: {count} with no values, and with no sample or no level.")
    rows = np.flatnonzero(is_placed)
    return rows, [labels.at(rows) for labels in axes]


def _continued(
    table: Table, samples: Labels, modes: list[Labels], has_values: np.ndarray
) -> Labels:
    """Fills in a name that stands only in the first of its rows, as merged cells are exported."""
    is_named = samples.codes != ABSENT
    if not (has_values & ~is_named).any() or not is_named[0] or samples.counts().max() > 1:
        return samples
    codes = samples.codes[np.maximum.accumulate(np.where(is_named, np.arange(len(is_named)), 0))]
    if pd.Series(_joint([Labels(codes, samples.names), *modes])[has_values]).duplicated().any():
        return samples
    table.notes.append("Rows with no sample's name were taken to continue the sample above them.")
    return Labels(codes, samples.names, samples.is_ordered)


def finished_axes(
    table: Table, plan: Plan, options: Options, axes: list[Labels], strict: bool
) -> tuple[Labels, dict[str, Labels]]:
    """The samples and the modes of the rows, with spellings merged and in their order."""
    count = len(plan.sample)
    for j, column in enumerate([*plan.sample, *plan.row_modes.values()]):
        name, others = table.names[column], axes[:j] + axes[j + 1 :]
        if j >= count:
            axes[j] = _levels(table, name, axes[j], others, options, strict)
        else:
            key = without_point if options.match_case else fold
            axes[j] = _merged(table, name, axes[j], others, key).in_order()
    modes = dict(zip(plan.row_modes, axes[count:], strict=True))
    if not count:
        return Labels(np.arange(len(table)), [str(k + 1) for k in range(len(table))]), modes
    return functools.reduce(_combined, axes[:count]), modes


def heading_axes(table: Table, plan: Plan, options: Options, strict: bool) -> dict[str, Labels]:
    """The modes of the header. Their codes are for the columns of values."""
    parts = zip(*plan.cells.values(), strict=True)
    axes = [Labels.of(np.array(names, object)) for names in parts]
    listed = {name: k for k, name in enumerate(plan.listed)}
    for j, mode in enumerate(plan.heading_modes):
        if set(axes[j].names) == set(listed):
            axes[j] = axes[j].reordered(np.argsort([listed[n] for n in axes[j].names]).tolist())
        axes[j] = _levels(table, mode, axes[j], axes[:j] + axes[j + 1 :], options, strict)
    return dict(zip(plan.heading_modes, axes, strict=True))


def _levels(
    table: Table, mode: str, labels: Labels, others: list[Labels], options: Options, strict: bool
) -> Labels:
    labels = with_iso_dates(labels, mode, options.day_first, strict)
    labels = labels.renamed([without_point(name) for name in labels.names])
    if not options.match_case:
        labels = _merged(table, mode, labels, others, level_key)
    if words := [name for name in labels.names if len(name) < 14 and is_missing(name)]:
        table.notes.append(f"In {mode!r}, {listing(words)} was read as the name of a level.")
    return labels.in_order()


def _merged(
    table: Table, column: str, labels: Labels, others: list[Labels], key: Callable[[str], str]
) -> Labels:
    """Two spellings are two things, such as the alleles A and a, if they share most places."""

    @functools.cache
    def places() -> list[np.ndarray]:
        joint = _joint(others) if others else np.zeros(len(labels.codes), int)
        return np.split(joint[np.argsort(labels.codes)], np.cumsum(labels.counts())[:-1])

    def are_distinct(group: list[int]) -> bool:
        first, second = (np.unique(places()[k]) for k in group[:2])
        if 2 * len(np.intersect1d(first, second, assume_unique=True)) <= len(first):
            return False
        apart.extend(labels.names[k] for k in group)
        return True

    apart: list[str] = []
    result, notes = merged(labels, column, key, are_distinct)
    table.notes += notes
    if apart:
        table.warn(f"In {column!r}, these were kept apart, as each has values: {listing(apart)}.")
    return result


def _joint(axes: list[Labels]) -> np.ndarray:
    """One code for each combination of names."""
    joint = axes[0].codes
    for labels in axes[1:]:
        joint = pd.factorize(joint * (len(labels.names) + 1) + labels.codes + 1)[0]
    return joint


def _combined(first: Labels, second: Labels) -> Labels:
    size = len(second.names)
    pairs, codes = np.unique(first.codes * size + second.codes, return_inverse=True)
    return Labels(codes, [f"{first.names[p // size]}/{second.names[p % size]}" for p in pairs])
