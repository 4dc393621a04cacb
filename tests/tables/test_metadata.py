"""A second table, and features in rows."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.samples import SAMPLES, X, Y, check, long, wide
from torch_gmlm import InputError, InputWarning
from torch_gmlm.tables import Layout, read_tensor, to_tensor

ROLES = {"sample": "patient", "modes": "visit", "response": "outcome"}
PATIENTS = pd.DataFrame({"patient": SAMPLES, "outcome": Y, "age": [31, 58, 44], "bmi": 1.0})[::-1]
LABS = long().drop(columns="outcome")
TUBES = long()[["patient", "visit", "outcome"]].assign(tube=["T-1", "T-2", "3a", "T-10", "T-1-1"])


def features(names=TUBES.tube):
    values = long()[["albumin", "bilirubin"]].set_axis(list(names)).T
    return values.rename_axis("feature").reset_index().assign(taxonomy=["a; b", "a; c"])


@pytest.mark.parametrize(
    "metadata",
    [
        PATIENTS,
        PATIENTS.rename(columns={"patient": "ID"}),
        PATIENTS.set_index("patient").rename_axis(None),
        PATIENTS.assign(patient=PATIENTS.patient.str.lower()),
        pd.concat([PATIENTS.assign(age=None), PATIENTS]),
        long().merge(PATIENTS)[["patient", "visit", "outcome", "age"]],
    ],
)
def test_the_metadata_give_what_was_named_and_no_more(metadata):
    for table in (LABS, wide().drop(columns="outcome")):
        data = to_tensor(table, **ROLES, covariates="age", metadata=metadata)
        check(data)
        assert data.covariates["age"].tolist() == [31, 58, 44]


def test_each_file_has_its_own_decimal_mark(tmp_path):
    LABS.to_csv(tmp_path / "labs.csv", index=False)
    PATIENTS.assign(age=[1.234, 2.5, 3]).to_csv(tmp_path / "who.csv", sep=";", decimal=",")
    data = read_tensor(
        tmp_path / "labs.csv", **ROLES, covariates="age", metadata=tmp_path / "who.csv"
    )
    assert data.covariates["age"].tolist() == [3, 2.5, 1.234]


def test_rows_with_no_partner_are_counted_and_named():
    with pytest.warns(InputWarning, match="no partner in the metadata: 2 rows of 'P10'"):
        data = to_tensor(LABS, **ROLES, metadata=PATIENTS.replace("P10", "P99"))
    assert list(data.y) == ["Control", None, "Control"]
    assert "In the metadata, with no partner: 1 row ('P99')." in data.notes


@pytest.mark.parametrize(
    ("table", "metadata", "message"),
    [
        (LABS, PATIENTS.assign(patient=["A", "B", "P2"]), "no partner.*'P10', 'P11'.*'A', 'B'"),
        (LABS, PATIENTS.assign(patient=["A", "B", "C"]), "no partner.*'P2', 'P10'.*'A', 'B'"),
        (features(list("vwxyz")), TUBES, "no partner.*'v', 'w'.*'T-1'"),
        (LABS, pd.concat([PATIENTS, PATIENTS.assign(outcome="x")]), "both for 'P11', but differ"),
        (long(), PATIENTS.assign(outcome="Case"), "has 'Control', but the metadata has 'Case'"),
        (LABS, PATIENTS.assign(outcome=[np.inf, 1.5, 2]), "metadata, row 2, column 'outcome'"),
        (LABS, PATIENTS.drop(columns="outcome"), "no column 'outcome'.*Those of the metadata"),
    ],
)
def test_refusals(table, metadata, message):
    with pytest.raises(InputError, match=message):
        to_tensor(table, **ROLES, metadata=metadata)


def test_the_metadata_say_whose_specimen_a_row_is():
    table = long()[["albumin", "bilirubin"]].assign(tube=range(101, 106))[::-1]
    check(to_tensor(table, **ROLES, metadata=TUBES.assign(tube=range(101, 106))))


@pytest.mark.parametrize(
    "form", ["{}", "LFQ intensity {}", "/data/{}.bam", "{}.mzML Peak area", "R"]
)
def test_features_in_rows(form, tmp_path):
    names = ["T.1", "T.2", "X3a", "T.10", "T.1.1"] if form == "R" else map(form.format, TUBES.tube)
    features(names).to_csv(tmp_path / "a.tsv", sep="\t", index=False)
    data = read_tensor(tmp_path / "a.tsv", **ROLES, metadata=TUBES)
    check(data)
    assert (data.modes, data.levels[1]) == (["visit", "variable"], ["albumin", "bilirubin"])
    np.testing.assert_array_equal(data.layout.read(LABS).x, X)


def test_several_kinds_of_column_need_a_choice():
    table = features(f"Intensity {t}" for t in TUBES.tube).assign(
        **{f"Peptides {t}": 1 for t in TUBES.tube}
    )
    with pytest.raises(InputError, match=r"several columns for 'T-1'.*Set values"):
        to_tensor(table, **ROLES, metadata=TUBES)
    check(to_tensor(table, **ROLES, values="Intensity *", metadata=TUBES))


def test_new_features_in_rows_need_no_metadata():
    data = to_tensor(features(), response="outcome", metadata=TUBES)
    new = data.layout.read(features(list("vwxyz"))[::-1])
    assert new.samples == list("vwxyz")
    np.testing.assert_array_equal(new.x, long()[["albumin", "bilirubin"]])


def test_new_data_uses_the_same_metadata_or_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PATIENTS.to_csv("who.csv", index=False)
    layout = to_tensor(LABS, **ROLES, covariates="age", metadata="who.csv").layout
    layout, others = Layout.from_data(layout.to_data()), LABS.replace("^P", "N", regex=True)
    monkeypatch.chdir(tmp_path.parent)
    assert layout.read(LABS).covariates["age"].tolist() == [31, 58, 44]
    assert layout.read(others.assign(age=5)).covariates["age"].tolist() == [5] * 3
    metadata = pd.DataFrame({"patient": ["N2", "N10", "N11"], "age": [1, 2, 3]})
    assert layout.read(others, metadata=metadata).covariates["age"].tolist() == [1, 2, 3]
    with pytest.raises(InputError, match=r"Set metadata.*no column 'age'"):
        layout.read(others)


def test_the_response_is_no_key(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, y=Y)
    with pytest.raises(InputError, match="3 rows with no names"):
        read_tensor(tmp_path / "a.npz", covariates="age", metadata=PATIENTS[:2])


def test_an_array_takes_its_axis_and_its_response_from_the_metadata(tmp_path):
    np.save(tmp_path / "a.npy", X.transpose(1, 2, 0))
    with pytest.warns(InputWarning, match="matched by their order"):
        data = read_tensor(
            tmp_path / "a.npy", sample="patient", response="outcome", metadata=PATIENTS[::-1]
        )
    check(data)


@pytest.mark.parametrize(
    "names", [["P002", "P010", "P011"], [f"C:\\scans\\{name}.CSV" for name in SAMPLES]]
)
def test_ids_may_differ_in_zeros_or_be_paths(names):
    data = to_tensor(LABS, **ROLES, metadata=pd.DataFrame({"patient": names, "outcome": Y}))
    check(data)
    assert any("another spelling: 3 names" in note for note in data.notes)


def test_an_id_with_zeros_does_not_take_the_partner_of_one_without():
    who = pd.DataFrame({"patient": ["P2", "P10"], "outcome": ["a", "b"]})
    with pytest.warns(InputWarning, match="no partner.*'P02'"):
        data = to_tensor(LABS.replace("P11", "P02"), **ROLES, metadata=who)
    assert dict(zip(data.samples, data.y, strict=True)) == {"P02": None, "P2": "a", "P10": "b"}


def test_a_running_number_is_not_taken_for_the_id():
    labs = LABS.assign(patient=[1, 1, 2, 2, 3])
    who = pd.DataFrame({"no": [1, 2, 3], "id": [2, 1, 3], "outcome": ["b", "a", "c"]})
    with pytest.warns(InputWarning, match="'no' would fit as well"):
        assert list(to_tensor(labs, **ROLES, metadata=who).y) == list("abc")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", [1, 101])
def test_an_index_of_consecutive_ids_is_matched(first):
    table = wide().drop(columns=["patient", "outcome"]).set_axis(range(first, first + 3))
    who = pd.DataFrame({"patient": np.array([1, 0, 2]) + first, "outcome": ["b", "a", "c"]})
    assert list(to_tensor(table, **ROLES, metadata=who).y) == list("abc")


def test_the_index_names_the_features_and_not_their_taxonomy():
    data = to_tensor(features().set_index("feature"), **ROLES, metadata=TUBES)
    assert data.levels[-1] == ["albumin", "bilirubin"]


def test_the_numbers_of_the_metadatas_rows_name_no_column():
    with pytest.raises(InputError, match="no partner"):
        to_tensor(
            features([f"run {k}" for k in range(5)]), **ROLES, metadata=TUBES.iloc[[1, 0, 4, 2, 3]]
        )
