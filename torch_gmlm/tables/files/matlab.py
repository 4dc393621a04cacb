"""MATLAB's .mat: up to version 7 by SciPy, and version 7.3, which is HDF5."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.files.content import Array, Bundle, File, decoding
from torch_gmlm.tables.files.hdf5 import values_of
from torch_gmlm.tables.files.nested import bundle_of, in_order
from torch_gmlm.tables.size import check_memory

START = rb"MATLAB \d\.\d MAT|.{124}(?:\0[\1\2]IM|[\1\2]\0MI)"
_KIND = "a MATLAB file"
_HEADER = 128
_MATRIX, _COMPRESSED, _TYPES = 14, 15, {*range(1, 8), 9, *range(12, 19)}
_SPARSE, _PLAIN_CLASSES = 5, range(4, 16)
_MAX_OBJECTS = 1_000_000


def read(file: File) -> Bundle:
    is_hdf5 = file.data.startswith(b"MATLAB 7.3") or file.data[512:516] == b"\x89HDF"
    h5py = file.library("h5py", f"{_KIND} of version 7.3") if is_hdf5 else None
    with decoding(file.name, _KIND):
        if h5py is None:
            return bundle_of(file.name, _older(file))
        root = h5py.File(io.BytesIO(file.data))
        return bundle_of(file.name, _Newer(file.name, h5py).value(root))


def _opaque(file: str) -> Array:
    return Array.refused(
        f"{file} holds a table, string, categorical or other object that only MATLAB can read. "
        "Save it as numbers or with cellstr, or use writetable"
    )


def _older(file: File) -> dict[str, Any]:
    from scipy.io import loadmat

    order = "<" if file.data[_HEADER - 2 : _HEADER] == b"IM" else ">"
    elements = list(_elements(memoryview(file.data)[_HEADER:], order, step=1))
    sizes = [  # each variable declares its size, also if it is compressed
        struct.unpack(f"{order}II", zlib.decompressobj().decompress(body[:1000], 8))[1]
        if kind == _COMPRESSED
        else len(body)
        for kind, body in elements
    ]
    check_memory(file.name, sum(sizes))
    plain = io.BytesIO()
    plain.write(file.data[:_HEADER])
    for (kind, body), size in zip(elements, sizes, strict=True):
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            body = memoryview(unpacker.decompress(body, size + 16))[8 : 8 + size]
            if not unpacker.eof:
                raise ValueError("a compressed variable has the wrong size")
        _check_matrix(body, order)
        plain.writelines([struct.pack(f"{order}II", _MATRIX, len(body)), body])
    variables = loadmat(plain)
    return {k: _value(file.name, v) for k, v in variables.items() if not k.startswith("__")}


def _elements(data: memoryview, order: str, step: int = 8) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each. They start at multiples of `step`."""
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # a small one shares eight bytes with its tag
            kind, size, start = kind & 0xFFFF, kind >> 16, start - 4
        end = start + 8 + size
        if end > len(data) or kind not in _TYPES:
            raise ValueError("an element has an impossible type or size")
        yield kind, data[start + 8 : end]
        start = end + -end % step


def _check_matrix(body: memoryview, order: str) -> None:
    """SciPy trusts the types and the number of a matrix's parts, and crashes if they are wrong."""
    parts = list(_elements(body, order))
    if not parts:
        return
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    inner = [part for of_part, part in parts if of_part in (_MATRIX, _COMPRESSED)]
    count = (6 if kind == _SPARSE else 4) + is_complex
    if kind in _PLAIN_CLASSES and (inner or len(parts) != count or len(parts[1][1]) < 8):
        raise ValueError("an array lacks some of its parts")
    shape = np.frombuffer(parts[1][1], f"{order}i4").tolist() if kind < _SPARSE else ()
    if math.prod(shape) > len(body):
        raise ValueError("an array is larger than its data")
    for part in inner:
        _check_matrix(part, order)


def _dense(name: str, matrix: Any) -> np.ndarray:
    with decoding(name, _KIND):
        matrix.check_format()
        return matrix.toarray()


def _value(file: str, node: Any) -> Any:
    if type(node).__name__ in ("MatlabOpaque", "MatlabFunction"):
        return _opaque(file)
    if hasattr(node, "toarray"):
        return Array(node.shape, True, lambda: _dense(file, node))
    if not isinstance(node, np.ndarray):
        return None
    if node.dtype.names:
        records = [{k: _value(file, one[k]) for k in node.dtype.names} for one in node.ravel("F")]
        return records[0] if len(records) == 1 else records
    return _cells(node, lambda cell: _value(file, cell)) if node.dtype == object else node


def _cells(cells: np.ndarray, value: Any) -> list[Any]:
    cells = np.atleast_1d(cells.squeeze())
    return [_cells(cell, value) if cells.ndim > 1 else value(cell) for cell in cells]


class _Newer:
    """MATLAB writes the axes in reverse, and the entries of a cell as references."""

    def __init__(self, file: str, h5py: Any) -> None:
        self._file, self._h5py, self._count = file, h5py, 0

    def value(self, node: Any) -> Any:
        self._count += 1
        if self._count > _MAX_OBJECTS:
            raise InputError(f"{self._file} is past the limit of {_MAX_OBJECTS:,} objects")
        kind = node.attrs.get("MATLAB_class")
        if "MATLAB_object_decode" in node.attrs or kind == b"function_handle":
            return _opaque(self._file)
        if "MATLAB_sparse" in node.attrs:
            return self._sparse(node)
        if isinstance(node, self._h5py.Group):
            links = {k: node.get(k, getlink=True) for k in node if not k.startswith("#")}
            own = [k for k, link in links.items() if isinstance(link, self._h5py.HardLink)]
            return {name: self.value(node[name]) for name in in_order(own)}
        if node.attrs.get("MATLAB_empty"):
            return np.zeros(0)
        if self._h5py.check_ref_dtype(node.dtype):
            return _cells(values_of(self._file, node).T, lambda ref: self.value(node.file[ref]))
        if kind == b"char":
            rows = values_of(self._file, node).T.astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        is_real = node.dtype.kind in "biuf"
        return Array(node.shape[::-1], is_real, lambda: values_of(self._file, node).T)

    def _sparse(self, node: Any) -> Array:
        from scipy.sparse import csc_array

        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)

        def load() -> np.ndarray:
            with decoding(self._file, _KIND):
                if "data" not in node:
                    return np.zeros(shape)
                parts = tuple(values_of(self._file, node[k]) for k in ("data", "ir", "jc"))
                return _dense(self._file, csc_array(parts, shape))

        return Array(shape, True, load)
