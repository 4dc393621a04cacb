"""The lists, structures and groups that other programs save, as a flat set of named objects."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.files.content import Array, Bundle
from torch_gmlm.tables.spelling import natural_order
from torch_gmlm.tables.table import Table

_FEWEST_SAMPLES, MANY_SAMPLES = 3, 10


def bundle_of(file: str, trees: dict[str, Any], **facts: Any) -> Bundle:
    """`trees` has dictionaries and lists, and at their ends arrays, frames, strings and numbers.

    One without a name is the whole content of the file. `facts` are fields of the bundle.
    """
    bundle = Bundle(file, {}, **facts)
    for name, tree in trees.items():
        _add(bundle, tree, name)
    return bundle


def in_order(names: list[str]) -> list[str]:
    """HDF5 and archives list s10 before s2, which would pair samples with the wrong responses."""
    return [names[k] for k in natural_order(names)]


def _add(bundle: Bundle, node: Any, path: str) -> None:
    name, node = path or "x", _leaf(node)
    if isinstance(node, pd.DataFrame):
        title = f"{bundle.name}, {path}" if path else bundle.name
        bundle.objects[name] = Table.of(node, title).numbered()
    elif isinstance(node, Array):
        bundle.objects[name] = node
    elif isinstance(node, dict | list) and node:
        keys = list(map(str, node)) if isinstance(node, dict) else None
        items = list(map(_leaf, node.values() if isinstance(node, dict) else node))
        may_be_samples = keys is None or len(keys) >= _FEWEST_SAMPLES
        whole = dict(_joined(bundle.name, items, keys, path)) if may_be_samples else {}
        bundle.objects |= whole
        count = len(bundle.objects)
        for key, item in zip(keys or range(1, len(items) + 1), items, strict=True):
            if keys or not whole:
                _add(bundle, item, f"{path}/{key}" if path else str(key))
        if whole:
            bundle.entries.update(itertools.islice(bundle.objects, count, None))


def _leaf(node: Any) -> Any:
    if isinstance(node, np.ndarray) and node.dtype.names:
        return pd.DataFrame({name: node[name].ravel() for name in node.dtype.names})
    if isinstance(node, str | int | float | np.generic | np.ndarray):
        return Array.of(np.asarray(node))
    return node


def _joined(
    file: str, items: list[Any], keys: list[str] | None, path: str
) -> Iterator[tuple[str, Array | Table]]:
    """A list whose entries are alike, as one object with an entry for each sample."""
    name, first = path or "x", items[0]
    if all(isinstance(item, dict) and item.keys() == first.keys() for item in items):
        fields = {key: [item[key] for item in items] for key in first}
        for key, column in fields.items():
            inner = f"{path}/{key}" if path else str(key)
            yield from _joined(file, list(map(_leaf, column)), keys, inner)
    elif all(isinstance(item, list) for item in items):
        rows = [
            dict(_joined(file, list(map(_leaf, item)), None, "")).get("x") for item in items if item
        ]
        if len(rows) == len(items):
            yield from _joined(file, rows, keys, path)
    elif all(isinstance(f, pd.DataFrame) and set(f) == set(first) for f in items):
        if all(map(pd.api.types.is_numeric_dtype, first.dtypes)):
            matrices = [_matrix(frame) for frame in items]
            yield name, list_of(matrices, keys)
        names = np.repeat(keys or np.arange(1, len(items) + 1), list(map(len, items)))
        frame = pd.concat(items).set_axis(pd.Index(names, name="name"))
        yield f"{name} (rows)", Table.of(frame, f"{file}, {name}").numbered()
    elif all(isinstance(item, Array) for item in items):
        if all(np.prod(item.shape) <= 1 for item in items):
            try:
                cells = [next(iter(item.load().ravel().tolist()), None) for item in items]
            except InputError as error:  # which matters only if they are used
                yield name, Array.refused(str(error))
                return
            yield name, Array.of(pd.Series(cells).to_numpy(), levels=[keys])
        elif _are_alike(items, is_named=keys is not None):
            yield name, list_of(items, keys)


def _are_alike(arrays: list[Array], is_named: bool) -> bool:
    """Named arrays that differ, or are vectors, are more likely the parts of a study."""
    if not all(array.is_numeric and len(array.shape) == len(arrays[0].shape) for array in arrays):
        return False
    differing = sum(len(set(sizes)) > 1 for sizes in zip(*(a.shape for a in arrays), strict=True))
    has_levels = all(len(array.levels) and array.levels[0] is not None for array in arrays)
    is_flat = any(array.is_vector for array in arrays) and len(arrays) < MANY_SAMPLES
    return not is_named or ((differing < 2 or has_levels) and not is_flat)


def _matrix(frame: pd.DataFrame) -> Array:
    rows = None if pd.api.types.is_integer_dtype(frame.index) else list(frame.index)
    return Array.of(frame.to_numpy(float, na_value=np.nan), levels=[rows, list(frame.columns)])


def list_of(parts: Sequence[Array], names: Sequence[str] | None, may_be_flat: bool = True) -> Array:
    """Arrays along a new first axis. The shorter ones are filled up with NaN."""
    is_flat = may_be_flat and len(parts[0].shape) > 1 and all(part.is_vector for part in parts)
    shapes = [(max(part.shape),) if is_flat else part.shape for part in parts]
    shape = (len(parts), *map(max, zip(*shapes, strict=True)))

    def load() -> np.ndarray:
        values = np.full(shape, np.nan)
        for k, (part, size) in enumerate(zip(parts, shapes, strict=True)):
            np.copyto(values[k][tuple(map(slice, size))], part.load().reshape(size), "same_kind")
        return values

    return Array(shape, True, load, levels=[names, *[None] * len(shapes[0])], parts=parts)
