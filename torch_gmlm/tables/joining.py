"""Adding the columns of a second table, the metadata, to the rows that they describe."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import to_float
from torch_gmlm.tables import features
from torch_gmlm.tables.keys import Keys, Match, comparable
from torch_gmlm.tables.labels import ABSENT, Labels
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.spelling import counted, listing, spell
from torch_gmlm.tables.table import Table
from torch_gmlm.tables.values import NumberReader


@dataclass
class Joined:
    table: Table
    rows: np.ndarray
    """The rows of the first table that were kept."""
    options: Options


def joined(keys: Keys, is_new: bool, may_go_by_order: bool) -> Joined:
    """New data `is_new`: it may be a small part of the metadata, and has the last word."""
    matches = list(keys.matches())
    match = next((m for m in matches if m.is_enough and not keys.conflict(m)), None)
    if match is None and not keys.is_stack and (turned := _turned(keys, is_new)):
        keys, match = turned
        matches = [match]
    if match and not keys.conflict(match):
        result = _by_names(keys, match, is_new)
    elif matches and matches[0].is_enough:
        raise InputError(keys.conflict(matches[0]))
    elif may_go_by_order and _has_only_order(keys):
        table, rows = keys.table, np.arange(len(keys.table))
        table.warn(f"The rows of {keys.metadata.name} were matched by their order, as no names do.")
        for column in keys.wanted:
            table = _with_column(table, keys, column, rows, is_new)
        result = Joined(table, rows, keys.options)
    else:
        raise InputError(_no_partners(keys, matches))
    name, columns = keys.metadata.name, listing(filter(None, keys.metadata.names), 12)
    result.table.notes += [f"In {name}: {note}" for note in keys.metadata.notes]
    result.table.advice = f"Those of {name} are {columns}."
    return result


def _has_only_order(keys: Keys) -> bool:
    ours, theirs = map(keys.name_columns, (keys.table, keys.metadata))
    return len(keys.table) == len(keys.metadata) and not (ours and (theirs or keys.is_stack))


def _turned(keys: Keys, is_new: bool) -> tuple[Keys, Match] | None:
    """The table with its columns as rows, if the metadata hold their names."""
    table, metadata, options = keys.table, keys.metadata, keys.options
    best: dict[int, str] = {}
    for column in keys.id_columns(metadata):
        names = Labels.of(metadata.columns[column]).names
        may_be_ids = column in keys.likely_columns(metadata) or None in map(to_float, names)
        is_other = column in keys.facts or keys.counts_rows(column)
        if 2 * len(names) > len(metadata) and may_be_ids and not is_other:
            found = features.specimens(table, names, options)
            count = len(set(found.values()))
            # The visits of albumin_1 and crp_1 are not the first few patients.
            are_levels = count < len(found) and 2 * count < len(names) and names[0].isdecimal()
            if count > len(set(best.values())) and not are_levels:
                best, key = found, column
    if not best:
        return None
    reader, chosen = NumberReader(table, options), features.chosen_columns(table, options)
    others = (
        k for k in chosen or range(1, len(table.columns) - table.index_columns) if k not in best
    )
    lone = [table.names[k] for k in others if not reader.holds_text(k)]
    is_little = len(best) < len(lone) and 2 * len(best) < len(metadata)
    if is_little and (not is_new or any(table.find(name) is not None for name in options.sample)):
        return None
    if lone:
        columns = counted(len(lone), "column")
        table.warn(f"Left out, with no partner in {metadata.name}: {columns} ({listing(lone)}).")
    table = features.turned(table, best, metadata.names[key] or "specimen")
    keys = Keys(
        table, metadata, dataclasses.replace(options, values=[]) if chosen else options, False
    )
    return keys, keys.match([(len(table.columns) - 1, key)])


def _by_names(keys: Keys, match: Match, is_new: bool) -> Joined:
    table, metadata, options = keys.table, keys.metadata, keys.options
    owners = np.append(match.places, ABSENT)[match.ours.codes]
    ours, theirs = match.pairs[0]
    must_match = bool(set(keys.placing) - {theirs})
    _report(keys, match, must_match, is_harmless=is_new and not options.covariates)
    for column in keys.wanted:
        if column != theirs:
            rows = _rows_for(metadata, column, match.theirs)[owners]
            table = _with_column(table, keys, column, rows, is_new)
    title = "" if theirs in keys.wanted else table.names[ours]
    title = title or metadata.names[theirs] or "name"
    if table.find(title) is None:
        table = table.with_column(title, keys.match([(ours, theirs)]).respelled().cells())
    table = dataclasses.replace(table, keys=table.keys | {ours})
    if not (options.sample or must_match or keys.is_stack):
        options = dataclasses.replace(options, sample=[title])
    kept = np.flatnonzero((owners != ABSENT) | (not must_match))
    return Joined(table.at(kept), kept, options)


def _report(keys: Keys, match: Match, must_match: bool, is_harmless: bool) -> None:
    table, metadata = keys.table, keys.metadata
    titles = ((table.names[k], metadata.names[j]) for k, j in match.pairs)
    by = " and ".join(" to ".join(repr(t) if t else "the names" for t in pair) for pair in titles)
    table.notes.append(f"The table was joined to {metadata.name} by matching {by}.")
    spellings = zip(match.ours.names, match.places, strict=True)
    others = [(n, match.theirs.names[k]) for n, k in spellings if k != ABSENT]
    if others := [pair for pair in others if pair[0] != pair[1]]:
        example = f"{others[0][0]!r} for {others[0][1]!r}"
        table.notes.append(
            f"Matched in another spelling: {counted(len(others), 'name')} ({example})."
        )
    if match.rivals:
        table.warn(
            f"In {metadata.name}, {listing(match.rivals)} would fit as well as {by}, but give "
            "other partners. To choose, give the ids the same heading in both tables."
        )
    if match.lone:
        rows = counted(int(match.ours.counts()[match.places == ABSENT].sum()), "row")
        fate = "were left out" if must_match else "get nothing from it"
        note = f"With no partner in {metadata.name}: {rows} of {listing(match.lone)}, which {fate}."
        (table.notes.append if is_harmless and not must_match else table.warn)(note)
    if len(spare := np.flatnonzero(~match.is_used)):
        rows, names = counted(len(spare), "row"), listing(match.theirs.at(spare).names)
        table.notes.append(f"In {metadata.name}, with no partner: {rows} ({names}).")


def _rows_for(metadata: Table, column: int, names: Labels) -> np.ndarray:
    """For each name, and then for none, the first of its rows that has a value in this column."""
    order = np.argsort(comparable(metadata.columns[column]) == "", kind="stable")[::-1]
    rows = np.empty(len(names.names) + 1, int)
    rows[names.codes[order]] = order
    rows[ABSENT] = ABSENT
    return rows


def _with_column(table: Table, keys: Keys, column: int, rows: np.ndarray, is_new: bool) -> Table:
    """Where both tables have the column, they must agree."""
    metadata, name = keys.metadata, keys.metadata.names[column]
    cells = _with_plain_numbers(keys, column) if column in keys.facts else metadata.columns[column]
    if not isinstance(cells, pd.Categorical) and (rows == ABSENT).any():
        cells = cells.astype(object)
    cells = pd.api.extensions.take(cells, rows, allow_fill=True)
    if (own := table.find(name)) is None:
        origin = {len(table.columns): (metadata.name, np.asarray(metadata.rows)[rows])}
        table = table.with_column(name, cells, metadata.codes.get(column))
        return dataclasses.replace(table, origins=table.origins | origin)
    first, second = comparable(table.columns[own]), comparable(cells)
    torn = np.flatnonzero((first != second) & (first != "") & (second != ""))
    if len(torn) and not is_new:
        raise InputError(
            f"{table.place(torn[0], own)} has {spell(table.columns[own][torn[0]])!r}, but "
            f"{metadata.name} has {spell(cells[torn[0]])!r}. Correct one, or remove a column"
        )
    columns = list(table.columns)
    if ((first == "") & (second != "")).any() and own not in table.codes:
        columns[own] = np.where(
            first == "", *(np.asarray(c, object) for c in (cells, columns[own]))
        )
    return dataclasses.replace(table, columns=columns)


def _with_plain_numbers(keys: Keys, column: int) -> Any:
    """The metadata may have another decimal mark than the table that its numbers move to."""
    cells = keys.metadata.columns[column]
    if isinstance(cells, pd.Categorical) or cells.dtype != object:
        return cells
    values, _ = NumberReader(keys.metadata, keys.options, limits=False).attempt(column)
    has_mark = np.array([isinstance(c, str) and ("," in c or "." in c) for c in cells])
    return np.where(has_mark & ~np.isnan(values), values, cells)


def _no_partners(keys: Keys, matches: list[Match]) -> str:
    table, metadata = keys.table, keys.metadata
    if matches and (match := matches[0]).count:
        lone, count = match.lone, len(match.places)
        ours = f"{len(lone):,} of {count:,} have none, such as {listing(lone, 4)}"
        theirs = listing(match.theirs.names, 4)
    else:
        ours = f"it has {_names(keys, table) or counted(len(table), 'row') + ' with no names'}"
        ours += (
            "" if keys.is_stack else f", and the columns {listing(filter(None, table.names), 5)}"
        )
        theirs = _names(keys, metadata) or listing(Labels.of(metadata.columns[0]).names, 4)
    return (
        f"most names in {table.name} have no partner in {metadata.name}: {ours}, while the "
        f"metadata have {theirs} in {counted(len(metadata), 'row')}. Spell them alike"
    )


def _names(keys: Keys, table: Table) -> str:
    columns = keys.name_columns(table)[: 1 if table is keys.table else 2]
    return "; ".join(listing(Labels.of(table.columns[k]).names, 4) for k in columns)
