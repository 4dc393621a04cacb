"""Other programs' files and objects, each made by its own library's writer."""

import gzip
import io
import re
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
import scipy.io
import xarray

from tests.tables.samples import ROLES, SAMPLES, X, Y, check, long
from torch_gmlm import InputError, InputWarning
from torch_gmlm.estimator import GMLMClassifier, GMLMReducer
from torch_gmlm.tables import read_table, read_tensor, to_tensor

LAST = X.transpose(1, 2, 0)
LABELS = {"outcome": {1: "Control", 2: "Case"}}


def coded():
    return long().assign(outcome=[1, 1, 2, 2, 1])


def newer_matlab(path, **arrays):
    """As MATLAB lays it out: a header of 512 bytes, axes in reverse, and cells as references."""

    def write(group, name, value):
        if isinstance(value, list):
            refs = [
                write(group.file.require_group("#refs#"), f"{name}{k}", v).ref
                for k, v in enumerate(value)
            ]
            node, kind = group.create_dataset(name, data=[refs], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"),
                "char",
            )
        else:
            node, kind = group.create_dataset(name, data=value.T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("study/data", data=LAST, compression="gzip")
        file["study/label"], file["channels"] = Y, np.eye(2)


def npz(path):
    with path.open("wb") as file:
        np.savez(file, data=LAST, label=Y)


def for_r(frame):
    """With text as factors, in the types that rdata's writer knows."""
    text = frame.select_dtypes(exclude="number")
    factors = {k: pd.Categorical(v, pd.Index(sorted(set(v)), object)) for k, v in text.items()}
    return frame.assign(**factors).set_axis(frame.columns.astype(object), axis=1)


def cells(entries):
    array = np.empty(len(entries), object)
    array[:] = list(entries)
    return array


TABLES = {
    "sav": lambda path: pyreadstat.write_sav(
        coded().fillna(-1), path, variable_value_labels=LABELS, missing_ranges={"bilirubin": [-1]}
    ),
    "zsav": lambda path: pyreadstat.write_sav(long(), path, compress=True),
    "dta": lambda path: pyreadstat.write_dta(coded(), path, variable_value_labels=LABELS),
    "old dta": lambda path: (
        long().astype({"outcome": "category"}).to_stata(path, write_index=False)
    ),
    "xpt": lambda path: pyreadstat.write_xport(long(), path),
    "rds": lambda path: rdata.write_rds(path, for_r(long())),
    "rda": lambda path: rdata.write_rda(
        path, {"other": pd.DataFrame({"a": [1.0]}), "labs": for_r(long())}, compression=None
    ),
    "parquet": lambda path: long().to_parquet(path),
    "xlsx": lambda path: long().to_excel(path, engine="openpyxl"),
    "ods": lambda path: long().to_excel(path, engine="odf"),
}
ARRAYS = {
    "mat": lambda path: scipy.io.savemat(
        path, {"data": LAST, "label": cells(Y), "rate": 250}, appendmat=False
    ),
    "mat struct": lambda path: scipy.io.savemat(
        path, {"s": {"data": LAST, "label": Y}}, appendmat=False, do_compression=True
    ),
    "mat cells": lambda path: scipy.io.savemat(
        path, {"data": cells(X), "label": Y}, appendmat=False
    ),
    "mat records": lambda path: scipy.io.savemat(
        path,
        {"s": np.array(list(zip(X, Y, strict=True)), [("data", object), ("label", object)])},
        appendmat=False,
    ),
    "mat 7.3": lambda path: newer_matlab(path, data=LAST, label=Y),
    "mat 7.3 cells": lambda path: newer_matlab(path, data=list(X), label=Y),
    "h5": hdf5,
    "npz": npz,
    "rds list": lambda path: rdata.write_rds(
        path, {"data": LAST, "about": for_r(pd.DataFrame({"label": Y}))}
    ),
    "rda list": lambda path: rdata.write_rda(
        path, {"data": dict(zip(SAMPLES, X, strict=True)), "label": np.array(Y)}
    ),
}


def saved(form, folder):
    path = folder / ("a." + form.split()[0])
    (TABLES | ARRAYS)[form](path)
    return path.rename(folder / "study")


@pytest.mark.parametrize("form", TABLES)
def test_a_table_of_another_program(form, tmp_path):
    path = saved(form, tmp_path)
    check(read_tensor(path, **ROLES))
    check(to_tensor(read_table(path, sheet="labs" if form == "rda" else None), **ROLES))


@pytest.mark.parametrize("form", ARRAYS)
def test_the_samples_axis_is_as_long_as_the_response(form, tmp_path):
    path = saved(form, tmp_path)
    for options in ({"values": "data"}, {}):
        data = read_tensor(path, response="label", **options)
        np.testing.assert_array_equal(data.x, X)
        assert list(data.y) == Y
    np.testing.assert_array_equal(data.layout.read(long(), sample="patient", modes="visit").x, X)
    np.testing.assert_array_equal(to_tensor(long(), **ROLES).layout.read(path).x, X)


@pytest.mark.parametrize("form", TABLES | ARRAYS)
def test_a_file_that_is_cut_off_gets_one_line(form, tmp_path):
    content = saved(form, tmp_path).read_bytes()
    for size in (len(content) // 3, len(content) - 85):
        (tmp_path / "study").write_bytes(content[:size])
        with pytest.raises(InputError, match=r"\A.*study.*(cut off|damaged).*\Z"):
            read_tensor(tmp_path / "study")


@pytest.mark.parametrize(
    ("form", "module"),
    [("sav", "pyreadstat"), ("rds", "rdata.parser"), ("h5", "h5py"), ("mat 7.3", "h5py")],
)
def test_a_missing_extra_is_named(form, module, tmp_path, monkeypatch):
    path = saved(form, tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r'pip install "torch-gmlm\[formats\]"'):
        read_tensor(path)


def test_value_labels_are_names_for_a_mode_and_codes_for_values(tmp_path):
    frame = pd.DataFrame(
        {"id": [1, 1, 2, 2], "visit": [1, 2] * 2, "q1": [1, 2, 3, 1], "q2": [2, 2, 1, 3], "sex": 1}
    )
    scale = {1: "never", 2: "often", 3: "always"}
    labels = {"visit": {1: "pre", 2: "post"}, "q1": scale, "q2": scale, "sex": {1: "f"}}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels)
    with pytest.warns(InputWarning, match="hold text: 'sex'"):
        data = read_tensor(tmp_path / "a.sav", sample="id", modes="visit")
    assert (data.levels[0], data.x.tolist()) == (
        ["pre", "post"],
        [[[1, 2], [2, 2]], [[3, 1], [1, 3]]],
    )
    layout = to_tensor(frame, "id", "visit", ["q1", "q2"]).layout
    np.testing.assert_array_equal(layout.read(tmp_path / "a.sav").x, data.x)


def test_several_axes_that_fit_are_listed(tmp_path):
    x = np.arange(18.0).reshape(3, 2, 3)
    scipy.io.savemat(tmp_path / "a.mat", {"X": x, "y": [1.0, 2, 1]})
    with pytest.raises(InputError, match=r"'axis 0', 'axis 2'\. Set sample"):
        read_tensor(tmp_path / "a.mat")
    data = read_tensor(tmp_path / "a.mat", sample="axis 2")
    assert (data.x.tolist(), data.y.dtype.kind) == (x.transpose(2, 0, 1).tolist(), "i")
    scipy.io.savemat(tmp_path / "one.mat", {"X": x[..., 1]})
    np.testing.assert_array_equal(data.layout.read(tmp_path / "one.mat").x, data.x[1:2])


TS = """# About
@problemName a
@equalLength false
@classLabel true Up down
@data
1,2,3:4,?,6:Up
7:8:down
"""


def test_series_of_unequal_length(tmp_path):
    (path := tmp_path / "a.ts").write_text(TS)
    data, nan = read_tensor(path), np.nan
    np.testing.assert_array_equal(
        data.x, [[[1, 2, 3], [4, nan, 6]], [[7, nan, nan], [8, nan, nan]]]
    )
    assert (list(data.y), data.response_kind) == (["Up", "down"], "classes")
    path.write_text(
        "@timeStamps true\n@targetLabel true\n@data\n"
        "(2007-01-01 00:00:00,1),(2007-01-01 00:01:00,2):(0,3),(1,4):5"
    )
    new = data.layout.read(path)
    np.testing.assert_array_equal(new.x, [[[1, 2, nan], [3, 4, nan]]])
    assert (list(new.y), new.response_kind) == ([5], "continuous")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TS[:-3], "line 7 ends in 'do'"),
        (TS.replace("7:8", "7"), "line 7 has 1 channels, but 2"),
        (TS.replace("false", "true"), "line 7 has a series of 1 values"),
        (TS.replace("?", "x"), "line 6: 'x' is not a number"),
    ],
    ids=range(4),
)
def test_faulty_series(text, message, tmp_path):
    (tmp_path / "a.ts").write_text(text)
    with pytest.raises(InputError, match=message):
        read_tensor(tmp_path / "a.ts")


