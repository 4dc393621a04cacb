"""From what the user passes to the parts of a tensor: open it, join the metadata, reshape it."""

import copy
import dataclasses
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables import features
from torch_gmlm.tables.bundles import table_in
from torch_gmlm.tables.covariates import categories_of, read_covariates, read_groups, unasked_groups
from torch_gmlm.tables.files.content import Bundle, FileOptions, Folder
from torch_gmlm.tables.folders import read_folder
from torch_gmlm.tables.joining import Joined, joined
from torch_gmlm.tables.keys import Keys
from torch_gmlm.tables.new_data import EarlierTable, plan_like, with_known_codes
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.plan import Plan, find_covariates, plan_for, split_list
from torch_gmlm.tables.reshape import Reshaped, reshape
from torch_gmlm.tables.source import content_of, metadata_of
from torch_gmlm.tables.spelling import column_key, listing, spell
from torch_gmlm.tables.stack import Stack, stack_of
from torch_gmlm.tables.table import Table

Fields = dict[str, Any]
"""Those of a `LabelledTensor`."""
_Result = TypeVar("_Result")


@dataclass
class Reader:
    """For new data, `earlier` is the layout, and `given` has the options that were set anew."""

    files: FileOptions
    options: Options
    earlier: EarlierTable | None = None
    given: frozenset[str] = frozenset()

    def read(self, source: Any, as_samples: bool = False) -> Fields:
        content = content_of(source, self.files, self.options, as_samples)
        if self.options.metadata is None:
            return self._read(content, None)
        if not self._has_old_metadata:
            return self._read(content, metadata_of(self.options))
        again = copy.copy(content)
        again.notes = list(content.notes)
        if isinstance(again, Folder):
            again.files = dict(again.files)
        # The first table's metadata may know nothing of these samples, and may not be needed.
        return first_success(
            [
                lambda: self._read(content, metadata_of(self.options)),
                lambda: self._read(again, None),
            ],
            self._needs_metadata,
        )

    @property
    def _has_old_metadata(self) -> bool:
        return bool(self.earlier) and "metadata" not in self.given

    def _needs_metadata(self, errors: list[InputError]) -> InputError:
        first, second = map(str, errors)
        if first == second or str(self.options.metadata) not in first:
            return errors[0]
        return InputError(
            f"{second.rstrip('.')}. Set metadata to a table of the new samples. That of the fit "
            f"does not help: {first}"
        )

    def _read(self, content: Table | Bundle | Folder, metadata: Table | None) -> Fields:
        options, earlier = dataclasses.replace(self.options), self.earlier
        found: Table | Stack
        if isinstance(content, Folder):
            levels = earlier.levels if earlier and not earlier.is_numbered else []
            known = [name for names in levels for name in names]
            found = read_folder(content, self.files, options, metadata, known)
        elif isinstance(content, Bundle):
            shape = tuple(map(len, earlier.levels)) if earlier else None
            table = table_in(content, options, self.files.sheet)
            found = stack_of(content, options, metadata, shape) if table is None else table
        else:
            found = content
        if isinstance(found, Stack):
            return self._from_stack(found, metadata, isinstance(content, Folder))
        return self._from_table(found, options, metadata, isinstance(content, Folder))

    def _joined(self, table: Table, metadata: Table, options: Options, is_stack: bool) -> Joined:
        keys = Keys(table, metadata, options, is_stack)
        return joined(keys, bool(self.earlier), may_go_by_order=not self._has_old_metadata)

    def _from_table(
        self, table: Table, options: Options, metadata: Table | None, from_files: bool
    ) -> Fields:
        remembered = options.to_data()
        if metadata is not None:
            result = self._joined(table, metadata, options, is_stack=False)
            table, options = result.table, result.options
            remembered["sample"] = options.sample
        if self.earlier:
            table, options, plan = self._new_plan(table, options, self.earlier)
        else:
            plan = plan_for(table, options)
        found = reshape(table, plan, options, is_new_data=bool(self.earlier))
        layout = EarlierTable(
            plan.modes,
            found.levels,
            remembered,
            plan.heading_modes,
            found.cells,
            [name for name in plan.unused(table).values() if name not in found.cells],
            is_numbered=table.is_numbered and not plan.row_modes,
            from_files=from_files,
        )
        return self._fields(table, plan, options, found, layout, table.row_names())

    def _new_plan(
        self, table: Table, options: Options, earlier: EarlierTable
    ) -> tuple[Table, Options, Plan]:
        """By the layout's names where they can help, and else like a first table."""
        is_placed = any(table.find(name) is not None for name in [*options.sample, *earlier.modes])
        if len(earlier.modes) == 1 and not (earlier.is_numbered or table.is_turned or is_placed):
            title = options.sample[0] if options.sample else "specimen"
            if turned := features.turned_like(table, earlier.levels[0], title, options):
                table, options = turned, dataclasses.replace(options, sample=[title], values=[])
        is_nameless = earlier.is_numbered or earlier.unnamed or table.is_numbered
        is_binned = earlier.columns and any(table.find(mode) is None for mode in options.bins)
        if not (is_nameless or is_binned or self.given & {"modes", "pattern", "name_separator"}):
            table = with_known_codes(table, earlier)
            return table, options, plan_like(table, earlier, options)
        changes: dict[str, Any] = {}
        if options.response and table.find(options.response) is None:
            changes["response"] = None
        for role in {"sample", "modes", "values"} - self.given:
            names = split_list(table, getattr(options, role))
            may_be_void = table.is_numbered or not (earlier.columns or role == "modes")
            if may_be_void and all(table.find(name) is None for name in names):
                changes[role] = []
        if not earlier.columns and "pattern" not in self.given:  # it was one for files' names
            changes["pattern"] = None
        options = dataclasses.replace(options, **changes)
        return table, options, plan_for(table, options, is_new_data=True)

    def _from_stack(self, stack: Stack, metadata: Table | None, from_files: bool) -> Fields:
        table, options = stack.table, stack.options
        own = table.find(options.response) if stack.is_typed and options.response else None
        if metadata is not None:
            result = self._joined(table, metadata, options, is_stack=True)
            table = result.table
            stack.x = stack.x if len(result.rows) == len(stack.x) else stack.x[result.rows]
        plan = self._stack_plan(table, stack, from_files)
        is_plain = own is not None and not plan.sample
        placing = dataclasses.replace(plan, response=None) if is_plain else plan
        found = reshape(table, placing, options, is_new_data=bool(self.earlier), stack=stack)
        if is_plain and own is not None:
            found = _with_typed_response(table, own, found)
        own_levels = zip(plan.heading_modes, stack.levels, strict=True)
        unnamed = [mode for mode, names in own_levels if names is None]
        layout = EarlierTable(
            plan.modes,
            found.levels,
            self.options.to_data() | stack.remembered,
            plan.heading_modes,
            is_numbered=len(unnamed) == len(plan.modes),
            unnamed=unnamed if 0 < len(unnamed) < len(plan.modes) else None,
            from_files=from_files,
            is_series=stack.is_series,
        )
        names = table.row_names(may_be_numbers=True) or list(map(spell, table.rows))
        return self._fields(table, plan, options, found, layout, names)

    def _stack_plan(self, table: Table, stack: Stack, from_files: bool) -> Plan:
        """A mode that is no column, of the metadata for instance, names an axis of the arrays."""
        earlier, options = self.earlier, stack.options
        names = split_list(table, options.sample)
        may_be_void = earlier or (from_files and len(names) == 1)
        if may_be_void and any(table.find(name) is None for name in names):
            names = []
        plan = Plan([table.require(name, "the samples") for name in names], None, {})
        if options.response:
            name = options.response
            plan.response = table.find(name) if earlier else table.require(name, "the response")
        is_whole = earlier is not None and len(earlier.modes) == len(stack.modes)
        found = {m: None if is_whole else table.find(m) for m in split_list(table, options.modes)}
        plan.row_modes = {table.names[k]: k for k in found.values() if k is not None}
        if plan.row_modes and not plan.sample:
            raise InputError(
                "sample must name what tells the samples apart, since there is an array for each "
                f"{listing(plan.row_modes)}"
            )
        taken = {column_key(mode) for mode in stack.modes if mode}
        free = [mode for mode, k in found.items() if k is None and column_key(mode) not in taken]
        count = stack.modes.count(None)
        if earlier and "modes" not in self.given and (earlier.columns or len(free) > count):
            free = []
        if len(free) > count:
            raise InputError(
                f"modes names {listing(free)}, but the samples of {table.name} have only {count} "
                "axes without a name"
            )
        plan.heading_modes = [
            mode or (free.pop(0) if free else f"mode {k}") for k, mode in enumerate(stack.modes)
        ]
        plan.modes = [*plan.row_modes, *plan.heading_modes]
        find_covariates(table, options, plan, bool(earlier))
        return plan

    def _fields(
        self,
        table: Table,
        plan: Plan,
        options: Options,
        found: Reshaped,
        layout: EarlierTable,
        row_names: list[str] | None,
    ) -> Fields:
        owners, y, kind = found.samples, found.y, found.response_kind
        if row_names and not plan.sample:
            owners = dataclasses.replace(owners, names=row_names)
        if options.groups is None and len(plan.sample) > 1 and y is not None and not self.earlier:
            plan.groups = unasked_groups(table, plan.sample, owners, options, y, kind)
        known = (self.earlier and self.earlier.covariates) or {}
        covariates = read_covariates(table, plan.covariates, owners, options, known)
        groups = None if plan.groups is None else read_groups(table, plan.groups, owners, options)
        name = None if plan.groups is None else table.names[plan.groups]
        remembered = layout.options | {"groups": name}
        return {
            "x": found.x,
            "y": y,
            "samples": owners.names,
            "layout": dataclasses.replace(
                layout, options=remembered, covariates=categories_of(covariates)
            ),
            "response": None if plan.response is None or y is None else table.names[plan.response],
            "response_kind": kind,
            "notes": table.notes,
            "covariates": covariates,
            "groups": groups,
            "groups_name": name,
        }


def first_success(
    attempts: Sequence[Callable[[], _Result]], blame: Callable[[list[InputError]], InputError]
) -> _Result:
    """The result and the warnings of the first attempt that raises no `InputError`."""
    errors = []
    for attempt in attempts:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = attempt()
        except InputError as error:
            errors.append(error)
            continue
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        return result
    raise blame(errors)


def _with_typed_response(table: Table, column: int, found: Reshaped) -> Reshaped:
    y, title = table.columns[column], f"{table.name}: {table.names[column]}"
    if y.dtype.kind not in "biufUO":
        raise InputError(f"{title} must hold numbers or text, but its type is {y.dtype}")
    is_float = y.dtype.kind == "f"
    if is_float and np.isinf(y).any():
        raise InputError(f"{title}[{np.flatnonzero(np.isinf(y))[0]}] is infinite")
    return dataclasses.replace(found, y=y, response_kind="continuous" if is_float else "classes")
