"""An array of samples with its names, and the layout that reads new data into the same names.

A tensor holds its layout, and a layout makes tensors, so the two classes share a module.
"""

import dataclasses
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError, InputWarning
from torch_gmlm.tables.matching import match_modes, with_levels
from torch_gmlm.tables.new_data import EarlierTable
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.reading import Fields, Reader, first_success
from torch_gmlm.tables.response import ResponseKind
from torch_gmlm.tables.source import is_file, split_options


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
        unnamed: the modes whose levels have no names, if others have.
        from_files: whether each sample was a file.
        is_series: whether the last mode is time, so that new series may be padded or cut.
        any_length: whether the series differed in length. New ones are then never cut.
    """

    def read(self, source: Any, **options: Any) -> "LabelledTensor":
        """Read new data into these modes and levels.

        The table may be long or wide, whichever the first one was, and needs no response and no
        groups, but does need the covariates. Levels that it lacks are missing, and those that are
        not known are reported.

        Args:
            source: anything that `to_tensor` takes.
            **options: those of `read_table`, and any of `to_tensor` that differ for this table,
                such as `sample` or `metadata`.

        Example:
            >>> from torch_gmlm import tables
            >>> frame = tables.example()
            >>> data = tables.to_tensor(frame, "patient", "visit", ["albumin", "bilirubin"])
            >>> data.layout.read(frame[frame.visit == 1].head(3)).shape
            (3, 4, 2)
        """
        file_options, changes = split_options(options)
        reader = Reader(file_options, Options(**(self.options | changes)), self, frozenset(changes))

        def read(as_samples: bool = False) -> LabelledTensor:
            return uncut(tensor_of(reader.read(source, as_samples)), self)

        if self.from_files and is_file(source) and Path(source).is_file():  # one sample, or a table
            return first_success([lambda: read(as_samples=True), read], lambda errors: errors[-1])
        return read()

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
        an `InputWarning`. An array without names is matched by position.

        Args:
            layout: the earlier table's.

        Raises:
            InputError: if the modes differ, or one of them has no level in common.
        """
        old, new = _named_levels(layout), _named_levels(self.layout)
        is_nameless = self.layout.is_numbered or layout.is_numbered
        if is_nameless and len(old) != len(new):
            raise self._other_shape(layout)
        order = match_modes(layout.modes, old, self.modes, new)
        x, notes = self.x.transpose(0, *(k + 1 for k in order)), list(self.notes)
        for axis, (mode, known, k) in enumerate(zip(layout.modes, old, order, strict=True), 1):
            size = len(layout.levels[axis - 1])
            if known and new[k]:
                x = with_levels(x, axis, mode, known, new[k], notes)
            elif x.shape[axis] != size:
                if axis != len(old) or not (layout.is_series or self.layout.is_series):
                    raise self._other_shape(layout)
                x = _with_length(x, size, notes)
        if any(bool(known) != bool(new[k]) for known, k in zip(old, order, strict=True)):
            notes.append("The levels were matched by position, since an array has no names.")
        return dataclasses.replace(self, x=np.ascontiguousarray(x), layout=layout, notes=notes)

    def _other_shape(self, layout: Layout) -> InputError:
        is_table = layout.is_numbered and self.layout.columns
        return InputError(
            f"the samples have the shape {self.shape[1:]}, but {tuple(map(len, layout.levels))} is "
            "expected, and an array has no names by which to match its levels"
            + (". To say how this table is laid out, set sample and set modes" if is_table else "")
        )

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


def tensor_of(fields: Fields) -> LabelledTensor:
    fields["layout"] = Layout(**vars(fields["layout"]))
    return LabelledTensor(**fields)


def uncut(data: LabelledTensor, layout: Layout) -> LabelledTensor:
    """`data.aligned(layout)`, but where series may have any length, longer ones stay whole."""
    if layout.any_length and data.shape[-1] > len(layout.levels[-1]):
        levels = [*layout.levels[:-1], list(map(str, range(data.shape[-1])))]
        layout = dataclasses.replace(layout, levels=levels)
    return data.aligned(layout)


def _named_levels(layout: Layout) -> list[list[str]]:
    """An empty list for each mode whose levels are only numbered."""
    unnamed = layout.modes if layout.is_numbered else layout.unnamed or ()
    return [
        [] if mode in unnamed else names
        for mode, names in zip(layout.modes, layout.levels, strict=True)
    ]


def _with_length(x: np.ndarray, size: int, notes: list[str]) -> np.ndarray:
    if x.shape[-1] > size:
        notes.append(f"Series were cut to {size:,} values, the length of the earlier ones.")
        warnings.warn(notes[-1], InputWarning, stacklevel=3)
        return x[..., :size]
    return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, size - x.shape[-1])], constant_values=np.nan)
