import json

import numpy as np
import pandas as pd
import pytest

from tests.tables.samples import ROLES, X, check, long, molten, wide
from torch_gmlm import InputError
from torch_gmlm._support.errors import InputWarning
from torch_gmlm.tables import Layout, to_tensor

FORMS = {
    "long": (long(), "visit", ROLES["values"]),
    "molten": (molten(), ["visit", "lab"], "value"),
    "wide": (wide(), "visit", None),
    "wide with words": (wide("Visit {visit}.{lab}"), ["visit", "lab"], None),
}


@pytest.fixture
def layout():
    return to_tensor(long(), **ROLES).layout


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("new", FORMS)
@pytest.mark.parametrize("old", FORMS)
def test_new_data_may_have_any_form(old, new):
    frame, modes, values = FORMS[old]
    layout = to_tensor(frame, "patient", modes, values, "outcome").layout
    assert Layout.from_data(json.loads(json.dumps(layout.to_data()))) == layout
    frame = FORMS[new][0].iloc[::-1, ::-1].rename(columns=str.upper)
    check(layout.read(frame))
    assert layout.read(frame.drop(columns="OUTCOME")).y is None


@pytest.mark.parametrize(
    "frame",
    [long().replace({"visit": {10: 99}}), wide().rename(columns=lambda c: c.replace("10", "99"))],
)
def test_absent_levels_are_missing_and_unknown_ones_reported(frame, layout):
    with pytest.warns(InputWarning, match="99"):
        data = layout.read(frame)
    np.testing.assert_array_equal(data.x[:, 0], X[:, 0])
    assert np.isnan(data.x[:, 1]).all()
    assert any("Absent" in note and "'10'" in note for note in data.notes)


def test_an_absent_column_is_missing(layout):
    data = layout.read(long().drop(columns="albumin"))
    np.testing.assert_array_equal(data.x[..., 1], X[..., 1])
    assert np.isnan(data.x[..., 0]).all()


def test_a_faulty_response_does_not_stop_new_data(layout):
    assert layout.read(long().assign(outcome=list("abcde"))).y is None


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (long().assign(visit=long().visit + 1), "no level of 'visit' is known"),
        (long().drop(columns="visit"), "no column 'visit'"),
        (long().drop(columns="patient"), "no column 'patient'"),
        (long().drop(columns=ROLES["values"]), "none of the columns of values"),
    ],
)
def test_new_data_that_cannot_be_matched(frame, message, layout):
    with pytest.raises(InputError, match=message):
        layout.read(frame)


def test_the_samples_may_have_another_column(layout):
    check(layout.read(long().rename(columns={"patient": "id"}), sample="id"))


def test_the_order_of_modes_and_levels_is_irrelevant(layout):
    check(to_tensor(molten(), "patient", ["lab", "visit"], "value", "outcome").aligned(layout))
    check(to_tensor(long(), **ROLES | {"values": ["bilirubin", "albumin"]}).aligned(layout))
    with pytest.raises(InputError, match="has the modes 'visit', but"):
        to_tensor(long(), "patient", "visit", "albumin").aligned(layout)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ([1, 2], ["1.0", "02"]),
        ([0.5, 1.5], ["0,5", "1.50"]),
        (["Pre", "Week 1"], ["PRE ", "week1"]),
        (pd.to_datetime(["2024-01-02", "2024-03-01"]), ["02/01/2024", "01/03/2024"]),
        (pd.to_datetime(["2024-01-02", "2024-03-01"]), ["1/2/24", "3/1/24"]),
        (["2 Jan 2024", "1 Mar 2024"], [45293, 45352]),
        (["01/02/2024", "01/03/2024"], ["2024-02-01", "2024-03-01"]),
    ],
)
def test_spellings_of_a_level_match(old, new):
    first, second = (pd.DataFrame({"id": 1, "at": at, "v": [1, 2]}) for at in (old, new))
    assert to_tensor(first, "id", "at").layout.read(second).x.tolist() == [[1, 2]]


def test_a_date_that_matches_two_levels_is_named():
    frame = pd.DataFrame({"id": 1, "at": ["2024-01-02", "2024-02-01"], "v": [1, 2]})
    layout, new = to_tensor(frame, "id", "at").layout, frame[:1].assign(at="01/02/2024")
    with pytest.raises(InputError, match="'01/02/2024' of 'at' is ambiguous"):
        layout.read(new)
    assert layout.read(new, day_first=True).x[0, 1] == 1
