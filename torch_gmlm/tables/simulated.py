"""A small table to try the package on."""

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError

# The usual level, the spread, and the drift by the last visit of those who relapse, in spreads.
_LABS = {
    "albumin": (4.0, 0.35, -1.1),
    "bilirubin": (1.2, 0.25, 1.1),
    "creatinine": (1.0, 0.15, 0.0),
    "platelets": (250.0, 40.0, -0.5),
}


def example(patients: int = 120, visits: int = 4, seed: int = 0) -> pd.DataFrame:
    """A simulated long table of lab values, with empty cells and patients who drop out.

    In patients who relapse, albumin and platelets fall over the visits and bilirubin rises.
    Creatinine says nothing about the outcome.

    Args:
        patients: how many there are.
        visits: how many each patient has, unless they drop out.
        seed: the same seed gives the same table.

    Returns:
        A row for each patient and visit, with the columns patient, visit, albumin, bilirubin,
        creatinine, platelets and outcome, which is "relapse" or "stable".

    Example:
        >>> from torch_gmlm import tables
        >>> tables.example().to_csv("patients.csv", index=False)
    """
    if patients < 1 or visits < 1:
        raise InputError(f"patients and visits must be at least 1, but are {patients} and {visits}")
    random = np.random.default_rng(seed)
    relapses = random.random(patients) < 0.4
    usual, spread, drift = np.array(list(_LABS.values())).T
    shape = (patients, visits, len(_LABS))
    noise = 0.8 * random.normal(size=(patients, 1, len(_LABS))) + 0.6 * random.normal(size=shape)
    signal = relapses[:, None, None] * np.linspace(1, 0, visits)[::-1, None] * drift
    values = np.round(usual + spread * (signal + noise), 2)
    values[random.random(shape) < 0.04] = np.nan
    # Everyone comes once, and after each visit one in twelve stays away for good.
    patient, visit = np.nonzero(np.arange(visits) < random.geometric(1 / 12, (patients, 1)))
    frame = pd.DataFrame(values[patient, visit], columns=list(_LABS))
    frame.insert(0, "patient", [f"P{k + 1:03}" for k in patient])
    frame.insert(1, "visit", visit + 1)
    return frame.assign(
        platelets=frame["platelets"].round(),
        outcome=np.where(relapses[patient], "relapse", "stable"),
    )
