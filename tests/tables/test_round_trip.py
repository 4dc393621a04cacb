"""An array that is written as a table comes back to the last bit."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from torch_gmlm.tables import read_table, to_tensor

MODES = ["antigen", "receptor"]


def as_long(x, y):
    n, i, j = np.indices(x.shape).reshape(3, -1)
    levels = {"antigen": [f"S{k}" for k in i], "receptor": [f"IgG{k}" for k in j]}
    return pd.DataFrame({"id": n, **levels, "value": x.ravel(), "y": y[n]})


def as_wide(x, y):
    names = [f"S{i}_IgG{j}" for i, j in np.ndindex(x.shape[1:])]
    return pd.DataFrame(x.reshape(len(x), -1), columns=names).assign(id=range(len(x)), y=y)


@settings(max_examples=80)
@given(
    shape=st.tuples(st.integers(2, 12), st.integers(2, 12), st.integers(2, 4)),
    seed=st.integers(0, 1000),
    form=st.sampled_from([as_long, as_wide]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    missing=st.sampled_from(["", "NA", "n/a", ".", "NaN", "-"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Étude, 2024; final\n\n"]),
    quoting=st.sampled_from([0, 1]),
)
def test_any_array_in_any_dialect(
    shape, seed, form, separator, decimal, missing, encoding, title, quoting
):
    random = np.random.default_rng(seed)
    x = random.normal(size=shape) * 10.0 ** random.integers(-20, 20, shape)
    x[random.random(shape) < 0.2] = np.nan
    y = random.choice(["sévère", "None", "mild"], len(x))
    frame = form(x, y).sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    text = frame.to_csv(
        index=False, sep=separator, decimal=decimal, na_rep=missing, quoting=quoting
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        path.write_bytes((title + text).encode(encoding))
        for source in (path, read_table(path)):
            data = to_tensor(source, "id", MODES, response="y")
            np.testing.assert_array_equal(data.x, x)
            assert list(data.y) == list(y)


@pytest.mark.parametrize("form", [as_long, as_wide])
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_covid_serology(form, suffix, real_data, tmp_path):
    arrays = np.load(real_data / "tensors/covid_serology.npz")
    x, y = arrays["x"].astype(float), arrays["y"]
    path = tmp_path / f"covid.{suffix}"
    getattr(form(x, y), f"to_{suffix}".replace("xlsx", "excel"))(path, index=False)
    data = to_tensor(path, "id", MODES, response="y")
    # openpyxl writes 16 digits, which hold the array's float32 but not every float64.
    dtype = np.float32 if suffix == "xlsx" else float
    np.testing.assert_array_equal(data.x.astype(dtype), x.astype(dtype))
    np.testing.assert_array_equal(data.y, y, strict=True)
