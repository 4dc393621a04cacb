"""One small study, as an array and in the forms that a table of it can take."""

import numpy as np
import pandas as pd

ROLES = {
    "sample": "patient",
    "modes": "visit",
    "values": ["albumin", "bilirubin"],
    "response": "outcome",
}
TEXT = """patient,visit,albumin,bilirubin,outcome
P2,2,3.5,1234.5,Control
P2,10,-3.25,,Control
P10,2,4.1,12,Case
P10,10,0.5,2200.25,Case
P11,2,2,7,Control
"""
X = np.array(
    [[[3.5, 1234.5], [-3.25, np.nan]], [[4.1, 12], [0.5, 2200.25]], [[2, 7], [np.nan] * 2]]
)
SAMPLES, Y = ["P2", "P10", "P11"], ["Control", "Case", "Control"]


def long():
    rows = [line.split(",") for line in TEXT.splitlines()]
    frame = pd.DataFrame(rows[1:], columns=rows[0]).replace("", np.nan)
    return frame.astype({"visit": int, "albumin": float, "bilirubin": float})


def wide(form="{lab}_{visit}"):
    columns = {"patient": SAMPLES}
    for j, visit in [(1, 10), (0, 2)]:
        for k, lab in enumerate(ROLES["values"]):
            columns[form.format(lab=lab, visit=visit)] = X[:, j, k]
    return pd.DataFrame(columns | {"outcome": Y})


def molten():
    return long().melt(["patient", "visit", "outcome"], var_name="lab")


def check(data):
    np.testing.assert_array_equal(data.x, X)
    assert (data.samples, list(data.y)) == (SAMPLES, Y)
