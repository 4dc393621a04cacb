"""An array of samples, with the names of its samples, modes and levels."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from torch_gmlm.tables.layout import Layout

ResponseKind = Literal["classes", "continuous"]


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
