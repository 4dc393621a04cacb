"""Covariates and groups, from a table to new data."""

import pickle

import numpy as np
import pandas as pd
import pytest

from tests.tables import samples
from torch_gmlm import InputError, InputWarning, tables

ROLES = {"sample": "patient", "modes": "visit", "response": "outcome"}


def patients():
    return samples.long().assign(age=[31, None, 58, 58, None], site=["b", "B", "7", "NA", None])


def trials(response):
    rows = [(f"s{s}", t, s + t, s * t, response(s, t)) for s in range(6) for t in range(5)]
    return pd.DataFrame(rows, columns=["subject", "trial", "a", "b", "y"])


def test_covariates_are_no_values_and_follow_their_samples():
    data = tables.to_tensor(patients(), **ROLES, covariates="age,site", groups="patient")
    samples.check(data)
    part = pickle.loads(pickle.dumps(data))[[2, 1]]
    np.testing.assert_array_equal(part.covariates["age"], [np.nan, 58])
    assert part.covariates["site"].tolist() == [None, "7"]
    assert (part.groups.tolist(), part.groups_name) == (["P11", "P10"], "patient")


def test_new_data_keeps_the_kind_and_spelling_of_covariates():
    frame = patients().assign(family=list("aabbb"))
    layout = tables.to_tensor(frame, **ROLES, covariates=["age", "site"], groups="family").layout
    layout = tables.Layout.from_data(layout.to_data())
    new = layout.read(samples.wide().assign(Age=["1", "2", ""], SITE=7))
    assert (new.groups, new.covariates["site"].tolist()) == (None, ["7"] * 3)
    np.testing.assert_array_equal(new.covariates["age"], [1, 2, np.nan])
    assert set(layout.read(frame.assign(site="b")).covariates["site"]) == {"B"}
    with pytest.raises(InputError, match="no column 'site' for a covariate"):
        layout.read(frame.drop(columns="site"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "albumin"}, "'P2' has more than one 'albumin'.*A covariate needs one"),
        ({"groups": "albumin"}, "must lie in one group"),
        ({"groups": "outcome"}, "only one role"),
        ({"covariates": "albumin", "values": "albumin"}, "only one role"),
        ({"groups": "family"}, "no column 'family' for the groups"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        tables.to_tensor(samples.long(), **ROLES, **options)


def test_a_word_among_ages_makes_no_categories():
    frame = pd.DataFrame({"a": range(10), "age": [*range(30, 39), "about 40"]})
    with pytest.raises(InputError, match="'about 40' is not a number"):
        tables.to_tensor(frame, covariates="age")


def test_a_sample_without_a_group_is_its_own():
    with pytest.warns(InputWarning, match="group of its own: 'P11'"):
        data = tables.to_tensor(patients(), **ROLES, covariates=["age", "site"], groups="age")
    assert data.groups.tolist() == ["31", "58", "(sample P11)"]


@pytest.mark.parametrize(
    ("response", "groups", "expected"),
    [
        (lambda s, t: "ab"[s % 2], None, "subject"),
        (lambda s, t: s * 1.7, None, "subject"),
        (lambda s, t: s * s + 20, None, "subject"),
        (lambda s, t: "ab"[s % 2], False, None),
        (lambda s, t: "ab"[s % 2], "none", None),
        (lambda s, t: "abcdef"[s], None, None),
        (lambda s, t: s, None, None),
        (lambda s, t: "ab"[(s + t) % 2], None, None),
    ],
)
def test_groups_that_were_not_asked_for(response, groups, expected):
    data = tables.to_tensor(trials(response), ["trial", "subject"], response="y", groups=groups)
    assert data.groups_name == expected
    assert any("set groups" in note for note in data.notes) == (groups is None)
    if expected:
        assert data.groups.tolist() == [name.split("/")[1] for name in data.samples]


def test_arrays_as_covariates_and_groups(tmp_path):
    w, path = np.arange(6.0).reshape(3, 2), tmp_path / "study.npz"
    np.savez(path, x=samples.X, y=samples.Y, w=w, sex=["f", "m", "f"], family=[1, 1, 2])
    data = tables.read_tensor(path, covariates=["w", "sex"], groups="family")
    for found in (data, data.layout.read(path)):
        assert found.covariates.to_numpy().tolist() == [[0, 1, "f"], [2, 3, "m"], [4, 5, "f"]]
        assert found.groups.tolist() == ["1", "1", "2"]
