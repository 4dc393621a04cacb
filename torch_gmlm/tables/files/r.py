"""R's .rds and .rda. They are parsed and never evaluated, and only their data is kept."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.files.content import Array, Bundle, File, decoding
from torch_gmlm.tables.files.nested import bundle_of
from torch_gmlm.tables.size import check_memory

START = rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
_KIND = "an R data file"


def read(file: File) -> Bundle:
    parser = file.library("rdata.parser", _KIND)
    expanders = dict(parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        expanders[name] = partial(_sequence, file.name, expanders[name])
    with decoding(file.name, _KIND):
        try:
            parsed = parser.parse_data(file.data, altrep_constructor_dict=expanders)
        except NotImplementedError as error:
            raise InputError(
                f"{file.name} is damaged, or holds a kind of R object that is not read ({error}). "
                "Save only the data, with saveRDS"
            ) from None
        tree = _Objects(file.options.encoding or parsed.extra.encoding).value(parsed.object)
        return bundle_of(file.name, tree if file.starts(b"RD") else {"": tree})


def _sequence(name: str, expand: Any, state: Any) -> Any:
    """R saves 1:1e10 as three numbers."""
    check_memory(name, 8 * state.value[0])
    return expand(state)


class _Objects:
    """rdata's own conversion loses dates, matrices in frames, and names that occur twice."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding or "utf-8"

    def value(self, node: Any) -> Any:
        node = node.referenced_object or node
        kind = node.info.type.name
        if kind == "LIST":
            return {name: self.value(entry) for name, entry in self._pairs(node).items()}
        if kind not in ("VEC", "S4", "STR", "LGL", "INT", "REAL", "CPLX"):
            return None
        about = self._pairs(node.attributes)
        if kind == "S4":
            return {name: self.value(slot) for name, slot in about.items() if name != "class"}
        if kind == "VEC":
            entries, names = list(map(self.value, node.value)), self._cells(about.get("names"))
            if "data.frame" in self._cells(about.get("class")):
                return self._frame(names, node.value, about)
            is_named = len(set(names) - {"", None}) == len(entries)
            return dict(zip(names, entries, strict=True)) if is_named else entries
        values, shape = np.asarray(self._vector(node)), self._cells(about.get("dim"))
        if not len(shape):
            return Array.of(values, levels=[self._cells(about.get("names")) or None])
        own = about.get("dimnames")
        levels = [self._cells(axis) or None for axis in own.value] if own else []
        axes = self._cells(self._pairs(own.attributes).get("names")) if own else []
        return Array.of(values.reshape(shape, order="F"), axes, levels)

    def _frame(self, names: list[str], nodes: list[Any], about: dict[str, Any]) -> Any:
        columns: list[tuple[str, Any]] = []
        for name, node in zip(names, nodes, strict=True):
            value = self.value(node)
            if isinstance(value, pd.DataFrame):
                columns += [(f"{name}.{inner}", cells.array) for inner, cells in value.items()]
            elif isinstance(value, Array) and len(value.shape) == 1:
                columns.append((name, self._vector(node)))
            elif isinstance(value, Array) and len(value.shape) == 2:  # spectra, as pls keeps them
                inner = (value.levels and value.levels[1]) or range(1, value.shape[1] + 1)
                titles = [f"{name}.{part}" for part in inner] if len(inner) > 1 else [name]
                columns += zip(titles, value.load().T, strict=True)
            elif isinstance(value, Array | list):
                return dict(zip(names, map(self.value, nodes), strict=True))
        frame = pd.DataFrame({k: cells for k, (_, cells) in enumerate(columns)})
        rows = self._cells(about.get("row.names"))
        frame = frame.set_axis([name for name, _ in columns], axis=1)
        return frame.set_axis(rows) if rows and isinstance(rows[0], str) else frame

    def _vector(self, node: Any) -> Any:
        if node.info.type.name == "STR":
            return np.array(self._cells(node), object)
        about, values = self._pairs(node.attributes), node.value
        classes, gaps = self._cells(about.get("class")), np.ma.getmaskarray(values)
        if "factor" in classes:
            levels = [name or "NA" for name in self._cells(about["levels"])]
            codes = np.where(gaps, 0, values) - 1
            return pd.Categorical.from_codes(codes, levels, "ordered" in classes)
        if "integer64" in classes:
            whole = np.asarray(values).view(np.int64)
            return np.where(whole == np.iinfo(np.int64).min, np.nan, whole.astype(object))
        values = np.where(gaps, np.nan, values) if gaps.any() else np.asarray(values)
        if "Date" in classes or "POSIXct" in classes:
            return pd.to_datetime(values, unit="D" if "Date" in classes else "s").to_numpy()
        if "labels" in about and (labels := self.value(about["labels"])).levels[0]:  # haven's
            values = np.where(np.isin(values, self._cells(about.get("na_values"))), np.nan, values)
            codes = pd.Index(labels.load()).get_indexer(values)
            if ((codes >= 0) | np.isnan(values)).all() and pd.Index(labels.levels[0]).is_unique:
                return pd.Categorical.from_codes(codes, labels.levels[0])
        return values

    def _cells(self, node: Any) -> list[Any]:
        if node is None or node.value is None:
            return []
        return (
            list(map(self._text, node.value))
            if node.info.type.name == "STR"
            else node.value.tolist()
        )

    def _text(self, node: Any) -> Any:
        node = node.referenced_object or node
        if node.info.type.name == "SYM":
            return self._text(node.value)
        flags = node.info.gp
        encoding = "utf-8" if flags & 8 else "cp1252" if flags & 4 else self._encoding
        return None if node.value is None else node.value.decode(encoding, errors="replace")

    def _pairs(self, node: Any) -> dict[str, Any]:
        pairs: dict[str, Any] = {}
        while node is not None and node.info.type.name == "LIST":
            entry, rest = node.value
            pairs[self._text(node.tag) if node.tag else str(len(pairs) + 1)] = entry
            node = rest
        return pairs
