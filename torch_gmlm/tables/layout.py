"""What must be remembered of a table, to read new data in the same way."""

import dataclasses
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from torch_gmlm._support.errors import InputError

if TYPE_CHECKING:
    from torch_gmlm.tables.tensor import LabelledTensor


@dataclass(frozen=True, repr=False)
class Layout:
    """The modes and levels of a tensor, and how it was made from a table.

    Attributes:
        modes: the name of each mode.
        levels: for each mode, the names of its levels.
        options: the arguments of `to_tensor`, as plain data.
        heading_modes: the modes whose levels stood in the table's header.
        columns: for each column of values, its level of each of `heading_modes`.
        unused_columns: the columns that had no role.
        is_numbered: whether the tensor came from an array, whose levels have no names.
    """

    modes: list[str]
    levels: list[list[str]]
    options: dict[str, Any] = field(default_factory=dict)
    heading_modes: list[str] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    unused_columns: list[str] = field(default_factory=list)
    is_numbered: bool = False

    def read(self, source: Any, **options: Any) -> "LabelledTensor":
        """Read new data into these modes and levels.

        The table may be long or wide, whichever the first one was, and needs no response. Columns
        and levels that it lacks are missing, and those that are not known are reported.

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
        from torch_gmlm.tables.convert import read_like  # which imports this module

        return read_like(self, source, options)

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
