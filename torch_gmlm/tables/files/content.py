"""What every format's `read` takes and gives: a `File`, and a table, a grid or named arrays."""

import contextlib
import importlib
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm.tables.size import check_memory
from torch_gmlm.tables.table import Table


@dataclass(frozen=True)
class FileOptions:
    """The arguments of `read_table`, which describes them."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))


@dataclass
class File:
    name: str
    data: bytes
    options: FileOptions
    wanted: Sequence[str] = ()
    """Names of columns, which help to find the header and the sheet."""
    path: Path | None = None
    is_sample: bool = False
    """It holds one sample's matrix, so its cells are wanted as they stand."""

    def starts(self, pattern: bytes) -> bool:
        return bool(re.match(pattern, self.data, re.DOTALL))

    def library(self, module: str, kind: str, extra: str = "formats") -> Any:
        try:
            return importlib.import_module(module)
        except ImportError:
            raise InputError(
                f"{self.name} is {kind}, which needs {module.partition('.')[0]}. Install the "
                f'`{extra}` extra: pip install "torch-gmlm[{extra}]"'
            ) from None


@contextlib.contextmanager
def decoding(name: str, kind: str) -> Iterator[None]:
    """Libraries meet a damaged file with exceptions of every kind, and with warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name} is {kind}, but is cut off or damaged: {reason}") from None


@dataclass
class Grid:
    """The cells of a sheet or of text, before a header is found. An empty one is ""."""

    name: str
    cells: np.ndarray
    widths: Sequence[int] = ()
    """The number of cells in each of the first lines of text."""
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    faults: dict[str, list[tuple[int, int]]] = field(default_factory=dict)
    """For each reason why a cell is empty although it should not be, the rows and columns."""
    numbers: tuple[np.ndarray, np.ndarray] | None = None
    """In a large table, floats and where they are valid. `cells` then has a stand-in."""


@dataclass
class Array:
    """An array that is loaded only if it is used."""

    shape: tuple[int, ...]
    is_numeric: bool
    load: Callable[[], np.ndarray]
    axes: Sequence[str | None] = ()
    """The name of each axis, if the file has any."""
    levels: Sequence[Sequence[Any] | None] = ()
    parts: "Sequence[Array]" = ()
    """If it is a list of arrays, those. They may differ in length, and in their levels."""

    @classmethod
    def of(cls, values: np.ndarray, axes: Any = (), levels: Any = ()) -> "Array":
        return cls(values.shape, values.dtype.kind in "biufc", lambda: values, axes, levels)

    @classmethod
    def refused(cls, message: str, shape: tuple[int, ...] = ()) -> "Array":
        def load() -> np.ndarray:
            raise InputError(message)

        return cls(shape, False, load)

    @property
    def is_vector(self) -> bool:
        """MATLAB's vectors have two axes."""
        return sum(size != 1 for size in self.shape) <= 1

    def read(self, name: str) -> np.ndarray:
        check_memory(name, 8 * math.prod(self.shape))
        return self.load()


@dataclass
class Bundle:
    """Named arrays and tables. A path such as study/x names one that lies inside another."""

    name: str
    objects: dict[str, Array | Table]
    response: str = "y"
    """The array that is the response unless another is named."""
    is_typed: bool = False
    """That array's type says what it is: floats are continuous, and all else is classes."""
    samples_first: bool = False
    """The format says that the first axis of `x` counts the samples."""
    is_series: bool = False
    """The last axis is time, and may have any length."""
    notes: list[str] = field(default_factory=list)
    entries: set[str] = field(default_factory=set)
    """The objects that are entries of a list which is an object too."""


@dataclass
class Folder:
    """Files of which each holds one sample, by their paths inside the folder or the archive."""

    name: str
    files: dict[str, Callable[[], Grid | Table | Bundle]]
    notes: list[str]
