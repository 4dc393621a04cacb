"""`fit` and `apply`, from a file to a report and to predictions."""

import csv
import html
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tests import signals
from tests.browser import HOSTILE, needs_chromium, rendered
from torch_gmlm import tables
from torch_gmlm.cli import main
from torch_gmlm.estimator import GMLMClassifier
from torch_gmlm.plots.view import views

COLUMNS = ["--sample", "patient", "--modes", "visit", "--values", "a,b", "--response", "outcome"]
FORMULA = "=1+1"


@pytest.fixture(scope="module")
def frame():
    """Only `b` at the second visit says anything about the outcome."""
    rng = np.random.default_rng(0)
    patients = [FORMULA, "-5", *(f"{k:03}" for k in range(38))]
    rows = [
        (name, visit, rng.normal(), rng.normal() + 4 * (k % 2) * (visit == HOSTILE), "-+"[k % 2])
        for k, name in enumerate(patients)
        for visit in ("first", HOSTILE, "$last")
    ]
    frame = pd.DataFrame(rows, columns=["patient", "visit", "a", "b", "outcome"])
    frame.loc[frame["patient"] == "037", "outcome"] = None
    return frame.drop(index=[8, 11])


@pytest.fixture(scope="module")
def result(frame, tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    frame.to_csv(folder / "visits.csv", index=False)
    assert main(["fit", str(folder / "visits.csv"), *COLUMNS, "--out", str(folder / "out")]) == 0
    return folder / "out"


def test_apply_matches_by_name_and_keeps_text_as_text(cli, frame, result, tmp_path):
    new = frame.drop(columns="outcome").iloc[::-1, ::-1]
    new.to_csv(tmp_path / "new.csv", index=False, sep=";", decimal=",")
    status, out, _ = cli("apply", result, tmp_path / "new.csv")
    rows = {row["sample"]: row for row in csv.DictReader(io.StringIO(out))}
    assert status == 0
    assert out.startswith("sample,prediction,probability_+,probability_-,component_1")
    assert {f"'{FORMULA}", "-5", "000"} < rows.keys()
    data = tables.to_tensor(
        frame, sample="patient", modes="visit", values=["a", "b"], response="outcome"
    )
    expected = GMLMClassifier().fit(data).predict_proba(data)[data.samples.index("001")]
    assert float(rows["001"]["probability_+"]) == pytest.approx(expected[0])
    assert (rows["000"]["prediction"], rows["001"]["prediction"]) == ("-", "+")


def test_the_report_answers_in_order(result):
    page = (result / "report.html").read_text(encoding="utf-8")
    questions = [heading.split()[1] for heading in re.findall("<h2>(.*?)</h2>", page)]
    assert questions == ["well", "levels", "was", "settings"]
    assert (
        re.search(r"<h3>visit</h3>.*?<tr><th>level.*?<tr><th>(.*?)<", page, re.DOTALL)[1][:7]
        == "&lt;img"
    )
    assert "Missing cells: 4 " in page
    fitted = GMLMClassifier.load(result / "model.pt")
    weight = views(fitted)[0].slopes()[0, fitted.layout_.levels[0].index(HOSTILE), 1]
    assert f"A positive weight speaks for {'+' if weight > 0 else '-'}." in page
    assert re.search(r"no value: 1\s+\(037\)", page)


@needs_chromium
@pytest.mark.parametrize("width", [360, 1300])
def test_the_report_in_a_browser(result, tmp_path, width):
    seen = rendered(result / "report.html", width, tmp_path)
    assert (seen["overflow"], seen["outside"], seen["clipped"]) == (0, 0, 0)
    assert seen["drawn"] == [True] * 11
    assert HOSTILE in seen["text"]


def test_a_result_is_not_overwritten_unasked(cli, result):
    before = (result / "model.pt").read_bytes()
    status, _, error = cli("fit", result.parent / "visits.csv", *COLUMNS, "--out", result)
    assert (status, (result / "model.pt").read_bytes()) == (2, before)
    assert "--overwrite" in error


def test_an_array_needs_only_out_and_the_ridge_is_scikit_learns(cli, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 2, 3))
    y = x[:, 0, 0] + 0.5 * rng.normal(size=40)
    x[3, 1] = np.nan
    np.savez(tmp_path / "data.npz", x=x, y=y)
    status, out, _ = cli("fit", tmp_path / "data.npz", "--out", tmp_path / "out")
    ridge = make_pipeline(SimpleImputer(), StandardScaler(), RidgeCV(np.logspace(-3, 5, 17)))
    folds = KFold(5, shuffle=True, random_state=0)
    expected = r2_score(y, cross_val_predict(ridge, x.reshape(40, -1), y, cv=folds))
    assert status == 0
    assert re.search(rf"ridge +{expected:.3f} ", out)
    applied = pd.read_csv(io.StringIO(cli("apply", tmp_path / "out", tmp_path / "data.npz")[1]))
    assert r2_score(y, applied["prediction"]) > 0.6


def test_advice_names_the_flag(cli, frame, tmp_path):
    pd.concat([frame, frame[:1].assign(a=9)]).to_csv(tmp_path / "twice.csv", index=False)
    status, _, error = cli("fit", tmp_path / "twice.csv", *COLUMNS, "--out", tmp_path / "out")
    assert (status, "set --aggregate" in error, (tmp_path / "out").exists()) == (2, True, False)


