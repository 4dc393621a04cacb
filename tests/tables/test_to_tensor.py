import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import train_test_split

from tests.tables.samples import ROLES, X, check, long, molten, wide
from torch_gmlm import InputError
from torch_gmlm._support.errors import InputWarning
from torch_gmlm.tables import example, to_tensor


def levels_of(names, **options):
    frame = pd.DataFrame({"id": 1, "mode": names, "value": range(len(names))})
    return to_tensor(frame[::-1], "id", "mode", **options)


def response_of(cells, **options):
    frame = pd.DataFrame({"a": 1.0, "y": cells})
    data = to_tensor(frame, response="y", **options)
    return data.y.tolist(), data.response_kind


def test_long_tables():
    data = to_tensor(long(), **ROLES)
    check(data)
    assert (data.modes, data.levels) == (["visit", "variable"], [["2", "10"], ROLES["values"]])
    check(to_tensor(molten(), "patient", ["visit", "lab"], "value", "outcome"))
    check(to_tensor(long().convert_dtypes().set_index(["patient", "visit"]), **ROLES))
    check(to_tensor(long().astype("category"), "patient", "visit", response="outcome"))
    assert to_tensor(long(), "patient", "visit", "albumin").shape == (3, 2)
    swapped = to_tensor(long(), "patient", "visit", "bilirubin, albumin")
    np.testing.assert_array_equal(swapped.x, X[..., ::-1])


@pytest.mark.parametrize(
    "form",
    [
        *("{lab}_{visit}", "{lab}{visit}", "{lab} {visit}", "{lab}.{visit}", "{lab}[{visit}]"),
        *("visit{visit}.{lab}", "visit_{visit}_{lab}", "{lab}_v{visit}", "{lab} (week {visit})"),
    ],
)
@pytest.mark.parametrize("values", [None, ["albumin", "bilirubin"], ["*alb*", "*bili*"], "all"])
@pytest.mark.parametrize("modes", ["visit", ["visit", "lab"]])
def test_wide_tables(form, values, modes):
    frame = wide(form)
    values = list(frame.columns[1:-1]) if values == "all" else values
    check(to_tensor(frame, "patient", modes, values, "outcome"))


@pytest.mark.parametrize("form", ["{}_{}", "x_{}_{}", "r{}c{}", "row_{}_col_{}", "x[{},{}]"])
def test_numbered_headings_go_to_the_modes_in_order(form):
    x = np.arange(24.0).reshape(2, 4, 3)
    frame = pd.DataFrame(x.reshape(2, -1), columns=[form.format(*at) for at in np.ndindex(4, 3)])
    data = to_tensor(frame, modes=["row", "col"])
    np.testing.assert_array_equal(data.x, x)
    assert data.samples == ["1", "2"]


def test_levels_that_hold_the_separator():
    antigens, receptors = ["S", "S1", "S1_Trimer"], ["FcR2A", "IgG1"]
    frame = pd.DataFrame({f"{a}_{r}": [1.0] for a in antigens for r in receptors})
    assert to_tensor(frame, modes="antigen,receptor").levels == [antigens, receptors]
    assert to_tensor(frame, modes="receptor", values=["S", "S1"]).levels == [receptors, ["S", "S1"]]
    by_pattern = to_tensor(frame, pattern="(?P<antigen>.*)_(?P<receptor>.*)")
    assert (by_pattern.modes, by_pattern.levels) == (["antigen", "receptor"], [antigens, receptors])
    assert to_tensor(frame).shape == (1, 6)
    vitals = pd.DataFrame({"heart_rate": [1], "blood_pressure": [2]})
    assert to_tensor(vitals, modes="vital").levels == [["blood_pressure", "heart_rate"]]


