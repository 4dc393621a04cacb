"""What each column of a table is for, worked out from the user's options."""

import fnmatch
import re
from collections import Counter
from dataclasses import dataclass, field

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables import headings
from torch_gmlm.tables.headings import Parts
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.spelling import column_key, fold, listing, near
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.values import NumberReader

_REDCAP = re.compile(r"redcap_.*|.*_complete")  # which it adds to every export


@dataclass
class Plan:
    """Columns are given by their positions."""

    sample: list[int]
    response: int | None
    row_modes: dict[str, int]
    """The modes whose levels stand in a column."""
    heading_modes: list[str] = field(default_factory=list)
    """The modes whose levels stand in the header."""
    cells: Parts = field(default_factory=dict)
    """For each column of values, its level of each of `heading_modes`."""
    modes: list[str] = field(default_factory=list)
    """All modes, in the tensor's order."""
    listed: list[str] = field(default_factory=list)
    """The levels of the last heading mode, if the user gave their order."""
    doubt: str = ""
    """Why a mode may have been meant as a column, should the rows turn out to repeat."""
    covariates: list[int] = field(default_factory=list)
    groups: int | None = None

    def unused(self, table: Table) -> dict[int, str]:
        """The columns that have a name but no role."""
        used = {*self.sample, self.response, *self.row_modes.values(), *self.cells}
        used |= {*self.covariates, self.groups}
        return {k: name for k, name in enumerate(table.names) if name and k not in used}


def plan_for(table: Table, options: Options, is_new_data: bool = False) -> Plan:
    sample = [table.require(name, "the samples") for name in split_list(table, options.sample)]
    response = table.require(options.response, "the response") if options.response else None
    found = {name: table.find(name) for name in split_list(table, options.modes)}
    plan = Plan(sample, response, {table.names[k]: k for k in found.values() if k is not None})
    find_covariates(table, options, plan, is_new_data)
    wanted = [name for name, column in found.items() if column is None]
    for name in wanted:
        _check_spelling(table, name, plan)
    columns, stubs = _value_columns(table, options, plan)
    _check_roles(table, [*sample, response, *found.values(), *columns])
    _check_roles(table, [response, *found.values(), *columns, *{*plan.covariates, plan.groups}])
    if not sample and plan.row_modes:
        raise InputError(
            f"sample must name the column that tells the samples apart, since {table.name} has a "
            f"row for each {listing(plan.row_modes)}. Its columns are {listing(table.names, 12)}"
        )
    _read_headings(table, options, plan, dict.fromkeys(columns, "") | stubs, wanted)
    if left := [table.names[k] for k in columns if k not in plan.cells]:
        if options.values and set(left) & set(plan.listed):
            raise InputError(_unsplit(table, wanted, left))
        table.warn(f"Left out, since their names do not split like the others: {listing(left)}.")
    plan.modes = [name if k is None else table.names[k] for name, k in found.items()]
    plan.modes += [mode for mode in plan.heading_modes if mode not in plan.modes]
    return plan


def find_covariates(table: Table, options: Options, plan: Plan, is_new_data: bool) -> None:
    """Fill in `covariates` and `groups`. Only a fit needs groups, so new data may lack them."""
    names = split_list(table, options.covariates)
    plan.covariates = list(dict.fromkeys(table.require(name, "a covariate") for name in names))
    plan.groups = table.find(options.groups) if options.groups else None
    name = options.groups or "none"
    if plan.groups is None and name.lower() != "none" and not is_new_data:
        raise InputError(table.lacks(name, "the groups"))


def split_list(table: Table, names: list[str]) -> list[str]:
    """Takes "a,b" as two names, and "dose", "mg" as one if a column is called "dose, mg"."""
    pieces = [p for n in names for p in ([n] if table.find(n) is not None else n.split(","))]
    joined: list[str] = []
    for piece in filter(None, map(str.strip, pieces)):
        if joined and table.find(f"{joined[-1]},{piece}") is not None:
            piece = f"{joined.pop()},{piece}"
        joined.append(piece)
    return joined


def _check_spelling(table: Table, mode: str, plan: Plan) -> None:
    """A mode that is nearly a column's name is a slip, and not a mode of the header."""
    others = [n for n in plan.unused(table).values() if not re.search(r"\d", n)]
    others = [n for n in others if headings.after_stub(n, mode) is None]
    if near(mode, others, cutoff=0.8):
        raise InputError(table.lacks(mode, "a mode"))


def _check_roles(table: Table, columns: list[int | None]) -> None:
    if twice := [k for k, count in Counter(columns).items() if k is not None and count > 1]:
        raise InputError(
            f"the column {table.names[twice[0]]!r} is named more than once among sample, modes, "
            "values, response, covariates and groups, but can have only one role"
        )


def _value_columns(table: Table, options: Options, plan: Plan) -> tuple[list[int], dict[int, str]]:
    """The columns of values, and the stub by which each was found, if any was."""
    free = [k for k in plan.unused(table) if k < len(table.names) - table.index_columns]
    free = [k for k in free if k not in table.keys]
    if not options.values:
        if any(name.startswith("redcap_") for name in table.names):
            free = [k for k in free if not _REDCAP.fullmatch(table.names[k])]
        return _numeric(table, options, free), {}
    columns: list[int] = []
    stubs: dict[int, str] = {}
    for name in split_list(table, options.values):
        if (column := table.find(name)) is not None:
            columns.append(column)
            plan.listed.append(table.names[column])
        elif found := [k for k in free if fnmatch.fnmatchcase(fold(table.names[k]), fold(name))]:
            columns += sorted(set(found) - set(columns))
        elif found := _with_stub(table, free, name):
            columns += sorted(set(found) - set(columns))
            stubs |= {k: name for k in found if len(name) > len(stubs.get(k, ""))}
            plan.listed.append(name)
        else:
            raise InputError(table.lacks(name, "the values"))
    return columns, stubs


