"""The lichess evaluation database as Parquet."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

from torch_gmlm._support.parquet import parquet_file
from torch_gmlm._support.sources import Source
from torch_gmlm.chess.readers.base import Task, UnknownFormatError
from torch_gmlm.chess.readers.lichess import flat_evaluation
from torch_gmlm.chess.readers.rows import read_rows, row_of

_COLUMNS = ("fen", "cp", "mate", "depth")


def read_parquet(source: Source) -> Iterator[Task]:
    rows = _cells(source)
    first = list(itertools.islice(rows, 1))  # a file of other columns is refused at once
    return read_rows(
        row_of(number, functools.partial(flat_evaluation, number, cells))
        for number, cells in enumerate(itertools.chain(first, rows))
    )


def _cells(source: Source) -> Iterator[dict[str, Any]]:
    with parquet_file(source) as table:
        names = {n: n.lower() for n in table.schema_arrow.names if n.lower() in _COLUMNS}
        if not {"fen", "cp"} <= set(names.values()):
            found = ", ".join(table.schema_arrow.names)
            raise UnknownFormatError(f"{source.name} needs the columns fen and cp, but has {found}")
        for batch in table.iter_batches(columns=list(names)):
            yield from batch.rename_columns([names[n] for n in batch.schema.names]).to_pylist()