@pytest.mark.parametrize(
    "names", ["0.25 0.5 1.25 1.5", "2023-12-01 2023-12-05 2024-01-01 2024-01-05"]
)
def test_numbers_and_dates_in_the_header_stay_whole(names):
    frame = pd.DataFrame([[1, 2, 3, 4]], columns=names.split())
    assert to_tensor(frame, modes="at").levels == [names.split()]


def test_a_table_may_be_long_in_one_mode_and_wide_in_another():
    frame = molten().pivot(index=["patient", "outcome", "lab"], columns="visit", values="value")
    check(to_tensor(frame.reset_index(), "patient", ["visit", "lab"], response="outcome"))


def test_other_columns_of_a_wide_table_are_reported():
    with pytest.warns(InputWarning) as caught:
        check(to_tensor(wide().assign(age=50, site="Graz"), "patient", "visit", None, "outcome"))
    assert [re.findall("'(.*)'", str(w.message)) for w in caught] == [["site"], ["age"]]


@pytest.mark.parametrize(
    "names",
    [
        ["visit 2", "Visit 10"],
        ["-10", "-1", "0.25", "0,5", "2"],
        ["day -7", "day -1", "day 3"],
        ["dose 0.25", "dose 0.5"],
        ["Jan", "Feb", "Apr"],
        ["Dec 2023", "Jan 2024", "Feb 2024"],
        ["9 am", "1 pm"],
        ["31/12/2023", "02/01/2024", "01/02/2024"],
        ["12/31/23", "1/2/24", "2/1/24"],
        ["02.01.2024", "01.02.2024"],
        ["5 Dec 2023", "Jan 3, 2024", "2024-02-01 10:00"],
        ["01/01/2024", "01/02/2024", "01/01/2025"],
        pd.to_timedelta(["2 days", "10 days"]),
        pd.Categorical(["pre", "during", "after"], ["pre", "during", "after"], ordered=True),
    ],
    ids=lambda names: str(names[0]),
)
def test_natural_order(names):
    assert levels_of(names).x[0].tolist() == list(range(len(names)))


def test_ambiguous_dates():
    names = ["02/01/2024", "01/02/2024"]
    with pytest.raises(InputError, match=r"'01/02/2024' the day or the month.*day_first"):
        levels_of(names)
    assert levels_of(names, day_first=True).x.tolist() == [[0, 1]]
    assert levels_of(names, day_first=False).x.tolist() == [[1, 0]]


def test_words_for_missing_may_be_names():
    assert levels_of(["K", "NA", "None"]).levels == [["K", "NA", "None"]]
    assert levels_of(["None", "10"]).levels == [["10", "None"]]
    assert response_of(["None", "Mild", "NA", ""]) == (["None", "Mild", None, None], "classes")
    assert response_of(["EU", "NA"], not_missing="NA")[0] == ["EU", "NA"]
    assert response_of(["a", "None"], missing="none")[0] == ["a", None]
    assert response_of(["+", "-"])[0] == ["+", "-"]


def test_letter_case_tells_levels_apart_where_each_has_values():
    with pytest.warns(InputWarning, match="kept apart"):
        assert levels_of(["A", "a"]).levels == [["A", "a"]]
    assert response_of(["AA", "Aa", "aa"])[0] == ["AA", "Aa", "aa"]
    assert response_of(["Bb", "bb", "c"], match_case=True)[0] == ["Bb", "bb", "c"]


def test_kinds_of_response():
    assert response_of(["0", "1"]) == response_of([0, 1]) == ([0, 1], None)
    assert str(response_of(["0", "", "1"])[0]) == "[0, None, 1]"
    assert str(response_of(["0.0", "1.0"])[0]) == "[0.0, 1.0]"
    assert response_of([True, False]) == ([True, False], "classes")
    assert response_of(["0,5", "1,5", "2"]) == ([0.5, 1.5, 2], "continuous")
    assert response_of(pd.Categorical([1, 2], ordered=True)) == ([1, 2], "classes")
    assert response_of(["1", "2", "3+"]) == (["1", "2", "3+"], "classes")
    with pytest.raises(InputError, match=r"row 3, column 'y': 'low' is not a number"):
        response_of(["0.5", "1.5", "2.5", "low"])


