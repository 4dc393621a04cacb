"""An array of samples with its names, and the layout that reads new data into the same names.

A tensor holds its layout, and a layout makes tensors, so the two classes share a module.
"""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.covariates import (
    Categories,
    categories_of,
    read_covariates,
    read_groups,
    unasked_groups,
)
from torch_gmlm.tables.files.arrays import Arrays
from torch_gmlm.tables.labels import Labels
from torch_gmlm.tables.matching import match_modes, with_levels
from torch_gmlm.tables.new_data import EarlierTable, plan_like
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.plan import Plan, find_covariates, plan_for
from torch_gmlm.tables.reshape import reshape
from torch_gmlm.tables.response import ResponseKind
from torch_gmlm.tables.source import content_of, split_options
from torch_gmlm.tables.table import Table


@dataclass(frozen=True, repr=False)
class Layout(EarlierTable):
    """The modes and levels of a tensor, and how it was made from a table.

    Attributes:
        modes: the name of each mode.
        levels: for each mode, the names of its levels.
        options: the arguments of `to_tensor`, as plain data.
        heading_modes: the modes whose levels stood in the table's header.
        columns: for each column of values, its level of each of `heading_modes`.
        unused_columns: the columns that had no role.
        is_numbered: whether the tensor came from an array, whose levels have no names.
        covariates: for each covariate its categories, or None if it holds numbers.
    """

    def read(self, source: Any, **options: Any) -> "LabelledTensor":
        """Read new data into these modes and levels.

        The table may be long or wide, whichever the first one was, and needs no response and no
        groups, but does need the covariates. Levels that it lacks are missing, and those that are
        not known are reported.

        Args:
            source: a DataFrame, or the path of a file that `read_tensor` takes.
            **options: those of `read_table`, and any of `to_tensor` that differ for this table,
                such as `sample`.

        Example:
            >>> from torch_gmlm import tables
            >>> frame = tables.example()
            >>> data = tables.to_tensor(frame, "patient", "visit", ["albumin", "bilirubin"])
            >>> data.layout.read(frame[frame.visit == 1].head(3)).shape
            (3, 4, 2)
        """
        file_options, changes = split_options(options)
        settings = Options(**(self.options | changes))
        content = content_of(source, file_options, settings)
        if isinstance(content, Arrays):
            return _from_arrays(content, settings, self).aligned(self)
        if self.is_numbered or changes.keys() & {"modes", "pattern", "name_separator"}:
            if settings.response and content.find(settings.response) is None:
                settings.response = None
            plan = plan_for(content, settings, is_new_data=True)
        else:
            plan = plan_like(content, self, settings)
        return _from_table(content, plan, settings, self).aligned(self)

    def to_data(self) -> dict[str, Any]:
        """The layout as strings, numbers, lists and dictionaries, which JSON can hold."""
        return dataclasses.asdict(self)

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Layout":
        """Rebuild a layout.

        Args:
            data: what `to_data` returned.
        """
        try:
            return cls(**data)
        except TypeError as error:
            raise InputError(f"this is not the layout of a table: {error}") from None

    def __repr__(self) -> str:
        modes = (f"{len(n)} {mode}" for mode, n in zip(self.modes, self.levels, strict=True))
        return f"<Layout: {' × '.join(modes)}>"


