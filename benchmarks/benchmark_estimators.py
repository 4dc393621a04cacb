"""Compare GMLMClassifier and GMLMRegressor with their peers on the data sets in a folder.

    python benchmarks/benchmark_estimators.py DATA               scores from five folds
    python benchmarks/benchmark_estimators.py DATA --few         with about 40 training samples
    python benchmarks/benchmark_estimators.py DATA --ablation    what each extension adds
    python benchmarks/benchmark_estimators.py DATA --missing     a tenth of the entries removed
    python benchmarks/benchmark_estimators.py DATA --components  a linear model on `transform`
    python benchmarks/benchmark_estimators.py DATA --speed       beside MiniRocket and a tuned SVM
    python benchmarks/benchmark_estimators.py --scaling          time and memory as signals grow

DATA is a folder of .npz or .ts files. An .npz holds the arrays x and y, where floats in y are a
response and all else classes. The .ts files may lie in subfolders, and NAME_TRAIN.ts and
NAME_TEST.ts are pooled into one set. Without DATA, the sets are those that come inside
scikit-learn, tensorly and aeon.

For the tables of docs/results.md, DATA holds tensors/*.npz and eeg/eeg_114x64x64.npz, which make
"the twelve" with scikit-learn's digits, and more_tensors/*.npz, "the six". That page lists their
sources. MiniRocket and the tangent space need the `benchmark` extra, and --scaling needs Linux.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import torch
from estimator_peers import PEERS, ridge
from estimator_scores import Judge, Row, print_scores
from estimator_sets import SIX, Task, read_sets, shipped_sets, within
from estimator_speed import print_scaling, print_speed
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from torch_gmlm.estimator import GMLMReducer

METHODS = ["GMLM", *PEERS]


def print_comparison(tasks: list[Task], judge: Judge, methods: list[str]) -> None:
    rows: dict[Task, Row] = {task: {} for task in tasks}
    kept = {}
    for task, row in rows.items():
        for name in methods:
            if name in PEERS:
                forms = [judge.peer_scores(task, make) for make in PEERS[name]]
                ran = [scores for scores in forms if scores is not None]
                row[name] = max(ran, key=lambda scores: scores[0]) if ran else None
            else:
                row[name], kept[task.name] = judge.scores_and_statistics(task)
    print_scores(rows)
    if kept:
        print("\nThe statistics that GMLM kept, with their mean weights")
        for name, statistics in kept.items():
            print(f"{name:<{max(map(len, kept))}}  {statistics}")


def ablation(task: Task, judge: Judge) -> Row:
    basis = "classes" if task.is_class else "continuous"
    reducer = GMLMReducer(family="normal", basis=basis, shape=task.shape)
    head = LinearDiscriminantAnalysis() if task.is_class else LinearRegression()
    common = {"statistics": "raw", "subclasses": 1, "class_covariance": "common"}
    methods = {
        "the paper's model": make_pipeline(reducer, head),
        "learned core": task.gmlm(**common, kronecker_weight=1),
        "+ covariance": task.gmlm(**common),
        "+ by class": task.gmlm(statistics="raw", subclasses=1),
        "+ subclasses": task.gmlm(statistics="raw"),
        "+ statistics": task.gmlm(),
    }
    return {name: judge.scores(task, method) for name, method in methods.items()}


def with_gaps(task: Task, judge: Judge) -> Row:
    gaps = np.random.default_rng(0).random(task.x.shape) < 0.1
    gappy = Task(task.name, np.where(gaps, np.nan, task.x).reshape(-1, *task.shape), task.y)
    return {
        "GMLM with gaps": judge.scores(gappy, task.gmlm()),
        "GMLM without": judge.scores(task, task.gmlm()),
        "means and ridge": judge.peer_scores(gappy, ridge),
    }


def components(task: Task, judge: Judge) -> Row:
    head = LogisticRegression(max_iter=1000) if task.is_class else LinearRegression()
    return {
        "GMLM": judge.scores(task, task.gmlm()),
        "its components": judge.scores(task, make_pipeline(task.gmlm(), StandardScaler(), head)),
    }


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--sets", nargs="+", help="names of sets, or twelve or six; by default all")
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=METHODS, help="the main table's columns"
    )
    parser.add_argument(
        "--cache", type=Path, help="a folder for the peers' predictions; empty it if a peer changes"
    )
    parser.add_argument("--few", action="store_true")
    tables = parser.add_mutually_exclusive_group()
    for flag in ("--ablation", "--missing", "--components", "--speed", "--scaling"):
        tables.add_argument(flag, action="store_true")
    return parser


def chosen_sets(options: argparse.Namespace) -> list[Task]:
    tasks = read_sets(options.data) if options.data else shipped_sets()
    if not tasks:
        raise SystemExit("DATA must be a folder of .npz or .ts files; see --help")
    if not options.sets:
        return within(tasks, SIX) if options.components else tasks
    known = {name for task in tasks for name in (task.name, task.group) if name}
    if unknown := set(options.sets) - known:
        raise SystemExit(f"There is no set {min(unknown)!r}; choose from {sorted(known)}")
    return [task for task in tasks if {task.name, task.group} & set(options.sets)]


def main() -> None:
    options = make_parser().parse_args()
    if options.scaling:
        print_scaling()
        return
    tasks, judge = chosen_sets(options), Judge(options.few, options.cache)
    torch.set_num_threads(1)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if options.speed:
            print_speed(tasks)
        elif options.ablation:
            print_scores({task: ablation(task, judge) for task in tasks}, with_leads=False)
        elif options.missing or options.components:
            compare = with_gaps if options.missing else components
            print_scores({task: compare(task, judge) for task in tasks})
        else:
            print_comparison(tasks, judge, options.methods)


if __name__ == "__main__":
    main()
