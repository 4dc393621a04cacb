"""An array of samples, with the names of its samples, modes and levels."""

import dataclasses
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torch_gmlm._support.errors import InputError, InputWarning
from torch_gmlm.tables.labels import ABSENT
from torch_gmlm.tables.layout import Layout
from torch_gmlm.tables.matching import match_levels, match_modes
from torch_gmlm.tables.response import ResponseKind
from torch_gmlm.tables.spelling import listing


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
    """

    x: np.ndarray
    y: np.ndarray | None
    samples: list[str]
    layout: Layout
    response: str | None = None
    response_kind: ResponseKind | None = None
    notes: list[str] = field(default_factory=list)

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
            x = _with_levels(x, axis + 1, mode, old, self.levels[k], notes)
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
        return dataclasses.replace(
            self,
            x=self.x[chosen],
            y=None if self.y is None else self.y[chosen],
            samples=[self.samples[row] for row in chosen],
        )

    def __repr__(self) -> str:
        modes = (f"{len(n)} {mode}" for mode, n in zip(self.modes, self.levels, strict=True))
        response = "" if self.response is None else f", response {self.response!r}"
        return f"<LabelledTensor: {' × '.join([f'{len(self)} samples', *modes])}{response}>"


def _with_levels(
    x: np.ndarray, axis: int, mode: str, old: list[str], new: list[str], notes: list[str]
) -> np.ndarray:
    if old == new:
        return x
    places = match_levels(mode, old, new)
    known = np.flatnonzero(places != ABSENT)
    if not len(known):
        raise InputError(
            f"no level of {mode!r} is known: the data has {listing(new)}, but {listing(old)} are "
            "expected"
        )
    if len(twice := np.flatnonzero(np.bincount(places[known]) > 1)):
        names = listing(new[k] for k in np.flatnonzero(places == twice[0]))
        raise InputError(f"the levels {names} of {mode!r} all match {old[twice[0]]!r}")
    if unknown := [new[k] for k in np.flatnonzero(places == ABSENT)]:
        notes.append(f"Left out, since they are unknown levels of {mode!r}: {listing(unknown)}.")
        warnings.warn(notes[-1], InputWarning, stacklevel=3)
    if absent := [old[k] for k in np.setdiff1d(np.arange(len(old)), places)]:
        notes.append(f"Absent levels of {mode!r}, which count as missing: {listing(absent)}.")
    result = np.full((*x.shape[:axis], len(old), *x.shape[axis + 1 :]), np.nan, x.dtype)
    np.moveaxis(result, axis, 0)[places[known]] = np.moveaxis(x, axis, 0)[known]
    return result
