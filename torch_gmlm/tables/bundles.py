"""Finding one's way among the named objects of a file: by name, and to the table among them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.files.content import Array, Bundle
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.size import check_memory
from torch_gmlm.tables.spelling import column_key, listing
from torch_gmlm.tables.table import Table


def find(bundle: Bundle, name: str) -> str | None:
    """The object of this name or path, in which a point or a $ may stand for the slash."""
    if name in bundle.objects or not name:
        return name or None
    key = "/" + column_key(re.sub(r"[.$@]", "/", name)).strip("/")
    paths = {path: "/" + column_key(path.replace(".", "/")) for path in bundle.objects}
    found = [p for p in paths if paths[p] == key] or [p for p in paths if paths[p].endswith(key)]
    depth = min((path.count("/") for path in found), default=0)
    outermost = [path for path in found if path.count("/") == depth]
    if len(outermost) > 1:
        raise InputError(f"{bundle.name} has several objects called {name!r}: {listing(outermost)}")
    return outermost[0] if outermost else None


def pieces(names: Sequence[str | None]) -> list[str]:
    return [piece.strip() for name in names if name for piece in name.split(",")]


def arrays_in(bundle: Bundle) -> dict[str, Array]:
    return {p: one for p, one in _outer(bundle).items() if isinstance(one, Array)}


def tables_in(bundle: Bundle) -> dict[str, Table]:
    return {p: one for p, one in _outer(bundle).items() if isinstance(one, Table)}


def matrices_in(bundle: Bundle) -> dict[str, Array]:
    """The arrays that could hold the samples."""
    arrays = arrays_in(bundle).items()
    return {p: a for p, a in arrays if a.is_numeric and not a.is_vector and 0 not in a.shape}


def contents(bundle: Bundle) -> str:
    """A sentence for an error."""
    shown = [
        f"{path[:60]!r} ({'a table' if isinstance(one, Table) else _shape(one)})"
        for path, one in _outer(bundle).items()
    ]
    more = f" and {len(shown) - 20:,} more" if len(shown) > 20 else ""
    return f"It holds {', '.join(shown[:20]) or 'no data'}{more}"


def length(one: Array | Table) -> int:
    if isinstance(one, Table):
        return len(one)
    return max(one.shape, default=1) if one.is_vector else one.shape[0]


def cells_of(bundle: Bundle, path: str) -> np.ndarray:
    """An array that is to be a column, or several."""
    array = bundle.objects[path]
    assert isinstance(array, Array)
    cells = array.read(f"{bundle.name}: {path}")
    if cells.dtype.kind == "S":
        cells = np.char.decode(cells, errors="replace")
    is_whole = cells.dtype.kind == "f" and ((cells % 1 == 0) & (abs(cells) < 2**53)).all()
    if is_whole and not bundle.is_typed:  # MATLAB and R write classes as floats
        cells = cells.astype(np.int64)
    return cells.ravel() if array.is_vector else cells


def table_in(bundle: Bundle, options: Options, sheet: Any) -> Table | None:
    """The table to read, or None if the values are an array. `options.values` may be changed."""
    if sheet is not None:
        if (path := find(bundle, str(sheet))) is None:
            raise InputError(f"{bundle.name} has no object {sheet!r}. {contents(bundle)}")
        if isinstance(chosen := bundle.objects[path], Table):
            return chosen
        options.values = [path]
    named = [bundle.objects[p] for name in pieces(options.values) if (p := find(bundle, name))]
    if any(isinstance(one, Array) and not one.is_vector for one in named):
        return None
    if named and isinstance(named[0], Table):
        options.values = []
        return named[0]
    tables, matrices = tables_in(bundle), matrices_in(bundle)
    if not tables and (options.modes or options.values or not matrices):
        tables = _vectors_as_table(bundle)
    sizes = {size for array in matrices.values() for size in array.shape}
    names = pieces([*options.modes, *options.values] if matrices else options.columns)
    if matrices and not names:  # a table that is as long as an axis describes the array
        tables = {p: t for p, t in tables.items() if len(t) not in sizes and "(rows)" not in p}
        names = pieces(options.columns)
        if tables and not names and not find(bundle, "x"):
            advice = "Set values to an array, or set sheet to a table"
            raise InputError(f"{bundle.name} has several objects. {contents(bundle)}. {advice}")
    counts = {p: sum(table.find(n) is not None for n in names) for p, table in tables.items()}
    most = max(counts.values(), default=0)
    if matrices and (not most or most < len(names)):
        return None
    best = [path for path in tables if counts[path] == most]
    measured = pieces([*options.modes, *options.values])  # the other table may be the metadata
    best = [p for p in best if all(tables[p].find(name) is not None for name in measured)] or best
    if len(best) > 1:
        raise InputError(f"{bundle.name} holds the tables {listing(best, 20)}. Set sheet to one")
    if best and best[0] and len(bundle.objects) > 1:
        tables[best[0]].notes.append(f"Of the objects in the file, {best[0]!r} was read.")
    return tables[best[0]] if best else None


def _vectors_as_table(bundle: Bundle) -> dict[str, Table]:
    """Vectors of one length are the columns of a table."""
    vectors = {path: length(one) for path, one in arrays_in(bundle).items() if one.is_vector}
    paths = [path for path in vectors if vectors[path] == max(vectors.values()) > 1]
    if len(paths) < 2 or find(bundle, "x"):
        return {}
    check_memory(bundle.name, 8 * vectors[paths[0]] * len(paths))
    columns = {path.rpartition("/")[2]: cells_of(bundle, path) for path in paths}
    return {"": Table.of(pd.DataFrame(columns), bundle.name).numbered()}


def _outer(bundle: Bundle) -> dict[str, Array | Table]:
    return {path: one for path, one in bundle.objects.items() if path not in bundle.entries}


def _shape(array: Array) -> str:
    return " × ".join(map(str, array.shape)) or "no array"
