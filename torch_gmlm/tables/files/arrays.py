"""NumPy's .npz and .npy. Nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO

import numpy as np

from torch_gmlm.tables.files.content import Array, Bundle, File, decoding
from torch_gmlm.tables.files.nested import bundle_of
from torch_gmlm.tables.size import check_memory

START = rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,255}?\.npy"
_KIND = "a NumPy file"


def read(file: File) -> Bundle:
    openers: dict[str, Callable[[], IO[bytes]]] = {"x": partial(io.BytesIO, file.data)}
    with decoding(file.name, _KIND):
        if is_zip := file.data.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(file.data))
            openers = {n.removesuffix(".npy"): partial(archive.open, n) for n in archive.namelist()}
        trees = {name: _array(file.name, opened) for name, opened in openers.items()}
        return bundle_of(file.name, trees, is_typed=True, samples_first=is_zip)


def _array(file: str, opened: Callable[[], IO[bytes]]) -> Array | np.ndarray:
    formats = np.lib.format
    with opened() as stream:
        is_first = formats.read_magic(stream) == (1, 0)
        header = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, _, dtype = header(stream)
    if dtype.hasobject:
        return Array.refused(
            f"{file} holds Python objects, which are not read, since a pickle could run code. "
            "Save x as numbers, and y as numbers or with y.astype(str)",
            shape,
        )

    def load() -> np.ndarray:
        check_memory(file, dtype.itemsize * math.prod(shape))
        with decoding(file, _KIND), opened() as stream:
            return formats.read_array(stream, allow_pickle=False)

    return load() if dtype.names else Array(shape, dtype.kind in "biufc", load)