@pytest.mark.parametrize(("place", "byte"), [(145, 8), (184, 14), (184, 99)])
def test_damage_that_would_crash_scipy(place, byte, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": X, "y": [1, 2, 3]})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[place] = byte  # the flag of complex numbers, or the type of the values
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_tensor(tmp_path / "a.mat")


def test_hdf5_reads_no_other_file(tmp_path):
    X.tofile(tmp_path / "secret")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", X.shape, float, external=[(tmp_path / "secret", 0, X.nbytes)])
    with pytest.raises(InputError, match="in another file"):
        read_tensor(tmp_path / "a.h5")


def test_what_is_past_a_limit_is_not_loaded(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("x", (10**6, 10**6), float, compression="gzip")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with zipfile.ZipFile(tmp_path / "b", "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "c")
    (tmp_path / "d").write_bytes(gzip.compress(b"1,2\n" * 2**20))
    monkeypatch.setattr("torch_gmlm.tables.size._FREELY_UNPACKED", 2**20)
    for name in "abcd":
        with pytest.raises(InputError, match=r"is too large.*past the limit"):
            read_tensor(tmp_path / name)


def test_errors_and_formulas_without_a_result_are_named(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "a", "ratio", "twice"], ["p", 1, "#DIV/0!", "=2*B2"], ["q", 2, 3, "=2*B3"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(InputWarning) as caught:
        read_tensor(tmp_path / "a.xlsx", sample="id")
    assert "1 cell of 'ratio', which hold an error" in str(caught[0].message)
    assert "2 cells of 'twice', which hold a formula" in str(caught[1].message)


def test_merged_cells_of_open_document(tmp_path):
    long().set_index(["outcome", "patient", "visit"]).to_excel(tmp_path / "a.ods")
    assert read_table(tmp_path / "a.ods")["outcome"].tolist() == long()["outcome"].tolist()


def test_parquet_keeps_order_ids_and_index(tmp_path):
    path, ids = tmp_path / "a.parquet", [2**53 + 1, 2**53, None]
    visits = pa.array(["v2", "v1", None]).dictionary_encode()
    pq.write_table(pa.table({"id": ids, "visit": visits, "a": [1.0, 2.0, None]}), path)
    for source in (path, read_table(path)):
        data = to_tensor(source, "id", "visit")
        assert (data.samples, data.levels) == ([str(2**53), str(2**53 + 1)], [["v1", "v2"]])
    pd.DataFrame({"a": [1.0, 2.0]}, ["q", "p"]).to_parquet(path)
    assert read_tensor(path).samples == to_tensor(read_table(path)).samples == ["q", "p"]
    assert read_tensor(path, sample="index").samples == ["p", "q"]


def test_a_data_array_keeps_its_names():
    coordinates = {
        "visit": [2, 10],
        "lab": ROLES["values"],
        "patient": SAMPLES,
        "outcome": ("patient", Y),
    }
    array = xarray.DataArray(LAST, coordinates, ["visit", "lab", "patient"])
    data = to_tensor(array, response="outcome")
    check(data)
    assert (data.modes, data.levels) == (["visit", "lab"], [["2", "10"], ROLES["values"]])
    np.testing.assert_array_equal(
        data.layout.read(array.T[:, ::-1].drop_vars("outcome"), sample="patient").x, X
    )
    np.testing.assert_array_equal(data.layout.read(long(), sample="patient").x, X)


def test_an_estimator_matches_the_levels_of_a_data_array():
    x = np.random.default_rng(0).normal(size=(30, 3, 2))
    array = xarray.DataArray(x, {"lab": list("abc")}, ["sample", "lab", "visit"])
    reducer = GMLMReducer().fit(array, np.arange(30) % 2)
    assert reducer.layout_.modes == ["lab", "visit"]
    turned = array[:, ::-1].transpose("sample", "visit", "lab")
    np.testing.assert_array_equal(reducer.transform(turned), reducer.transform(x))


def test_epochs_keep_their_names():
    import mne

    x = np.random.default_rng(0).normal(size=(4, 3, 5))
    info = mne.create_info(["Fz", "Cz", "STI"], 100, ["eeg", "eeg", "stim"])
    events, about = (
        np.c_[[0, 9, 18, 27], [0] * 4, [1, 2, 2, 1]],
        pd.DataFrame({"subject": list("aabb")}),
    )
    epochs = mne.EpochsArray(
        x, info, events, -0.01, {"left": 1, "right": 2}, metadata=about, verbose=False
    )
    data = to_tensor(epochs, groups="subject")
    assert data.levels == [["Fz", "Cz"], ["-0.01", "0", "0.01", "0.02", "0.03"]]
    assert (list(data.y), list(data.groups)) == (["left", "right", "right", "left"], list("aabb"))
    np.testing.assert_array_equal(data.layout.read([epochs[2], epochs[0]]).x, x[[2, 0], :2])


@pytest.mark.parametrize(
    ("attributes", "text", "fault"),
    [
        ('office:value-type="float" office:value="0"', "#DIV/0!", "an error"),  # OpenOffice
        ('office:value-type="float" office:value="0"', "Err:502", "an error"),
        ('office:value-type="error" office:string-value="#DIV/0!"', "#DIV/0!", "an error"),  # Excel
        ('office:value-type="string" xmlns:c="urn:calcext" c:value-type="error"', "?", "an error"),
        ("", "", "a formula that was never"),
    ],
)
def test_error_cells_of_open_document(attributes, text, fault, tmp_path):
    long().astype(object).fillna("HERE").to_excel(plain := io.BytesIO(), engine="odf", index=False)
    inner = f"<text:p>{text}</text:p>" * bool(text)
    cell = f'<table:table-cell table:formula="of:=1/0" {attributes}>{inner}</table:table-cell>'
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "a.ods", "w") as new:
        for name in old.namelist():
            place = rb'<table:table-cell[^>]*"HERE".*?</table:table-cell>'
            new.writestr(name, re.sub(place, cell.encode(), old.read(name)))
    with pytest.warns(InputWarning, match=f"1 cell of 'bilirubin', which hold {fault}"):
        check(read_tensor(tmp_path / "a.ods", **ROLES))


def test_named_samples_come_in_their_natural_order(tmp_path):
    x = np.arange(72.0).reshape(12, 2, 3)
    named = {f"s{k}": x[k] for k in range(12)}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({f"x/{name}": value for name, value in named.items()} | {"y": x[:, 0, 0]})
    np.savez(tmp_path / "a.npz", **dict(sorted(named.items())))
    for name in ("a.h5", "a.npz"):
        np.testing.assert_array_equal(read_tensor(tmp_path / name).x, x)


def test_a_vector_of_ids_is_matched_to_the_metadata(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"X": LAST, "ids": cells(SAMPLES)})
    who = pd.DataFrame({"patient": SAMPLES, "outcome": Y}).iloc[[1, 0, 2]]
    check(read_tensor(tmp_path / "a.mat", metadata=who, response="outcome"))


def test_the_index_that_pandas_adds_for_stata_is_no_value(tmp_path):
    long().to_stata(tmp_path / "a.dta")
    check(read_tensor(tmp_path / "a.dta", **ROLES | {"values": None}))


def test_an_r_frame_without_rows(tmp_path):
    rdata.write_rds(tmp_path / "a.rds", for_r(pd.DataFrame({"a": [0.5], "b": [1.5]}))[:0])
    with pytest.raises(InputError, match="has no rows"):
        read_tensor(tmp_path / "a.rds")


def test_the_modes_of_a_data_array_come_as_asked_and_an_axis_may_be_the_response():
    array = xarray.DataArray(X, {"outcome": Y}, ["outcome", "visit", "lab"])
    data = to_tensor(array, modes=["lab", "visit"], response="outcome")
    np.testing.assert_array_equal(data.x, X.transpose(0, 2, 1))
    assert list(data.y) == Y


@pytest.mark.filterwarnings("error::torch_gmlm.InputWarning")
def test_a_fit_to_series_of_unequal_length_takes_longer_ones_whole(tmp_path):
    def saved(series):
        lines = (f"{','.join(map(str, s[0]))}:{k % 2}.0" for k, s in enumerate(series))
        (tmp_path / "a.ts").write_text("\n".join(["@classLabel true 0 1", "@data", *lines]))
        return tmp_path / "a.ts"

    rng = np.random.default_rng(0)
    old, new = (
        [rng.normal(0, 1 + 3 * (k % 2), (1, n + k % 3)) for k in range(20)] for n in (8, 30)
    )
    data, options = (
        read_tensor(saved(old)),
        {"statistics": "spectrum", "ensemble_size": 1, "random_state": 0},
    )
    fitted, direct = GMLMClassifier(**options).fit(data), GMLMClassifier(**options).fit(old, data.y)
    longer = fitted.layout_.read(saved(new))
    assert longer.shape == (20, 1, 32)
    np.testing.assert_allclose(fitted.predict_proba(longer), direct.predict_proba(new))