def test_a_chess_run_is_no_result_of_fit(cli, finished_run, result):
    status, _, error = cli("apply", finished_run, result.parent / "visits.csv")
    assert status == 2
    assert "holds no estimator" in error


def test_a_stack_is_reported_under_its_own_names_and_applied(cli, tmp_path):
    data = signals.coupling(40, 24, ["Fz", HOSTILE, "Cz", "C4"])
    index = pd.MultiIndex.from_product([data.samples, *data.levels], names=["trial", *data.modes])
    frame = pd.DataFrame({"volts": data.x.ravel(), "state": data.y.repeat(4 * 24)}, index)
    frame.to_csv(path := tmp_path / "trials.csv")
    columns = ["--sample", "trial", "--modes", "electrode,second", "--response", "state"]
    assert cli("fit", path, *columns, "--out", tmp_path / "out")[0] == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    opening, fitted = page.split("<h2>")[0], GMLMClassifier.load(tmp_path / "out" / "model.pt")
    assert "How the channels move together" in opening
    assert f"electrode pair = <b>{html.escape(HOSTILE + ' & C4')}" in opening
    assert "raw" not in fitted.statistics_
    assert "pattern along" not in page
    applied = pd.read_csv(io.StringIO(cli("apply", tmp_path / "out", path)[1]))
    np.testing.assert_allclose(applied["probability_task"], fitted.predict_proba(data)[:, 1])
    np.testing.assert_allclose(applied["component_1"], fitted.transform(data)[:, 0])


def test_subjects_are_kept_together_unasked_and_nothing_is_found(cli, tmp_path):
    rng, subject = np.random.default_rng(0), np.arange(12).repeat(8)
    frame = pd.DataFrame(rng.normal(size=(12, 20))[subject] + 0.5 * rng.normal(size=(96, 20)))
    frame = frame.add_prefix("v").assign(subject=subject, trial=np.arange(96) % 8)
    frame.assign(y=np.where(subject % 2, "=ill", "well")).to_csv(tmp_path / "t.csv", index=False)
    command = ["fit", tmp_path / "t.csv", "--sample", "subject,trial", "--response", "y", "--out"]
    assert "not clearly better than a constant guess" in cli(*command, tmp_path / "out")[1]
    found = json.loads((tmp_path / "out" / "evaluation.json").read_text(encoding="utf-8"))
    held_out = pd.read_csv(tmp_path / "out" / "held_out.csv")
    assert (found["groups"], found["findings"]) == ("subject", {})
    assert list(held_out)[:4] == ["sample", "fold", "truth", "prediction"]
    assert set(held_out["truth"]) == {"'=ill", "well"}
    assert found["score"] == pytest.approx(np.mean(held_out["truth"] == held_out["prediction"]))
    assert held_out.groupby(subject)["fold"].nunique().max() == 1
    assert (tmp_path / "out" / "report.html").read_text(encoding="utf-8").count("<img") == 2
    assert "look like copies" in cli(*command, tmp_path / "leaky", "--groups", "none")[2]


def test_covariates_reach_the_baselines_and_apply(cli, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 4)), columns=["a", "b", "c", "age"])
    frame = frame.assign(y=3 * frame["age"] + rng.normal(size=60), sex=["F", "M", None] * 20)
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    options = ["--response", "y", "--covariates", "age,sex", "--out", tmp_path / "out"]
    assert "not shown to add" in " ".join(cli("fit", path, *options)[1].split())
    found = json.loads((tmp_path / "out" / "evaluation.json").read_text(encoding="utf-8"))
    assert found["baselines"]["covariates"]["score"] > 0.8
    applied = pd.read_csv(io.StringIO(cli("apply", tmp_path / "out", path)[1]))
    assert list(applied)[-2:] == ["lower_90", "upper_90"]
    assert 0.8 < frame["y"].between(applied["lower_90"], applied["upper_90"]).mean() < 1


def test_a_study_in_several_files(cli, frame, tmp_path):
    labs = frame.assign(day=frame["visit"].map({"first": 3, HOSTILE: 41, "$last": 95}))
    labs = labs[labs["patient"].str.isdecimal()].drop(columns="visit")
    labs.iloc[0, labs.columns.get_loc("a")] = -999
    patients = labs.groupby("patient")[["outcome"]].first().assign(age=range(38))
    labs.drop(columns="outcome").to_csv(tmp_path / "labs.csv", index=False)
    patients.to_csv(tmp_path / "who.csv")
    roles = ("--sample", "patient", "--modes", "day", "--bins", "day=0,30,90,180")
    roles += ("--response", "outcome", "--covariates", "age", "--metadata", tmp_path / "who.csv")
    status, _, error = cli("fit", tmp_path / "labs.csv", *roles, "--out", tmp_path / "out")
    assert (status, "set --missing to -999" in error) == (0, True)
    (tmp_path / "new").mkdir()
    for name, part in labs.groupby("patient"):
        part[["day", "a", "b"]].to_csv(tmp_path / "new" / f"N{name}.csv", index=False)
    patients.rename("N{}".format).to_csv(tmp_path / "others.csv")
    status, _, error = cli("apply", tmp_path / "out", tmp_path / "new")
    assert (status, "Set --metadata" in error) == (2, True)
    new = cli("apply", tmp_path / "out", tmp_path / "new", "--metadata", tmp_path / "others.csv")
    assert new[1].replace("\nN", "\n") == cli("apply", tmp_path / "out", tmp_path / "labs.csv")[1]
