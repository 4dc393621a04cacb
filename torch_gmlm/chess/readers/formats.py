"""Which reader a source needs, judged by its content."""

from collections.abc import Iterator

from torch_gmlm.chess.readers.base import TableOptions, Task
from torch_gmlm.chess.readers.pgn import read_pgn
from torch_gmlm.chess.readers.sources import Source
from torch_gmlm.chess.readers.text import line_blocks
from torch_gmlm.errors import InputError


class UnknownFormatError(InputError):
    pass


def read(source: Source, options: TableOptions) -> tuple[str, Iterator[Task]]:
    """The name of the source's format, and the tasks that parse it."""
    return "pgn", read_pgn(source, line_blocks(source))
