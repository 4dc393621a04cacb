"""One made-up study in fourteen forms, from the shared data."""

import itertools
import json
import warnings

import numpy as np
import pytest

from torch_gmlm import tables

FORMS = """r_row_names.csv missing_code.csv below_limit.csv spss.sav stata.dta r_frame.rds
matlab_samples_last.mat archive.ts no_header.csv redcap.csv irregular_days.csv labs.csv
one_file_a_sample feature_table.tsv""".split()  # noqa: SIM905


def read(real_data, name):
    folder = real_data / "studies"
    expected = json.loads((folder / "expected.json").read_text())[name]
    options = dict(expected["options"])
    if "metadata" in options:
        options["metadata"] = folder / options["metadata"]
    if "or_warning" in expected:
        with pytest.warns(UserWarning, match=expected["or_warning"]):
            tables.read_tensor(folder / name, **options)
        options["missing"] = expected["or_warning"]
    with warnings.catch_warnings(action="error"):
        return tables.read_tensor(folder / name, **options), expected


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_study(name, real_data):
    data, expected = read(real_data, name)
    np.testing.assert_array_equal(data.x, np.array(expected["x"], float))
    if expected["y"] is None:
        assert data.y is None
    else:
        pairs = sorted(set(zip(expected["y"], data.y, strict=True)))
        assert [code for code, _ in pairs] == [0, 1] and pairs[0][1] != pairs[1][1]  # noqa: PT018
        assert [name for _, name in pairs] == expected.get("classes", [n for _, n in pairs])
    if "covariates" in expected:
        assert data.covariates["age"].tolist() == expected["covariates"]
    again = data.layout.read(real_data / "studies" / name)
    np.testing.assert_array_equal(again.x, data.x)
    assert again.samples == data.samples


def test_new_data_may_come_in_another_form(real_data):
    long = ["r_row_names.csv", "spss.sav", "stata.dta", "r_frame.rds"]
    arrays = ["matlab_samples_last.mat", "archive.ts"]
    found = {name: read(real_data, name)[0] for name in [*long, *arrays, "one_file_a_sample"]}
    for first, second in itertools.permutations(found, 2):
        if "one_file_a_sample" in (first, second) and not {first, second} & set(arrays):
            continue  # its levels have other names
        options = (
            {"sample": "patient", "modes": "visit"} if first in arrays and second in long else {}
        )
        new = found[first].layout.read(real_data / "studies" / second, **options)
        np.testing.assert_array_equal(new.x, found[second].x)
