"""SPSS, Stata and SAS, with their value labels. Declared missing values become gaps."""

import io
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.files.content import File, decoding
from torch_gmlm.tables.size import check_cells
from torch_gmlm.tables.spelling import listing, spell
from torch_gmlm.tables.table import Table

_FORMS = {
    rb"\$FL[23]": ("an SPSS file", "read_sav"),
    rb".{40}ASCII SPSS PORT FILE": ("an SPSS file", "read_por"),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": ("a Stata file", "read_dta"),
    rb"HEADER RECORD\*{7}": ("a SAS transport file", "read_xport"),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS file", "read_sas7bdat"),
}
START = b"|".join(_FORMS)
_CARD = 80  # a transport file is a whole number of punched cards


def read(file: File) -> Table:
    kind, function = next(form for start, form in _FORMS.items() if file.starts(start))
    library = file.library("pyreadstat", kind)
    options = {"encoding": file.options.encoding} if file.options.encoding else {}
    if file.starts(b"<stata_dta>") and b"</stata_dta>" not in file.data[-100:]:
        raise InputError(f"{file.name} is {kind}, but is cut off")  # perhaps only its labels
    with decoding(file.name, kind):
        about = getattr(library, function)(io.BytesIO(file.data), metadataonly=True, **options)[1]
        check_cells(file.name, (about.number_rows or 0) * about.number_columns)
        frame, about = _frame(getattr(library, function), file, options)
        if function == "read_xport":
            _check_end(file, len(frame), sum(about.variable_storage_width.values()))
        labels = about.variable_value_labels
        if "SAS" in kind:
            formats = _catalog(file, library)
            labels = {name: formats.get(f, {}) for name, f in about.variable_to_label.items()}
    if function == "read_dta" and frame.columns[0] == "index" and frame["index"].is_unique:
        frame = frame.set_index("index")  # which pandas adds unasked, and which is no measurement
    table = Table.of(frame, file.name).numbered()
    for k, name in enumerate(frame.columns):
        _label(table, k, labels.get(name, {}))
    if function == "read_dta" and (lost := about.variable_to_label.keys() - labels.keys()):
        table.doubts.append(f"The value labels of {listing(lost)} are absent. Is the file cut off?")
    if table.codes:
        names = listing(table.names[k] for k in table.codes)
        table.notes.append(f"Value labels were read for {names}.")
    return table


def _frame(reader: Any, file: File, options: dict[str, str]) -> tuple[pd.DataFrame, Any]:
    try:
        return reader(io.BytesIO(file.data), **options)
    except UnicodeDecodeError:  # older files do not say what their code page is
        if options:
            raise
        return reader(io.BytesIO(file.data), encoding="WINDOWS-1252")


def _check_end(file: File, rows: int, width: int) -> None:
    """A transport file has no count of its rows, so the library reads half of one in silence."""
    start = file.data.find(b"HEADER RECORD*******OBS") + _CARD
    if len(file.data) % _CARD or file.data[start + rows * width :].strip(b" "):
        raise InputError(f"{file.name} is a SAS transport file, but is cut off or damaged")


def _catalog(file: File, library: Any) -> dict[str, Any]:
    """SAS keeps value labels in a second file."""
    if file.path:
        for path in (file.path.with_suffix(".sas7bcat"), file.path.with_name("formats.sas7bcat")):
            if path.is_file():
                with decoding(str(path), "a SAS catalog"):
                    return library.read_sas7bcat(str(path))[1].value_labels
    return {}


def _label(table: Table, column: int, labels: dict[Any, str]) -> None:
    """If some values have no label, as on a scale with named ends, all stay numbers."""
    places, codes = pd.factorize(table.columns[column], sort=True) if labels else ([], [])
    names = [spell(labels.get(code, "")) for code in codes]
    if not names or not all(name or code == "" for name, code in zip(names, codes, strict=True)):
        return
    counts = Counter(names)
    names = [
        n if counts[n] == 1 else f"{n} ({spell(c)})" for n, c in zip(names, codes, strict=True)
    ]
    table.columns[column] = pd.Categorical.from_codes(places, names)
    if not isinstance(codes[0], str):
        table.codes[column] = np.asarray(codes, float)
