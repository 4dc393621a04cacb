"""HDF5, and netCDF-4, which is built on it. Nothing is read from another file."""

import io
import math
from typing import Any

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.files.content import Array, Bundle, File, decoding
from torch_gmlm.tables.files.nested import bundle_of, in_order
from torch_gmlm.tables.size import check_memory

START = rb"\x89HDF\r\n"
_KIND = "an HDF5 file"


def read(file: File) -> Bundle:
    h5py = file.library("h5py", _KIND)
    found: dict[str, Any] = {}
    tree: dict[str, Any] = {}

    def visit(path: str, node: Any) -> None:
        if "pandas_type" in node.attrs:
            raise InputError(
                f"{file.name} is a store of pandas, which holds pickles that could run code. "
                "Save the frame as Parquet or CSV"
            )
        if isinstance(node, h5py.Dataset) and node.shape is not None and not _is_filler(node):
            array = _array(file.name, node)
            found[path] = array.read(file.name) if node.dtype.names else array

    with decoding(file.name, _KIND):
        h5py.File(io.BytesIO(file.data)).visititems(visit)  # which follows no link
        for path in in_order(list(found)):
            *groups, name = path.split("/")
            branch = tree
            for group in groups:
                branch = branch.setdefault(group, {})
            branch[name] = found[path]
        return bundle_of(file.name, {"": tree})


def values_of(name: str, dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{name} keeps {dataset.name} in another file, which is not read")
    check_memory(name, max(8, dataset.dtype.itemsize) * math.prod(dataset.shape))
    with decoding(name, _KIND):
        return np.asarray(dataset[()])


def _is_filler(dataset: Any) -> bool:
    """netCDF writes one for each axis that has no levels."""
    return "but not a netCDF variable" in str(dataset.attrs.get("NAME", ""))


def _array(name: str, dataset: Any) -> Array:
    def load() -> np.ndarray:
        values, about = values_of(name, dataset), dataset.attrs
        with decoding(name, _KIND):
            for key in ("_FillValue", "missing_value") if values.dtype.kind in "iuf" else ():
                if key in about and (gaps := np.isin(values, about[key])).any():
                    values = np.where(gaps, np.nan, values)
            if "scale_factor" in about or "add_offset" in about:
                return values * about.get("scale_factor", 1.0) + about.get("add_offset", 0.0)
        return values

    axes, levels = [], []
    for axis, size in zip(dataset.dims, dataset.shape, strict=True):
        scale = axis[0] if len(axis) else None
        own = dataset.name.rpartition("/")[2] if dataset.is_scale else None
        axes.append(axis.label or (own if scale is None else scale.name.rpartition("/")[2]))
        has_levels = scale is not None and scale.shape == (size,) and not _is_filler(scale)
        levels.append(values_of(name, scale).tolist() if has_levels else None)
    return Array(dataset.shape, dataset.dtype.kind in "biufc", load, axes, levels)
