"""What each column of a new table is for, worked out from an earlier table's modes and levels."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import to_float
from torch_gmlm.tables import features
from torch_gmlm.tables.headings import Parts
from torch_gmlm.tables.labels import ABSENT, Labels
from torch_gmlm.tables.matching import bare_numbers, match_levels
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.plan import Plan, find_covariates, plan_for, split_list
from torch_gmlm.tables.spelling import column_key, fold, listing, spell, without_zeros
from torch_gmlm.tables.table import Heading, Table
from torch_gmlm.tables.values import NumberReader

Words = tuple[str, ...]

_WORD = re.compile(r"[^\W\d_]+|(?<![^\W_])-\d+|\d+|[+%]")


@dataclass(frozen=True, repr=False)
class EarlierTable:
    """The fields of a `Layout`, which describes them."""

    modes: list[str]
    levels: list[list[str]]
    options: dict[str, Any] = field(default_factory=dict)
    heading_modes: list[str] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    unused_columns: list[str] = field(default_factory=list)
    is_numbered: bool = False
    covariates: dict[str, list[str] | None] | None = None
    unnamed: list[str] | None = None
    from_files: bool = False
    is_series: bool = False
    any_length: bool = False


def new_plan(
    table: Table, options: Options, earlier: EarlierTable, given: frozenset[str]
) -> tuple[Table, Options, Plan]:
    """By the layout's names where they can help, and else like a first table.

    `given` has the options that were set anew.
    """
    is_placed = any(table.find(name) is not None for name in [*options.sample, *earlier.modes])
    if len(earlier.modes) == 1 and not (earlier.is_numbered or table.is_turned or is_placed):
        title = options.sample[0] if options.sample else "specimen"
        if turned := features.turned_like(table, earlier.levels[0], title, options):
            table, options = turned, dataclasses.replace(options, sample=[title], values=[])
    is_nameless = earlier.is_numbered or earlier.unnamed or table.is_numbered
    is_binned = earlier.columns and any(table.find(mode) is None for mode in options.bins)
    if not (is_nameless or is_binned or given & {"modes", "pattern", "name_separator"}):
        table = _with_known_codes(table, earlier)
        return table, options, _plan_like(table, earlier, options)
    changes: dict[str, Any] = {}
    if options.response and table.find(options.response) is None:
        changes["response"] = None
    for role in {"sample", "modes", "values"} - given:
        names = split_list(table, getattr(options, role))
        may_be_void = table.is_numbered or not (earlier.columns or role == "modes")
        if may_be_void and all(table.find(name) is None for name in names):
            changes[role] = []
    if not earlier.columns and "pattern" not in given:  # it was one for files' names
        changes["pattern"] = None
    options = dataclasses.replace(options, **changes)
    return table, options, plan_for(table, options, is_new_data=True)


def _plan_like(table: Table, layout: EarlierTable, options: Options) -> Plan:
    response = table.find(options.response) if options.response else None
    found = {mode: table.find(mode) for mode in layout.modes}
    row_modes = {mode: k for mode, k in found.items() if k is not None}
    sample = [table.find(name) for name in split_list(table, options.sample)]
    plan = Plan([k for k in sample if k is not None], response, row_modes, modes=layout.modes)
    find_covariates(table, options, plan, is_new_data=True)
    _find_cells(table, layout, options, plan)
    if not plan.cells and _find_modes_by_content(table, layout, plan):
        _find_cells(table, layout, options, plan)
    if not plan.cells:
        raise InputError(_nothing_found(table, layout, plan))
    if None in sample or (not sample and plan.row_modes):
        _replace_sample(table, layout, options, plan)
    _report_unknown(table, layout, plan)
    return plan


def _with_known_codes(table: Table, layout: EarlierTable) -> Table:
    """Columns of value labels as their codes, where the earlier table had only those."""
    columns, codes = list(table.columns), dict(table.codes)
    for name, known in [
        *zip(layout.modes, layout.levels, strict=True),
        *(layout.covariates or {}).items(),
    ]:
        k = table.find(name)
        if not known or k is None or k not in codes:
            continue
        if (match_levels(name, known, list(columns[k].categories)) == ABSENT).all():
            columns[k] = np.append(codes.pop(k), np.nan)[columns[k].codes]
    return dataclasses.replace(table, columns=columns, codes=codes)


def _free(table: Table, layout: EarlierTable, plan: Plan) -> list[int]:
    """The columns that have no role yet, and that the earlier table did not ignore too."""
    ignored = set(map(column_key, layout.unused_columns))
    free = plan.unused(table).items()
    return [k for k, name in free if column_key(name) not in ignored and k not in table.keys]


def _find_cells(table: Table, layout: EarlierTable, options: Options, plan: Plan) -> None:
    in_header = [mode for mode in layout.heading_modes if mode not in plan.row_modes]
    in_header += [m for m in layout.modes if m not in plan.row_modes and m not in in_header]
    plan.heading_modes, free = in_header, _free(table, layout, plan)
    if not in_header:
        plan.cells = dict.fromkeys(_value_column(table, layout, options, free), ())
        return
    if in_header == layout.heading_modes:
        plan.cells = _known_columns(table, layout, free)
    names = _Vocabulary(layout, in_header)
    parsed: Parts = {k: p for k in free if k not in plan.cells and (p := names.parse(table, k))}
    taken = set(plan.cells.values())
    plan.cells |= {k: levels for k, levels in parsed.items() if levels not in taken}


def _known_columns(table: Table, layout: EarlierTable, free: list[int]) -> Parts:
    """The columns that are called as in the earlier table. An exact name comes first."""
    names = set(table.names)
    cells: Parts = {}
    for name in sorted(layout.columns, key=lambda name: name not in names):
        if (column := table.find(name)) is not None:
            cells.setdefault(column, tuple(layout.columns[name]))
    return {k: cells[k] for k in free if k in cells}


def _value_column(
    table: Table, layout: EarlierTable, options: Options, free: list[int]
) -> list[int]:
    """The one column of values of a table that has a column for every mode."""
    names = [*options.values, *(layout.columns if not layout.heading_modes else ()), "value"]
    named = [k for k in map(table.find, names) if k is not None and k in free]
    reader = NumberReader(table, options)
    candidates = named[:1] or [k for k in free if not reader.holds_text(k)]
    return candidates if len(candidates) == 1 else []


def _find_modes_by_content(table: Table, layout: EarlierTable, plan: Plan) -> bool:
    """A column of any name holds a mode if it holds its levels.

    Numbers are weak evidence, and count only where the modes had no columns to be named by.
    """
    needs_words = bool(layout.columns)
    before = len(plan.row_modes)
    for mode, levels in zip(layout.modes, layout.levels, strict=True):
        if mode in plan.row_modes or (needs_words and None not in map(to_float, levels)):
            continue
        for k in _free(table, layout, plan):
            names = Labels.of(table.columns[k][:10_000]).names
            if not 0 < len(names) <= 2 * len(levels) or (
                needs_words and to_float(names[0]) is not None
            ):
                continue
            if (match_levels(mode, levels, names) != ABSENT).mean() >= 0.5:
                plan.row_modes[mode] = k
                table.notes.append(f"The column {table.names[k]!r} was read as {mode!r}.")
                break
    return len(plan.row_modes) > before


def _replace_sample(table: Table, layout: EarlierTable, options: Options, plan: Plan) -> None:
    absent = [name for name in split_list(table, options.sample) if table.find(name) is None]
    free = _free(table, layout, plan)
    if (
        absent
        and len(options.sample) == 1
        and table.index is not None
        and to_float(spell(table.columns[table.index][0])) is None
    ):
        plan.sample = [table.index]
    elif not plan.row_modes:
        plan.sample = []
        table.warn(f"{table.name} has no column {listing(absent)}, so its rows were numbered.")
    elif absent:
        raise InputError(table.lacks(absent[0], "the samples"))
    elif len(free) == 1:
        plan.sample = free
        table.notes.append(f"The column {table.names[free[0]]!r} was read as the samples.")
    else:
        raise InputError(
            f"{table.name} is a long table, so sample must name the column that tells its samples "
            f"apart. Its columns are {listing(table.names, 12)}"
        )


def _report_unknown(table: Table, layout: EarlierTable, plan: Plan) -> None:
    """In a wide table a column that is not known may be a level, which the user should hear of."""
    free = _free(table, layout, plan)
    reader = NumberReader(table, Options())
    if plan.heading_modes and (unknown := [k for k in free if not reader.holds_text(k)]):
        names = listing(table.names[k] for k in unknown)
        table.warn(f"Left out, since they are not among the known levels: the columns {names}.")


def _nothing_found(table: Table, layout: EarlierTable, plan: Plan) -> str:
    if not plan.heading_modes:
        name = "value" if layout.heading_modes else next(iter(layout.columns), "value")
        return table.lacks(name, "the values")
    if absent := [mode for mode in plan.heading_modes if mode not in layout.heading_modes]:
        lacks = table.lacks(absent[0], "a mode")
        return f"{lacks} Nor do their names hold the levels of {listing(plan.heading_modes)}"
    known = layout.columns or layout.levels[-1]
    return (
        f"{table.name} has none of the columns of values, which are {listing(known)}. "
        f"Its columns are {listing(table.names, 12)}"
    )


class _Vocabulary:
    """Reads a heading as one level of each mode, in any order and with any separators."""

    def __init__(self, layout: EarlierTable, modes: list[str]) -> None:
        self._modes = modes
        levels = dict(zip(layout.modes, layout.levels, strict=True))
        self._levels = {mode: _spellings(mode, levels[mode]) for mode in modes}
        self._values = [_words(name) for name in layout.columns if not layout.heading_modes]

    def parse(self, table: Table, column: int) -> Heading | None:
        keys = {column_key(mode): mode for mode in self._modes}
        order = [keys[key] for key in map(column_key, table.heading_modes) if key in keys]
        order = order if len(order) == len(keys) else self._modes
        for words in self._without_value_name(_words(table.names[column])):
            if (found := next(self._readings(words, order), None)) is not None:
                return tuple(found[mode] for mode in self._modes)
        return None

    def _without_value_name(self, words: Words) -> Iterator[Words]:
        yield words
        for name in self._values:
            if words[: len(name)] == name:
                yield words[len(name) :]
            if words[-len(name) :] == name:
                yield words[: -len(name)]

    def _readings(self, words: Words, modes: list[str]) -> Iterator[dict[str, str]]:
        if not modes and not words:
            yield {}
        for mode in modes:
            for end in range(len(words), 0, -1):
                if level := self._levels[mode].get(words[:end]):
                    rest = self._readings(words[end:], [m for m in modes if m != mode])
                    yield from ({mode: level} | reading for reading in rest)


def _spellings(mode: str, levels: Sequence[str]) -> dict[Words, str]:
    """Level 2 of visit as 2, visit2 or v2. A spelling that two levels share stands for neither."""
    spellings: dict[Words, str] = {}
    for level, number in zip(levels, bare_numbers(levels) or levels, strict=True):
        forms = {level, number, f"{mode} {level}", f"{mode} {number}"}
        forms |= {f"{mode[0]} {level}"} if level.isdecimal() else set()
        for words in set(map(_words, forms)):
            spellings[words] = "" if words in spellings else level
    return spellings


def _words(name: str) -> Words:
    name = re.sub(r"(?<=\d)\.0(?!\d)", "", fold(name))
    return tuple(_WORD.findall(without_zeros(name)))
