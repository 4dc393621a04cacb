"""Opening a Parquet file, wherever its bytes come from."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.sources import Source

PARQUET_START = b"PAR1"


@contextmanager
def parquet_file(source: Source) -> Iterator[Any]:
    """A `pyarrow.parquet.ParquetFile`. Damage met while it is read becomes an `InputError`."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source.name} is Parquet, which needs pyarrow: install torch-gmlm's `parquet` extra"
        ) from None
    with source.as_file() as file:  # the index is at the end
        try:
            yield pyarrow.parquet.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"{source.name} is cut off or damaged: {error}") from None