def test_two_rows_for_one_cell():
    frame = pd.concat([long(), long()[:1].assign(albumin=4.5)], ignore_index=True)
    with pytest.raises(InputError, match=r"rows 0 and 5.*patient 'P2', visit '2' \(3.5 and 4.5"):
        to_tensor(frame, **ROLES)
    for how, value in {"mean": 4, "sum": 8, "first": 3.5, "last": 4.5, "max": 4.5}.items():
        data = to_tensor(frame, **ROLES, aggregate=how)
        assert data.x[0, 0, 0] == value
        assert np.isnan(data.x[0, 1, 1])
    check(
        to_tensor(pd.concat([long().assign(albumin=None), long().assign(bilirubin=None)]), **ROLES)
    )


@pytest.mark.parametrize("outcomes", [list("abccc"), [0, 1, 1, 1, 1]])
def test_two_responses_for_one_sample_are_never_averaged_unasked(outcomes):
    frame = long().assign(outcome=outcomes)
    for aggregate in (None, "mean"):
        with pytest.raises(InputError, match=r"sample 'P2' has more than one 'outcome'.*row 1"):
            to_tensor(frame, **ROLES, aggregate=aggregate)
    assert to_tensor(frame, **ROLES, response_aggregate="last").y[0] == outcomes[1]


def test_codes_for_missing_values():
    check(to_tensor(long().fillna(-999), **ROLES, missing=-999))
    check(to_tensor(long().astype(object).fillna("<0.5"), **ROLES, missing=["<0.5"]))


def test_several_columns_may_name_the_samples():
    frame = pd.DataFrame({"site": ["b", "a", "a"], "id": [1, 10, 2], "v": [1, 2, 3]})
    assert to_tensor(frame, ["site", "id"]).samples == ["a/2", "a/10", "b/1"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample": "patent"}, "no column 'patent' for the samples. Did you mean 'patient'"),
        (
            {"modes": "vist", "aggregate": "mean"},
            "no column 'vist' for a mode. Did you mean 'visit'",
        ),
        ({"modes": "time", "aggregate": "mean"}, "no column 'time' for a mode"),
        ({"modes": ["a", "b"]}, "cannot be split"),
        ({"values": "albumen"}, "Did you mean 'albumin'"),
        ({"values": ["albumin", "outcome"]}, "'outcome' is named more than once"),
        ({"sample": None}, "sample must name"),
        ({"modes": None}, "They differ in 'visit', which may be a mode"),
        ({"aggregate": "avg"}, "must be one of"),
        ({"pattern": "("}, "not a regular expression"),
    ],
)
def test_a_wrong_option_is_named(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        to_tensor(long(), **(ROLES | changes))


@pytest.mark.parametrize("rows", [20_000, 400_000])
def test_a_timestamp_as_a_mode_is_refused(rows):
    stamps = pd.date_range("2024-01-01", periods=rows, freq="s")
    frame = pd.DataFrame({"id": np.arange(rows) // 2, "arm": "a", "stamp": stamps, "v": 1.0})
    with pytest.raises(InputError, match=rf"GB, which is too large.*'stamp' has {rows:,} levels"):
        to_tensor(frame, "id", ["arm", "stamp"])


def test_scikit_learn_can_split_it():
    data = to_tensor(example(), "patient", "visit", response="outcome")
    train, test = train_test_split(data, test_size=20, shuffle=False)
    assert (len(train), test.samples, test.levels) == (100, data.samples[100:], data.levels)
    np.testing.assert_array_equal(np.asarray(test), data.x[100:])
    assert 0.05 < np.isnan(data.x).mean() < 0.25


def test_it_loads_neither_torch_nor_chess():
    code = "import sys, torch_gmlm.tables; assert not {'torch', 'chess'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
