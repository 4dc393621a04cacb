"""What a format of FENs in text tells the compiled reader about its rows."""

from typing import NamedTuple


class Syntax(NamedTuple):
    """By default, a row is a line that begins with its FEN, and all the rest of it matters."""

    delimiter: str = ""
    """Between cells or operations. If it is a newline, a row ends with a line `e`."""
    columns: int = 1
    fen: int = 0
    used: tuple[int, ...] = ()
    """The columns that bear on the score or the result."""
    depth: tuple[int, ...] = ()
    codes: tuple[str, ...] = ()
    """For rows of operations, the first word of each one that matters, in lower case."""
    stand_in: str = ""
    """The code of one that matters only if the FEN has no move number above 1."""

    @property
    def row_end(self) -> bytes:
        return b"\ne\n" if self.delimiter == "\n" else b"\n"
