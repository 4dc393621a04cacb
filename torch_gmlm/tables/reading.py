"""From what the user passes to the parts of a tensor: open it, join the metadata, reshape it."""

import copy
import dataclasses
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.bundles import table_in
from torch_gmlm.tables.covariates import categories_of, read_covariates, read_groups, unasked_groups
from torch_gmlm.tables.files.content import Bundle, FileOptions, Folder
from torch_gmlm.tables.folders import read_folder
from torch_gmlm.tables.joining import Joined, joined
from torch_gmlm.tables.keys import Keys
from torch_gmlm.tables.new_data import EarlierTable, new_plan
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.plan import Plan, plan_for
from torch_gmlm.tables.reshape import Reshaped, reshape
from torch_gmlm.tables.source import content_of, metadata_of, with_rows
from torch_gmlm.tables.spelling import spell
from torch_gmlm.tables.stack import Stack, stack_of
from torch_gmlm.tables.stack_plan import stack_plan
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
            "Set metadata to a table of the new samples, since that of the fit does not match "
            f"them. Without any, {second}"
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
        return self._from_table(with_rows(found), options, metadata, isinstance(content, Folder))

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
            table, options, plan = new_plan(table, options, self.earlier, self.given)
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

    def _from_stack(self, stack: Stack, metadata: Table | None, from_files: bool) -> Fields:
        table, options = stack.table, stack.options
        own = table.find(options.response) if stack.is_typed and options.response else None
        if metadata is not None:
            result = self._joined(table, metadata, options, is_stack=True)
            table = result.table
            stack.x = stack.x if len(result.rows) == len(stack.x) else stack.x[result.rows]
        plan = stack_plan(table, stack, self.earlier, self.given, from_files)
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
            any_length=stack.any_length and not options.bins,
        )
        names = table.row_names(may_be_numbers=True) or list(map(spell, table.rows))
        return self._fields(table, plan, options, found, layout, names)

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
