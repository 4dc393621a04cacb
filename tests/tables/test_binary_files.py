import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.tables.samples import ROLES, X, check, long, wide
from torch_gmlm import InputError
from torch_gmlm.tables import read_table, read_tensor, to_tensor


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return path


def test_the_sheet_with_the_table_is_found(tmp_path):
    notes = pd.DataFrame({"column": ["albumin", "visit"], "meaning": ["in g/dl", "the week"]})
    path = workbook(tmp_path / "a.xlsx", Notes=notes, Data=long(), Empty=pd.DataFrame())
    data = to_tensor(path, **ROLES)
    check(data)
    assert any("'Data' was read" in note for note in data.notes)


def test_several_tables_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Old=long().assign(albumin=0), New=long())
    with pytest.raises(InputError, match=r"'Old', 'New'\. Set sheet"):
        read_table(path)
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        read_table(path, sheet="Newer")
    for sheet in ("new", 2, "2"):
        check(read_tensor(path, sheet=sheet, **ROLES))


def test_merged_cells(tmp_path):
    long().set_index(["patient", "outcome", "visit"]).to_excel(tmp_path / "a.xlsx", startrow=1)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    book.active["A1"] = "Liver study"
    book.active.merge_cells("A1:E1")
    book.save(tmp_path / "a.xlsx")
    check(to_tensor(tmp_path / "a.xlsx", **ROLES))


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_pandas_header_of_two_rows(suffix, tmp_path):
    frame = long().pivot(index="patient", columns="visit", values=ROLES["values"])
    frame["outcome"] = long().groupby("patient")["outcome"].first()
    frame.columns = pd.MultiIndex.from_tuples(
        [(a, str(b)) for a, b in frame], names=[None, "visit"]
    )
    getattr(frame, f"to_{suffix}".replace("xlsx", "excel"))(tmp_path / f"a.{suffix}")
    check(to_tensor(tmp_path / f"a.{suffix}", **ROLES))
    check(to_tensor(read_table(tmp_path / f"a.{suffix}"), **ROLES))


@pytest.mark.parametrize(
    "header",
    [
        "patient,albumin,,bilirubin,,outcome\n,2,10,2,10,",
        ",albumin,,bilirubin,,\npatient,2,10,2,10,outcome",
        "Title\npatient,albumin,albumin,bilirubin,bilirubin,outcome\n,2,10,2,10,",
    ],
)
def test_a_typed_header_of_two_rows(header, tmp_path):
    frame = wide()[["patient", "albumin_2", "albumin_10", "bilirubin_2", "bilirubin_10", "outcome"]]
    (tmp_path / "a.csv").write_text(f"{header}\n{frame.to_csv(header=False, index=False)}")
    check(to_tensor(tmp_path / "a.csv", "patient", "visit", response="outcome"))


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_content_decides_the_format_and_damage_is_named(writer, tmp_path):
    getattr(long(), writer)(tmp_path / "a.xlsx", index=False)
    content = (tmp_path / "a.xlsx").read_bytes()
    (tmp_path / "a.csv").write_bytes(gzip.compress(content))
    check(to_tensor(tmp_path / "a.csv", **ROLES))
    (tmp_path / "a.csv").write_bytes(content[:-100])
    with pytest.raises(InputError, match="cut off"):
        read_table(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("y", "kind"),
    [([0, 1, 0], "classes"), (["a", "b", "a"], "classes"), ([0.0, 1.0, 0.0], "continuous")],
)
def test_npz(y, kind, tmp_path):
    np.savez_compressed(tmp_path / "a.npz", x=X, y=y)
    data = read_tensor(tmp_path / "a.npz")
    assert (list(data.y), data.response_kind, data.samples) == (y, kind, ["0", "1", "2"])
    np.savez(tmp_path / "new.npz", x=X[:1])
    for layout in (data.layout, to_tensor(long(), **ROLES).layout):
        np.testing.assert_array_equal(layout.read(tmp_path / "new.npz").x, X[:1])
    np.savez(tmp_path / "new.npz", x=X[:, :1])
    with pytest.raises(InputError, match=r"shape \(1, 2\), but \(2, 2\)"):
        data.layout.read(tmp_path / "new.npz")


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": X, "y": np.array([{}, {}, {}])}, "a pickle could run code"),
        ({"a": X, "b": X}, "several arrays that fit: 'a', 'b'"),
        ({"x": X, "y": [1, 2, 3, 4]}, "x has 3 samples.*y has 4"),
        ({"x": [[1, np.inf]]}, r"x\[0, 1\] is infinite"),
        ({"x": [1, 2]}, "needs samples and a mode"),
    ],
)
def test_a_faulty_npz(arrays, message, tmp_path):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_tensor(tmp_path / "a.npz")
