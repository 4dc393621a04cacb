"""What must be remembered of a table, to read new data in the same way."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Layout:
    """The modes and levels of a tensor, and the options that made it from a table.

    Attributes:
        modes: the name of each mode.
        levels: for each mode, the names of its levels.
        options: the arguments of `to_tensor`, as plain data.
    """

    modes: list[str]
    levels: list[list[str]]
    options: dict[str, Any] = field(default_factory=dict)

    def to_data(self) -> dict[str, Any]:
        """The layout as strings, numbers, lists and dictionaries, which JSON can hold."""
        return {"modes": self.modes, "levels": self.levels, "options": self.options}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Layout":
        """Rebuild a layout.

        Args:
            data: what `to_data` returned.
        """
        return cls(**data)
