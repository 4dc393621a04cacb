"""A folder or a zip archive with one matrix for each sample, as instruments write them."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.tables import samples
from torch_gmlm import InputError, InputWarning
from torch_gmlm.tables import read_tensor

X = np.random.default_rng(0).gamma(2, size=(4, 5, 3)).round(2)
NAMES, EMISSION, EXCITATION = ["S1", "S2", "S3", "S10"], [300, 302, 304, 306, 308], [250, 255, 260]
WHO = pd.DataFrame({"id": NAMES, "kind": list("abba")})[::-1]


def frame(x):
    return pd.DataFrame(x, EMISSION, EXCITATION)


def paired(name, x):
    top = "".join(f"{name}_EX_{level}.00,," for level in EXCITATION)
    rows = ("".join(f"{level},{v}," for v in row) for level, row in zip(EMISSION, x, strict=True))
    settings = "".join(f"Setting {k}       {k}.000\n" for k in range(30))
    return "\n".join([top, "Wavelength (nm),Intensity (a.u.)," * 3, *rows, "", settings])


FORMS = {
    "plain": lambda name, x: frame(x).to_csv(),
    "corner": lambda name, x: frame(x).to_csv(index_label="Em/Ex"),
    "zero corner": lambda name, x: frame(x).to_csv(index_label="0"),
    "no corner": lambda name, x: frame(x).to_csv(index_label=False, sep="\t"),
    "german": lambda name, x: frame(x).to_csv(sep=";", decimal=","),
    "spaces": lambda name, x: frame(x).to_string(),
    "titles": lambda name, x: (
        f"Sample,{name}\nSlit,5\n2024\n\n{frame(x).to_csv()}Gain,7\nEnd of scan"
    ),
    "tabs below commas": lambda name, x: "Date, a, b\n" * 9 + frame(x).to_csv(sep="\t"),
    "units": lambda name, x: (
        frame(x).to_csv(index_label="Wavelength").replace("\n", "\nnm,a.u.,a.u.,a.u.\n", 1)
    ),
    "own name": lambda name, x: frame(x).add_prefix(f"{name} ").to_csv(index_label="nm"),
    "other name": lambda name, x: frame(x).add_prefix(f"run{x[0, 0]}_Ex").to_csv(),
    "with nm": lambda name, x: frame(x).add_suffix(" nm").to_csv(),
    "shuffled": lambda name, x: (
        frame(x).sample(frac=1, random_state=int(100 * x[0, 0])).iloc[:, ::-1].to_csv()
    ),
    "rounding": lambda name, x: frame(x).rename(lambda v: v + 1e-4 * (name == "S2")).to_csv(),
    "paired": paired,
    "number below": lambda name, x: f"{frame(x).to_csv()}\n700\n",
    "many settings": lambda name, x: "Slit,5\n" * 30 + frame(x).to_csv() + "Gain,7\n" * 30,
}


def folder(path, form=FORMS["plain"], suffix=".csv"):
    (path := path / "scans").mkdir(exist_ok=True)
    for name, x in zip(NAMES, X, strict=True):
        (path / f"{name}{suffix}").write_text(form(name, x))
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_as_instruments_write_it(form, tmp_path):
    path = folder(tmp_path, FORMS[form])
    (path / "README.txt").write_text("About 3, 4, 5")
    data = read_tensor(path, response="kind", modes=["emission", "excitation"], metadata=WHO)
    np.testing.assert_array_equal(data.x, X)
    assert (data.samples, list(data.y), data.modes) == (
        NAMES,
        list("abba"),
        ["emission", "excitation"],
    )
    assert data.levels == [list(map(str, EMISSION)), list(map(str, EXCITATION))]
    one = data.layout.read(path / "S3.csv")
    assert (one.samples, one.x.tolist()) == (["S3"], X[2:3].tolist())


@pytest.mark.parametrize(
    ("form", "expected", "levels"),
    [
        (lambda name, x: frame(x).to_csv(index=False, header=False), X, "012"),
        (lambda name, x: pd.DataFrame(x, columns=list("abc")).to_csv(index=False), X, "abc"),
        (
            lambda name, x: (
                "Gain,5\n\n" + pd.DataFrame(x, list("vwxyz"), list("abc")).to_csv() + "Slit,2"
            ),
            X,
            "abc",
        ),
        (
            lambda name, x: (
                "Slit,5\n" * 9 + f"nm,{name}\n" + frame(x)[250].to_csv(header=False) + "Gain,7"
            ),
            X[..., 0],
            EMISSION,
        ),
    ],
)
def test_matrices_with_other_axes_or_none(form, expected, levels, tmp_path):
    data = read_tensor(folder(tmp_path, form))
    np.testing.assert_array_equal(data.x, expected)
    assert data.levels[-1] == list(map(str, levels))


def test_a_zip_with_its_metadata_and_files_of_several_formats(tmp_path):
    path = folder(tmp_path, suffix="_eem.csv")
    (path / "S2_eem.csv").unlink()
    frame(X[1]).to_excel(path / "S2_eem.xlsx", startrow=2)
    WHO.to_csv(path / "who.csv", index=False)
    archive = shutil.make_archive(tmp_path / "all", "zip", tmp_path, "scans")
    data = read_tensor(archive, sample="id", response="kind", metadata=f"{archive}/scans/who.csv")
    assert (data.samples, list(data.y), data.x.tolist()) == (NAMES, list("abba"), X.tolist())
    table = pd.concat({name: frame(x).stack() for name, x in zip(NAMES, X, strict=True)})
    table = table.rename_axis(["id", "em", "ex"]).reset_index(name="value")
    for new in (table, table.pivot(index=["id", "em"], columns="ex", values="value")):
        np.testing.assert_array_equal(data.layout.read(new).x, X)


def test_a_full_row_that_is_left_out_is_named(tmp_path):
    path = folder(tmp_path, lambda name, x: frame(x).to_csv() + "Mean,1,2,3")
    with pytest.warns(InputWarning, match="the row 'Mean'"):
        np.testing.assert_array_equal(read_tensor(path).x, X)


def test_levels_that_a_file_lacks_are_gaps(tmp_path):
    path = folder(tmp_path)
    frame(X[1])[1:].to_csv(path / "S2.csv")
    with pytest.warns(InputWarning, match=r"lack levels that most have.*'S2\.csv'"):
        x = read_tensor(path).x
    np.testing.assert_array_equal(x[1], np.vstack([[np.nan] * 3, X[1, 1:]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (frame(X[1]).T.to_csv(), "does not fit the other files: it has the levels '250'"),
        (frame(X[1])[250].to_csv(), "does not fit the other files: it has . named levels"),
        (frame(X[1]).rename(columns={255: "n/a"}).to_csv(), "does not fit.*'n/a'"),
        ("The lamp failed", "holds no matrix"),
        (
            frame(X[1]).astype(object).replace(X[1, 2, 1], "OVER").to_csv(),
            "row 4: 'OVER' is not a number",
        ),
        (frame(X[1]).rename({302: 300}).to_csv(), "has the level '300' twice"),
        (frame(X[1]).to_csv() + "Again\n" + frame(X[2]).to_csv(), "must hold one matrix"),
    ],
    ids=range(7),
)
def test_a_file_that_does_not_fit_is_named(content, message, tmp_path):
    (folder(tmp_path) / "S2.csv").write_text(content)
    with pytest.raises(InputError, match=rf"S2\.csv.*{message}"):
        read_tensor(tmp_path / "scans")


def test_files_may_be_visits(tmp_path):
    expected = X.reshape(2, 2, 5, 3)
    who = pd.DataFrame(
        {"file": [f"{n}.csv" for n in NAMES], "patient": list("ppqq"), "visit": [1, 2] * 2}
    )
    data = read_tensor(folder(tmp_path), sample="patient", modes="visit", metadata=who)
    np.testing.assert_array_equal(data.x, expected)
    for k, x in enumerate(X):
        (path := tmp_path / "named" / "ab"[k // 2]).mkdir(parents=True, exist_ok=True)
        np.save(path / f"p{k // 2}_v{k % 2}.npy", x)
    pattern = r"(?P<patient>.+)_v(?P<visit>\d)"
    data = read_tensor(
        tmp_path / "named", sample="patient", modes="visit", response="folder", pattern=pattern
    )
    assert (data.x.tolist(), list(data.y)) == (expected.tolist(), ["a", "b"])


@pytest.mark.parametrize("dropped", [[], ["patient"]])
def test_files_may_be_parts_of_a_long_table(dropped, tmp_path):
    for name, part in samples.long().groupby("patient"):
        part.drop(columns=dropped).to_csv(tmp_path / f"{name}.csv", index=False)
    samples.check(read_tensor(tmp_path, sample="patient", modes="visit", response="outcome"))


def test_a_variable_is_no_axis_for_its_name_alone(tmp_path):
    names = ["reaction_time", "score", "speed"]
    path = folder(tmp_path, lambda name, x: pd.DataFrame(x, columns=names).to_csv(index=False))
    np.testing.assert_array_equal(read_tensor(path).x, X)


def test_row_numbers_before_a_column_of_times_are_left_out(tmp_path):
    x = np.random.default_rng(0).normal(size=(4, 5, 2))
    for k, sample in enumerate(x):
        frame = pd.DataFrame({"time": np.arange(5) / 4, "a": sample[:, 0], "b": sample[:, 1]})
        frame.to_csv(tmp_path / f"s{k}.csv")
    data = read_tensor(tmp_path)
    np.testing.assert_allclose(data.x, x)
    assert data.levels == [["0", "0.25", "0.5", "0.75", "1"], ["a", "b"]]
