"""The lichess evaluation database as Parquet."""

import functools
import itertools
import tempfile
from collections.abc import Iterator
from typing import Any

from torch_gmlm._support.errors import InputError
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
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source.name} is Parquet, which needs pyarrow: install torch-gmlm's `parquet` extra"
        ) from None
    with source.path.open("rb") if source.path else tempfile.TemporaryFile() as file:
        if not source.path:  # the index is at the end
            file.writelines(source.blocks())
        try:
            table = pyarrow.parquet.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
            names = {n: n.lower() for n in table.schema_arrow.names if n.lower() in _COLUMNS}
            if not {"fen", "cp"} <= set(names.values()):
                found = ", ".join(table.schema_arrow.names)
                raise UnknownFormatError(
                    f"{source.name} needs the columns fen and cp, but has {found}"
                )
            for batch in table.iter_batches(columns=list(names)):
                yield from batch.rename_columns([names[n] for n in batch.schema.names]).to_pylist()
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"{source.name} is cut off or damaged: {error}") from None
