"""Limits of detection, codes for a missing value, headers that are data, and bins."""

import warnings

import numpy as np
import pandas as pd
import pytest

from torch_gmlm import InputError, InputWarning
from torch_gmlm.tables import Layout, read_table, read_tensor, to_tensor

LAB = [3.1, 4.2, 3.7, 2.9, 4.6, 3.3]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


def test_a_value_beyond_a_limit(saved):
    path = saved("id;a;age\np;<1,2;31\nq;> 500;>89\nr;≤0,500;40\ns;2,5;52\n")
    for source in (path, read_table(path)):
        data = to_tensor(source, "id", covariates="age")
        assert data.x.ravel().tolist() == [0.6, 500, 0.25, 2.5]
        assert data.covariates["age"].tolist() == [31, 89, 40, 52]
        assert "Read as half their limit: 2 values spelled '<1,2', '≤0,500'." in data.notes


@pytest.mark.parametrize("code", [-999, -99, 99, 9999, -9, 999.9])
@pytest.mark.parametrize("role", ["values", "response", "covariates"])
def test_a_code_for_missing_is_named(code, role):
    frame = pd.DataFrame({"a": [*LAB, code], "b": [*LAB, 3]})
    roles = {"values": "b", role: "a"}
    with pytest.warns(InputWarning, match=f"{code} stands far.*'a'.*set missing to {code}"):
        to_tensor(frame, **roles)
    with warnings.catch_warnings(action="error"):
        to_tensor(frame, **roles, missing=code)
        to_tensor(frame, **roles, not_missing=code)


def test_nines_among_their_neighbours_are_no_code():
    counts = np.random.default_rng(0).poisson(np.exp(np.linspace(0, 6, 3000))) * np.eye(8)[:, :1]
    with warnings.catch_warnings(action="error"):
        to_tensor(pd.DataFrame({"pulse": [60, 72, 81, 66, 90, 99], "z": [-99, -80, 0, 5, 60, 70]}))
        assert (to_tensor(pd.DataFrame(counts)).x == 99).any()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("1.5,0.2,3.1,0\n2.5,0.1,1.1,1\n", 2),
        ("1.5,,3.1,0\n2.5,0.1,1.1,1\n0.5,0.3,2.1,1\n", 3),
        ("Title\n\nP1,3,1,case\nP2,5,2,control\nP3,1,1,case\n", 3),
        ("Ann,1.5,0.2,3.1\nBob,2.5,0.1,1.1\n", 2),
        ("about 1.5,3,0.2,3.1,0\n2.5,1,0.1,1.1,1\n1.5,2,0.4,1.3,1\n", 3),
        ("7\t0\t7\n1\t2\t0\n", 2),
        ("0,1,2\n1.5,0.2,3.1\n2.5,0.1,1.1\n", 2),
        ("400,405,410\n1,5,2\n7,2,4\n", 2),
        ("7157,672,1956\n1.5,0.2,3.1\n2.5,0.1,1.1\n", 2),
        ("id,1,2\nP1,1,2\nP2,2,1\n", 2),
        (",7,3\nP1,1,2\nP2,2,1\n", 2),
        (",a\n0,1.5\n1,2.5\n", 2),
    ],
)
def test_a_header_that_is_only_data_is_data(text, rows, saved):
    assert len(read_table(saved(text))) == rows


def test_columns_without_a_header_are_numbered(saved):
    data = read_tensor(saved("1,2,3,0\n4,9,5,1\n"), header_row=0, response="4")
    assert (data.x.tolist(), data.y.tolist()) == ([[1, 2, 3], [4, 9, 5]], [0, 1])
    assert data.layout.read(saved("6.5,1,2\n")).x.tolist() == [[6.5, 1, 2]]
    assert data.layout.read(saved("c,b,a\n6.5,1,2\n")).shape == (1, 3)


def test_one_column_beside_an_index_keeps_its_name(saved):
    data = read_tensor(saved(pd.DataFrame({"a": [1.5, 2.5]}, ["q", "p"]).to_csv()))
    assert (data.levels, data.samples, data.x.tolist()) == ([["a"]], ["q", "p"], [[1.5], [2.5]])


def test_a_long_row_is_refused_wherever_it_lies(saved):
    rows = [",".join(f"c{k}" for k in range(100)), *["1.5," * 99 + "2"] * 8200]
    rows[8192] += ",3"
    with pytest.raises(InputError, match="row 8193 has more cells"):
        read_table(saved("\n".join(rows)))


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ",")])
def test_a_large_wide_table_reads_like_a_small_one(separator, decimal, saved, monkeypatch):
    values = np.random.default_rng(0).normal(size=(260, 20)).astype(object)
    values[230, 3], values[240, 4], values[250, 5] = "<1", "NA", ""
    frame = pd.DataFrame(values).add_prefix("v").astype(str)
    frame = frame.replace(r"\.", decimal, regex=True)
    frame.insert(1, "id", [f"{k:03}" for k in range(260)][::-1])
    path = saved("Title\n" + frame.to_csv(sep=separator, index=False) + "Source: our lab\n")
    values[230, 3], values[240, 4], values[250, 5] = 0.5, np.nan, np.nan
    monkeypatch.setattr("torch_gmlm.tables.files.delimited._LARGE", 100)
    data = read_tensor(path, sample="id")
    np.testing.assert_array_equal(data.x, values[::-1].astype(float))
    assert data.samples[:2] == ["000", "001"]


