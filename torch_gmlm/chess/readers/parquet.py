"""Parquet: the lichess evaluation database, or any table of positions or of games."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

from torch_gmlm._support.parquet import parquet_file
from torch_gmlm._support.sources import Source
from torch_gmlm.chess.readers.base import TableOptions, Task, UnknownFormatError
from torch_gmlm.chess.readers.json.lichess import flat_evaluation
from torch_gmlm.chess.readers.rows import each_row, read_rows
from torch_gmlm.chess.readers.tabular.objects import read_objects

_OF_LICHESS = ("fen", "cp", "mate", "depth")
_ROWS_AT_ONCE = 2048


def read_parquet(source: Source, options: TableOptions) -> tuple[str, Iterator[Task]]:
    """Also gives the name of the format."""
    rows = _fields(source, options)
    if (first := next(rows, None)) is None:
        raise UnknownFormatError(f"{source.name} has no rows")
    numbered = enumerate(itertools.chain([first], rows))
    if not _is_lichess(list(first), options):
        return read_objects(source, "parquet", numbered, options)
    read = functools.partial(flat_evaluation, per_pawn=options.per_pawn())
    return "parquet", read_rows(each_row(read, numbered))


def _is_lichess(names: list[str], options: TableOptions) -> bool:
    return options.response == "score" and {"fen", "cp"} <= {name.lower() for name in names}


def _fields(source: Source, options: TableOptions) -> Iterator[dict[str, Any]]:
    with parquet_file(source) as table:
        names = table.schema_arrow.names
        if _is_lichess(names, options):
            names = [name for name in names if name.lower() in _OF_LICHESS]
        for batch in table.iter_batches(_ROWS_AT_ONCE, columns=names):
            yield from batch.rename_columns([n.lower() for n in batch.schema.names]).to_pylist()
