"""NumPy's .npz and .npy. Nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np

from torch_gmlm.tables.files.content import Array, Bundle, File, decoding
from torch_gmlm.tables.files.nested import MANY_SAMPLES, bundle_of, in_order
from torch_gmlm.tables.size import check_memory

START = rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,255}?\.npy"
_KIND = "a NumPy file"


def read(file: File) -> Bundle:
    openers: dict[str, Callable[[], IO[bytes]]] = {"x": partial(io.BytesIO, file.data)}
    with decoding(file.name, _KIND):
        if is_zip := file.data.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(file.data))
            names = [n for n in archive.namelist() if n.endswith(".npy") and "__MACOSX/" not in n]
            openers = {name.removesuffix(".npy"): partial(archive.open, name) for name in names}
        trees: dict[str, Any] = {
            name: _array(file.name, opened) for name, opened in openers.items()
        }
        if len(trees) >= MANY_SAMPLES and not trees.keys() & {"x", "X"}:  # one for each sample?
            trees = {"": {name: trees[name] for name in in_order(list(trees))}}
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
