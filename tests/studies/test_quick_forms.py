import csv
import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from tests.games import ROOT
from torch_gmlm.studies.eeg import auc_with_error
from torch_gmlm.studies.runner import run_tasks


def reproduce(study, out, *arguments):
    command = [sys.executable, ROOT / f"scripts/reproduce_{study}.py", "--quick", "--out", out]
    result = subprocess.run([*command, *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_simulations(tmp_path):
    reproduce("simulations", tmp_path, "--workers", "1", "--repetitions", "2")
    rows = [row for row in rows_of(tmp_path / "simulations_summary.csv") if row["target"] == "B"]
    mean = {(row["setting"], int(row["n"]), row["method"]): float(row["mean"]) for row in rows}
    for name in ("1a", "1b", "1c", "1d", "2a", "2b", "2c", "2d"):
        ours = mean[name, 750, "GMLM"]
        assert ours < (0.1 if name < "2" else 0.3)
        assert ours < mean[name, 100, "GMLM"]
        assert ours < min(mean[name, 750, rival] for rival in ("TSIR", "MGCCA", "PCA", "HOPCA"))
    assert mean["1e", 750, "GMLM"] < mean["1e", 750, "PCA"]
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "simulations_normal.png",
        "simulations_ising.png",
    }


def test_the_number_of_workers_changes_no_result(tmp_path):
    for workers in "12":
        options = ("--settings", "1a", "--repetitions", "2", "--workers", workers)
        reproduce("simulations", tmp_path / workers, *options)
    assert rows_of(tmp_path / "1/simulations.csv") == rows_of(tmp_path / "2/simulations.csv")


def test_an_interrupted_study_does_only_what_is_left(tmp_path):
    journal, done = tmp_path / "journal", []

    def square(number):
        done.append(number)
        if done == [0, 1, 2]:
            raise KeyboardInterrupt
        return number**2

    tasks = [(number,) for number in range(4)]
    with pytest.raises(KeyboardInterrupt):
        run_tasks(square, tasks, journal, 1)
    journal.write_text(journal.read_text() + '{"task": [2], "res')
    assert run_tasks(square, tasks, journal, 1) == [0, 1, 4, 9]
    assert done == [0, 1, 2, 2, 3]


def test_eeg(tmp_path, real_data):
    reproduce("eeg", tmp_path, real_data / "eeg/eeg_114x64x64.npz", "--workers", "1")
    auc = {row["method"]: float(row["auc"]) for row in rows_of(tmp_path / "eeg.csv")}
    for method in ("GMLM", "GMLM (paper)", "TSIR", "LSIR"):
        assert auc[method] == pytest.approx(0.85, abs=0.02)  # the paper's table
    assert auc["K-PIR (ls)"] == pytest.approx(0.78, abs=0.02)
    assert {path.name for path in tmp_path.glob("*.png")} == {"eeg_roc.png", "eeg_loadings.png"}


def test_the_auc_and_its_deviation():
    rng, y = np.random.default_rng(0), np.arange(100) % 3 == 0
    draws = (rng.normal(size=(1000, 100)) + y).round(1)
    aucs, deviations = np.transpose([auc_with_error(scores, y) for scores in draws])
    assert aucs[0] == pytest.approx(roc_auc_score(y, draws[0]))
    assert deviations.mean() == pytest.approx(aucs.std(), rel=0.1)


def test_timing(tmp_path):
    reproduce("timing", tmp_path)
    rows = rows_of(tmp_path / "timing.csv")
    assert [bool(row["exact_seconds"]) for row in rows] == [int(r["sites"]) <= 20 for r in rows]
    errors = [float(row["error"] or row["spread"]) for row in rows]
    assert all(0 < error < 0.01 for error in errors)  # 10,000 independent draws give up to 0.005
    assert (tmp_path / "timing.png").exists()