VISITS = pd.DataFrame(
    [
        ("p", 0, 1, "a"),
        ("p", 29.5, 3, "a"),
        ("p", 30, 5, "a"),
        ("q", 95, 7, "b"),
        ("r", 400, 9, "b"),
    ],
    columns=["id", "day", "lab", "y"],
)


@pytest.mark.filterwarnings("ignore:.*in no bin")
def test_bins():
    expected = [[2, 5, np.nan, np.nan], [np.nan, np.nan, np.nan, 7], [np.nan] * 4]
    with pytest.warns(InputWarning, match="in no bin of 'day': the values at '400'"):
        data = to_tensor(VISITS, "id", "day", response="y", bins={"day": [0, 30, 60, 90, 400]})
    np.testing.assert_array_equal(data.x, expected)
    assert data.levels == [["[0, 30)", "[30, 60)", "[60, 90)", "[90, 400)"]]
    assert (list(data.y), any("the mean was taken" in n for n in data.notes)) == (list("abb"), True)
    wide = VISITS.pivot(index="id", columns="day", values="lab").add_prefix("lab_")
    np.testing.assert_array_equal(
        to_tensor(wide, "id", "day", bins="day=0,30,60,90,400").x, expected
    )
    layout = Layout.from_data(data.layout.to_data())
    for new in (VISITS.assign(day=VISITS.day + 0.25), wide):
        np.testing.assert_array_equal(layout.read(new).x, expected)


@pytest.mark.parametrize(
    ("bins", "message"),
    [
        ({"day": [30, 0]}, "two rising"),
        ("0,30", "needs a mode"),
        ({"week": [0, 1]}, "modes are 'day'"),
    ],
)
def test_faulty_bins(bins, message):
    with pytest.raises(InputError, match=message):
        to_tensor(VISITS, "id", "day", "lab", bins=bins)


def test_irregular_days_suggest_bins():
    frame = pd.DataFrame({"id": np.repeat(range(10), 3), "day": range(30), "lab": 1.0})
    with pytest.warns(InputWarning, match="set bins, as in day=0,8,15,22,30"):
        to_tensor(frame, "id", "day")


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("0,7,14,28", ""),
        ("1,2", ""),
        ("14.5,9.5,12.5", ""),
        ("id,14.5,9,12", "s{},"),
        (",14.5,9,12", "{},"),
    ],
)
def test_a_header_of_numbers_stays_a_header(header, first, saved):
    x = np.random.default_rng(0).integers(5, 20, (20, header.count(",") + (not first)))
    rows = [first.format(k) + ",".join(map(str, row)) for k, row in enumerate(x)]
    options = {"sample": "id"} if first.startswith("s") else {}
    data = read_tensor(saved("\n".join([header, *rows])), **options)
    np.testing.assert_array_equal(np.sort(data.x), np.sort(x))


def test_a_first_row_that_could_be_the_header_gets_a_warning(saved):
    with pytest.warns(InputWarning, match="no header.*set header_row"):
        assert len(read_tensor(saved("3,4,7\n9,1,8\n1,9,2\n5,2,4"))) == 4


def test_the_header_that_numpy_writes(tmp_path):
    np.savetxt(tmp_path / "a.txt", x := np.arange(12).reshape(4, 3) / 8, header="Study\na b c")
    data = read_tensor(tmp_path / "a.txt")
    assert (data.levels, data.x.tolist()) == ([["a", "b", "c"]], x.tolist())


def test_a_limit_with_a_wide_sign():
    assert to_tensor(pd.DataFrame({"a": ["\uff1c1.2", "\u22675"]})).x.tolist() == [[0.6], [5]]


@pytest.mark.parametrize(
    ("days", "edges"),
    [
        ([-3, 29, 30, 900], [None, 30, None]),
        (["0 days", "1 day", "30 days", "31 days"], ",30,inf"),
        (["13.1.2024", "31.1.2024", "1.2.2024", "5.2.2024"], "2024-01-01,2024-02-01,2024-03-01"),
        (pd.date_range("2024-01-30", periods=4), pd.date_range("2024-01", periods=3, freq="MS")),
    ],
)
def test_bins_with_open_ends_or_of_dates(days, edges):
    frame = pd.DataFrame({"id": "a", "day": days, "lab": [1, 3, 10, 20]})
    data = to_tensor(frame, "id", "day", bins={"day": edges})
    assert (
        data.x.tolist()
        == Layout.from_data(data.layout.to_data()).read(frame).x.tolist()
        == [[2, 15]]
    )


def test_irregular_dates_suggest_bins():
    days = pd.date_range("2024-01-01", periods=30)
    with pytest.warns(InputWarning, match="set bins to dates"):
        to_tensor(
            pd.DataFrame({"id": np.repeat(range(10), 3), "day": days, "lab": 1.0}), "id", "day"
        )
