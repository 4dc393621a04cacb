"""Compare GMLMClassifier and GMLMRegressor with their peers on twelve public data sets.

    python benchmarks/benchmark_estimators.py DATA             scores from five folds
    python benchmarks/benchmark_estimators.py DATA --few       scores with about 40 training samples
    python benchmarks/benchmark_estimators.py DATA --ablation  what each relaxation adds
    python benchmarks/benchmark_estimators.py DATA --missing   with a tenth of the entries removed
    python benchmarks/benchmark_estimators.py DATA --speed     whole fits, beside a tuned SVM

DATA holds tensors/*.npz and eeg/eeg_114x64x64.npz; docs/prediction.md lists their sources.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn import model_selection as selection
from sklearn.compose import TransformedTargetRegressor
from sklearn.cross_decomposition import PLSRegression
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, RidgeClassifierCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from threadpoolctl import threadpool_limits
from timing import best_times, processor

from torch_gmlm.estimator import GMLMClassifier, GMLMReducer, GMLMRegressor

PENALTIES = np.logspace(-3, 5, 17)
RESAMPLES = 1000


class Task:
    """One data set, with its samples flattened, and the methods that suit its response."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.x, self.y, self.shape = x.reshape(len(x), -1).astype(float), y, x.shape[1:]
        self.is_class = y.dtype.kind != "f"

    def gmlm(self, **settings: Any) -> Any:
        if self.is_class:
            return GMLMClassifier(shape=self.shape, progress=False, **settings)
        if settings.pop("subclasses", None):
            settings["basis"] = "linear" if "class_covariance" in settings else "auto"
        return GMLMRegressor(shape=self.shape, progress=False, **settings)

    def paper(self) -> Any:
        basis = "classes" if self.is_class else "continuous"
        reducer = GMLMReducer(family="normal", basis=basis, shape=self.shape)
        head = LinearDiscriminantAnalysis() if self.is_class else LinearRegression()
        return make_pipeline(reducer, head)

    def linear(self) -> list[Any]:
        if self.is_class:
            lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
            return [standardised(RidgeClassifierCV(PENALTIES)), standardised(lda)]
        pls = selection.GridSearchCV(PLSRegression(), {"n_components": [1, 2, 3, 5, 8, 12]}, cv=3)
        return [standardised(RidgeCV(PENALTIES)), pls]

    def svm(self, tuned: bool = False) -> Any:
        machine = SVC(C=10) if self.is_class else SVR(C=10)
        if tuned:
            gammas = np.array([0.1, 1, 10]) / self.x.shape[1]
            machine = selection.GridSearchCV(machine, {"C": [0.1, 1, 10], "gamma": gammas}, cv=3)
        if not self.is_class:
            machine = TransformedTargetRegressor(machine, transformer=StandardScaler())
        return standardised(machine)

    def splits(self, few: bool) -> list[tuple[np.ndarray, np.ndarray]]:
        if few:
            kind = selection.StratifiedShuffleSplit if self.is_class else selection.ShuffleSplit
            size = max(40, 4 * len(set(self.y)) * self.is_class)
            return list(kind(5, train_size=size, random_state=0).split(self.x, self.y))
        kind = selection.StratifiedKFold if self.is_class else selection.KFold
        return list(kind(5, shuffle=True, random_state=0).split(self.x, self.y))

    def scores(self, method: Any, few: bool) -> np.ndarray:
        """The score, and then its values when the test samples are resampled."""
        counts = np.random.default_rng(0).poisson(1.0, (RESAMPLES + 1, len(self.y)))
        counts[0] = 1
        splits = self.splits(few)
        tests = [test for _, test in splits]
        predictions = [method.fit(self.x[a], self.y[a]).predict(self.x[b]) for a, b in splits]
        if not few:
            tests, predictions = [np.concatenate(tests)], [np.concatenate(predictions)]
        pairs = zip(tests, predictions, strict=True)
        return np.mean([self._score(self.y[t], p, counts[:, t]) for t, p in pairs], 0)

    def _score(self, y: np.ndarray, predictions: np.ndarray, counts: np.ndarray) -> np.ndarray:
        shares = counts / counts.sum(1, keepdims=True)
        if self.is_class:
            return shares @ (y == predictions)
        variance = shares @ y**2 - (shares @ y) ** 2
        return np.maximum(1 - shares @ (y - predictions) ** 2 / variance, 0)