@dataclass(frozen=True, eq=False, repr=False)
class LabelledTensor:
    """Samples as an array, with the names that their table gave them.

    Attributes:
        x: floats of shape (n, *shape), with NaN for a missing entry.
        y: the n responses, or None. A missing one is NaN among floats, and None otherwise.
        samples: the name of each sample, as the table spells it.
        layout: the modes and their levels, and how to read new data into them.
        response: the name of the response, or None.
        response_kind: "classes", "continuous", or None if the table does not settle it, as with
            whole numbers.
        notes: sentences on what was read, merged or left out.
        covariates: a DataFrame with a row for each sample, or None. A column holds floats with NaN
            for a gap, or else strings with None.
        groups: the name of each sample's group, as an array of strings, or None.
        groups_name: the column that gave the groups, or None.
    """

    x: np.ndarray
    y: np.ndarray | None
    samples: list[str]
    layout: Layout
    response: str | None = None
    response_kind: ResponseKind | None = None
    notes: list[str] = field(default_factory=list)
    covariates: pd.DataFrame | None = None
    groups: np.ndarray | None = None
    groups_name: str | None = None

    @property
    def modes(self) -> list[str]:
        """The name of each mode."""
        return self.layout.modes

    @property
    def levels(self) -> list[list[str]]:
        """For each mode, the names of its levels."""
        return self.layout.levels

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `x`."""
        return self.x.shape

    def aligned(self, layout: Layout) -> "LabelledTensor":
        """The same samples, with the modes and levels of an earlier table, matched by name.

        A level that is absent here becomes NaN. One that the earlier table lacks is left out, with
        an `InputWarning`. An `.npz` has no names, so it is matched by position.

        Args:
            layout: the earlier table's.

        Raises:
            InputError: if the modes differ, or one of them has no level in common.
        """
        if self.layout.is_numbered or layout.is_numbered:
            return self._by_position(layout)
        order = match_modes(layout.modes, layout.levels, self.modes, self.levels)
        x, notes = self.x.transpose(0, *(k + 1 for k in order)), list(self.notes)
        for axis, (mode, old, k) in enumerate(zip(layout.modes, layout.levels, order, strict=True)):
            x = with_levels(x, axis + 1, mode, old, self.levels[k], notes)
        return dataclasses.replace(self, x=np.ascontiguousarray(x), layout=layout, notes=notes)

    def _by_position(self, layout: Layout) -> "LabelledTensor":
        shape = tuple(map(len, layout.levels))
        if self.shape[1:] != shape:
            raise InputError(
                f"the samples have the shape {self.shape[1:]}, but {shape} is expected, and an "
                "array has no names by which to match its levels"
            )
        is_mixed = self.layout.is_numbered != layout.is_numbered
        notes = ["The levels were matched by position, since an array has no names."] * is_mixed
        return dataclasses.replace(self, layout=layout, notes=self.notes + notes)

    def __len__(self) -> int:
        return len(self.x)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.x, dtype=dtype, copy=copy)

    def __getitem__(self, rows: Any) -> "LabelledTensor":
        """Some of the samples. To index the modes too, index `x`.

        Args:
            rows: a position, a slice, positions or a mask. A single position keeps its axis.
        """
        if isinstance(rows, tuple):
            rows, *others = rows
            if not all(o is ... or (isinstance(o, slice) and o == slice(None)) for o in others):
                raise IndexError("only the samples can be selected here; index .x for the modes")
        chosen = np.atleast_1d(np.arange(len(self))[rows])
        covariates = self.covariates
        return dataclasses.replace(
            self,
            x=self.x[chosen],
            y=None if self.y is None else self.y[chosen],
            samples=[self.samples[row] for row in chosen],
            covariates=None
            if covariates is None
            else covariates.iloc[chosen].reset_index(drop=True),
            groups=None if self.groups is None else self.groups[chosen],
        )

    def __repr__(self) -> str:
        modes = (f"{len(n)} {mode}" for mode, n in zip(self.modes, self.levels, strict=True))
        response = "" if self.response is None else f", response {self.response!r}"
        return f"<LabelledTensor: {' × '.join([f'{len(self)} samples', *modes])}{response}>"


def tensor_of(content: Table | Arrays, options: Options) -> LabelledTensor:
    if isinstance(content, Table):
        return _from_table(content, plan_for(content, options), options, None)
    if options.sample or options.modes or options.values or options.response not in (None, "y"):
        raise InputError(
            f"{content.name} holds arrays and has no columns, so sample, modes, values and "
            "response must be left out"
        )
    return _from_arrays(content, options, None)


def _from_table(
    table: Table, plan: Plan, options: Options, earlier: Layout | None
) -> LabelledTensor:
    found = reshape(table, plan, options, is_new_data=earlier is not None)
    response = None if plan.response is None or found.y is None else table.names[plan.response]
    if options.groups is None and len(plan.sample) > 1 and found.y is not None and not earlier:
        arguments = (found.samples, options, found.y, found.response_kind)
        plan.groups = unasked_groups(table, plan.sample, *arguments)
    layout = Layout(
        plan.modes,
        found.levels,
        dataclasses.asdict(options),
        plan.heading_modes,
        found.cells,
        [name for name in plan.unused(table).values() if name not in found.cells],
    )
    tensor = LabelledTensor(
        found.x, found.y, found.samples.names, layout, response, found.response_kind, table.notes
    )
    return _with_covariates(tensor, table, plan, found.samples, options, earlier)


def _with_covariates(
    tensor: LabelledTensor,
    table: Table,
    plan: Plan,
    samples: Labels,
    options: Options,
    earlier: Layout | None,
) -> LabelledTensor:
    known: Categories = (earlier and earlier.covariates) or {}
    covariates = read_covariates(table, plan.covariates, samples, options, known)
    name = None if plan.groups is None else table.names[plan.groups]
    groups = None if plan.groups is None else read_groups(table, plan.groups, samples, options)
    remembered = tensor.layout.options | {"covariates": options.covariates, "groups": name}
    layout = dataclasses.replace(
        tensor.layout, options=remembered, covariates=categories_of(covariates)
    )
    return dataclasses.replace(
        tensor, layout=layout, covariates=covariates, groups=groups, groups_name=name
    )


def _from_arrays(arrays: Arrays, options: Options, earlier: Layout | None) -> LabelledTensor:
    samples, *levels = ([str(k) for k in range(size)] for size in arrays.x.shape)
    layout = Layout([f"mode {k}" for k in range(len(levels))], levels, is_numbered=True)
    notes = [f"The array x has the shape {arrays.x.shape}.", *arrays.notes]
    tensor = LabelledTensor(arrays.x, None, samples, layout, notes=notes)
    if arrays.y is not None:
        kind: ResponseKind = "continuous" if arrays.y.dtype.kind == "f" else "classes"
        tensor = LabelledTensor(arrays.x, arrays.y, samples, layout, "y", kind, notes)
    columns: dict[str, np.ndarray] = {}
    expanded = {}
    for name, array in arrays.others.items():
        if array.shape[:1] != (len(samples),) or array.ndim > 2:
            raise InputError(
                f"{arrays.name}: {name} has the shape {array.shape}, but x has {len(samples)} rows"
            )
        parts = array.reshape(len(samples), -1).T
        expanded[name.lower()] = (
            [f"{name}_{k}" for k in range(len(parts))] if len(parts) > 1 else [name]
        )
        columns |= dict(zip(expanded[name.lower()], parts, strict=True))
    table = Table.of(pd.DataFrame(columns, range(len(samples))), arrays.name)
    table.notes, plan = notes, Plan([], None, {})
    names = [part for name in options.covariates for part in expanded.get(name.lower(), [name])]
    find_covariates(
        table, dataclasses.replace(options, covariates=names), plan, earlier is not None
    )
    owners = Labels(np.arange(len(samples)), samples)
    return _with_covariates(tensor, table, plan, owners, options, earlier)