def _numeric(table: Table, options: Options, free: list[int]) -> list[int]:
    reader = NumberReader(table, options)
    text = {k for k in free if reader.holds_text(k)}
    text -= set(table.codes) if len(text) == len(free) else set()
    if len(text) == len(free):
        raise InputError(
            f"{table.name} has no column of numbers left for the values. "
            f"Its columns are {listing(table.names, 12)}"
        )
    if text:
        names = listing(table.names[k] for k in sorted(text))
        table.warn(f"Left out of the values, since they hold text: {names}.")
    return [k for k in free if k not in text]


def _with_stub(table: Table, free: list[int], stub: str) -> list[int]:
    rests = {k: rest for k in free if (rest := headings.after_stub(table.names[k], stub))}
    known = set(rests.values())

    def extends_the_stub(rest: str) -> bool:  # albumin_ratio_1 is not albumin at ratio_1
        cuts = [j for j, letter in enumerate(rest) if j and letter in "_ "]
        return any(rest[j + 1 :] in known or rest[:j] in known for j in cuts)

    return [k for k, rest in rests.items() if not extends_the_stub(rest)]


def _read_headings(
    table: Table, options: Options, plan: Plan, stubs: dict[int, str], wanted: list[str]
) -> None:
    """Fill in `heading_modes` and `cells`. `stubs` has each column of values, with "" for none."""
    names = {k: table.names[k] for k in stubs}
    parts, part_names = _given_parts(table, options, names)
    if parts and not wanted:
        count = len(headings.sizes(parts))
        has_names = len(part_names) == count and all(part_names)
        wanted = list(part_names) if has_names else [f"mode {j}" for j in range(count)]
    if wanted and not parts and not options.pattern:
        if all(stubs.values()) and _read_stubs(plan, names, stubs, wanted, options):
            return
        counts = (len(wanted), len(wanted) + 1)
        parts = headings.best_split(names, counts, options.name_separator)
    if len(headings.sizes(parts)) - len(wanted) in (0, 1) and parts:
        _set_cells(plan, wanted, parts, headings.assign(wanted, parts, part_names), part_names)
    elif len(wanted) > 1 or options.pattern or (wanted and len(names) == 1):
        raise InputError(_unsplit(table, wanted, list(names.values())))
    elif len(names) == 1 and plan.row_modes:
        plan.cells = dict.fromkeys(names, ())
    else:
        plan.heading_modes = wanted or [_values_mode(plan, wanted)]
        plan.cells = {k: (name,) for k, name in names.items()}
        plan.doubt = table.lacks(wanted[0], "a mode") if wanted else ""


def _given_parts(table: Table, options: Options, names: dict[int, str]) -> tuple[Parts, list[str]]:
    """The parts that a pattern or a header of several rows gives, and their names."""
    if options.pattern:
        return headings.by_pattern(names, options.pattern)
    depth = max(len(table.headings[k]) for k in names)
    parts = {k: table.headings[k] for k in names if len(table.headings[k]) == depth > 1}
    return parts, list(table.heading_modes) if parts else []


def _read_stubs(
    plan: Plan, names: dict[int, str], stubs: dict[int, str], wanted: list[str], options: Options
) -> bool:
    """The stubs are one more mode, or else the one of `wanted` that the rest does not give."""
    rests = {k: headings.after_stub(name, stubs[k]) or "" for k, name in names.items()}
    for count in range(len(wanted), max(0, len(wanted) - 2), -1):
        parts: Parts = {k: (rest,) for k, rest in rests.items()}
        if count > 1:
            parts = headings.best_split(rests, [count], options.name_separator)
        if not parts:
            continue
        if count == len(wanted):
            order = headings.assign(wanted, parts)
            parts = {k: (*heading, stubs[k]) for k, heading in parts.items()}
        else:
            first = all(column_key(names[k]).startswith(column_key(stubs[k])) for k in parts)
            parts = {k: (stubs[k], *p) if first else (*p, stubs[k]) for k, p in parts.items()}
            order = headings.assign(wanted, parts)
        _set_cells(plan, wanted, parts, order, [])
        return True
    return False


def _set_cells(
    plan: Plan, wanted: list[str], parts: Parts, order: list[int], part_names: list[str]
) -> None:
    sizes = headings.sizes(parts)
    extra = [j for j, size in enumerate(sizes) if j not in order and size > 1]
    given = [part_names[j] for j in extra if len(part_names) == len(sizes) and part_names[j]]
    plan.heading_modes = wanted + (given or [_values_mode(plan, wanted) for _ in extra])
    plan.cells = {k: tuple(heading[j] for j in order + extra) for k, heading in parts.items()}


def _values_mode(plan: Plan, wanted: list[str]) -> str:
    name, taken = "variable", set(map(column_key, [*plan.row_modes, *wanted]))
    while column_key(name) in taken:
        name = f"other {name}"
    return name


def _unsplit(table: Table, wanted: list[str], names: list[str]) -> str:
    lacks = f"{table.lacks(wanted[0], 'a mode')} " if wanted else ""
    return (
        f"{lacks}As a wide table it cannot be read, since {listing(names, 4)} cannot be split "
        f"into levels of {listing(wanted) or 'modes'}. If it is one, set values, name_separator "
        "or pattern"
    )