def standardised(method: Any) -> Any:
    return make_pipeline(StandardScaler(), method)


def twelve_sets(folder: Path) -> dict[str, Task]:
    files = {path.stem: path for path in sorted((folder / "tensors").glob("*.npz"))}
    files["EEG"] = folder / "eeg" / "eeg_114x64x64.npz"
    tasks = {name: Task(np.load(path)["x"], np.load(path)["y"]) for name, path in files.items()}
    digits = load_digits()
    images = {"digits": digits.images, "binary digits": digits.images > 7}
    return tasks | {name: Task(x, digits.target) for name, x in images.items()}


def against_peers(task: Task, few: bool) -> dict[str, np.ndarray]:
    return {
        "GMLM": task.scores(task.gmlm(), few),
        # The better of two, picked afterwards, which flatters this peer.
        "linear": max((task.scores(m, few) for m in task.linear()), key=lambda scores: scores[0]),
        "SVM": task.scores(task.svm(), few),
    }


def ablation(task: Task, few: bool) -> dict[str, np.ndarray]:
    common = {"subclasses": 1, "class_covariance": "common"}
    methods = {
        "the paper's model": task.paper(),
        "learned core": task.gmlm(**common, kronecker_weight=1),
        "+ covariance": task.gmlm(**common),
        "+ by class": task.gmlm(subclasses=1),
        "+ subclasses": task.gmlm(),
    }
    return {name: task.scores(method, few) for name, method in methods.items()}


def with_gaps(task: Task, few: bool) -> dict[str, np.ndarray]:
    gaps = np.random.default_rng(0).random(task.x.shape) < 0.1
    gappy = Task(np.where(gaps, np.nan, task.x).reshape(-1, *task.shape), task.y)
    return {
        "GMLM with gaps": gappy.scores(task.gmlm(), few),
        "GMLM without": task.scores(task.gmlm(), few),
        "means and ridge": gappy.scores(make_pipeline(SimpleImputer(), task.linear()[0]), few),
    }


def print_scores(rows: dict[str, dict[str, np.ndarray]], with_leads: bool) -> None:
    """A lead is ours less the peer's, with the standard error of that paired difference."""
    methods = list(next(iter(rows.values())))
    rows["mean"] = {name: np.mean([row[name] for row in rows.values()], 0) for name in methods}
    table = pd.DataFrame(
        {name: {s: f"{row[name][0]:.3f}" for s, row in rows.items()} for name in methods}
    )
    for peer in methods[1:] if with_leads else ():
        leads = (row[methods[0]] - row[peer] for row in rows.values())
        table[f"lead over {peer}"] = [f"{lead[0]:+.3f} ± {lead[1:].std():.3f}" for lead in leads]
    print(table.to_string())


def print_speed(tasks: dict[str, Task]) -> None:
    def fitting(method: Any, task: Task) -> Callable[[], object]:
        return lambda: method.fit(task.x, task.y)

    times = {
        name: best_times({"GMLM": fitting(t.gmlm(), t), "SVM": fitting(t.svm(True), t)}, repeats=2)
        for name, t in tasks.items()
    }
    table = pd.DataFrame(times).T
    table.loc["sum"] = table.sum()
    print(f"Seconds on one thread of {processor()}")
    print(table.assign(ratio=table["SVM"] / table["GMLM"]).round(2).to_string())

    rng, growth = np.random.default_rng(0), {}
    for count in (5_000, 50_000):
        y = np.arange(count) % 5
        task = Task(rng.normal(size=(count, 8, 8)) + 0.3 * rng.normal(size=(5, 8, 8))[y], y)
        growth[f"{count:,}"] = fitting(task.gmlm(), task)
    small, large = best_times(growth, repeats=2).values()
    exponent = math.log10(large / small)
    print(
        f"From {' to '.join(growth)} samples: {large / small:.1f} times as long, n^{exponent:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", help="the names of the sets to run; by default all")
    for flag in ("--few", "--ablation", "--missing", "--speed"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()
    tasks = twelve_sets(options.data)
    tasks = {name: tasks[name] for name in options.sets or tasks}
    torch.set_num_threads(1)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if options.speed:
            print_speed(tasks)
        else:
            compare = (
                ablation if options.ablation else with_gaps if options.missing else against_peers
            )
            rows = {name: compare(task, options.few) for name, task in tasks.items()}
            print_scores(rows, with_leads=not options.ablation)


if __name__ == "__main__":
    main()
