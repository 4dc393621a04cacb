"""The estimators' time beside their peers', and how their time and memory grow with the data."""

import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from estimator_peers import minirocket, tuned_svm
from estimator_sets import SIX, TWELVE, Task, within
from threadpoolctl import threadpool_limits
from timing import best_times, processor

from torch_gmlm.estimator import GMLMClassifier

CHANNELS = 8
# Samples and length: a base, and then ten times each.
SIZES = [(1_000, 256), (10_000, 256), (1_000, 2_560)]


def print_speed(tasks: list[Task]) -> None:
    print(f"Seconds of CPU time on one thread of {processor()}")
    if signals := within(tasks, SIX):
        print("\nFit and prediction on one fold")
        table = _times(signals, _one_fold, {"GMLM": Task.gmlm, "MiniRocket": minirocket})
        table["times as long"] = table["GMLM"] / table["MiniRocket"]
        print(table.round(2).to_string())
    if others := within(tasks, TWELVE):
        print("\nA fit to all samples")
        table = _times(others, _whole_fit, {"GMLM": Task.gmlm, "SVM": tuned_svm})
        table["times as fast"] = table["SVM"] / table["GMLM"]
        print(table.round(2).to_string())


def _times(
    tasks: list[Task], job: Callable[[Task, Any], None], methods: dict[str, Callable[[Task], Any]]
) -> pd.DataFrame:
    """The shorter of two runs, which leaves out any compilation in the first."""
    times = {}
    for task in tasks:
        runs = {name: partial(job, task, make(task)) for name, make in methods.items()}
        times[task.name] = best_times(runs, repeats=2, clock=time.process_time)
    table = pd.DataFrame(times).T
    table.loc["sum"] = table.sum()
    return table


def _one_fold(task: Task, method: Any) -> None:
    torch.set_num_threads(1)  # MiniRocket resets OpenMP's count, which torch shares
    train, test = task.splits(few=False)[0]
    method.fit(task.x[train], task.y[train]).predict(task.x[test])


def _whole_fit(task: Task, method: Any) -> None:
    torch.set_num_threads(1)
    method.fit(task.x, task.y)


def signals(count: int, length: int, dtype: str) -> tuple[np.ndarray, np.ndarray]:
    """Noise in three classes, each with its own rhythm and its own mixing of the channels."""
    rng = np.random.default_rng(0)
    mixings = np.eye(CHANNELS) + 0.02 * rng.normal(size=(3, CHANNELS, CHANNELS))
    x, y = np.empty((count, CHANNELS, length), dtype), np.arange(count) % 3
    for sample, label in zip(x, y, strict=True):  # one at a time, so as not to raise the peak
        phases = rng.uniform(0, 2 * np.pi, (CHANNELS, 1))
        rhythm = 0.15 * np.sin((0.4 + 0.3 * label) * np.arange(length) + phases)
        sample[:] = mixings[label] @ (rng.normal(size=sample.shape) + rhythm)
    return x, y


def print_scaling() -> None:
    print(f"A fit to signals of {CHANNELS} channels, on one thread of {processor()}")
    print("The ratio is to the first time of that type. Memory is in MB. The peak is the whole")
    print("process's, and includes the imports. The limit is ten times the data plus 500 MB.")
    rows = []
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        for dtype in ("float32", "float64"):
            runs = [pool.submit(_measure_fit, *size, dtype).result() for size in SIZES]
            rows += [run | {"ratio": run["seconds"] / runs[0]["seconds"]} for run in runs]
    print(pd.DataFrame(rows).round(1).to_string(index=False))


def _measure_fit(count: int, length: int, dtype: str) -> dict[str, Any]:
    torch.set_num_threads(1)
    with threadpool_limits(1):
        GMLMClassifier(progress=False).fit(*signals(60, 64, dtype))  # imports and compilation
        imports = _peak_memory()
        x, y = signals(count, length, dtype)
        start = time.process_time()
        GMLMClassifier(progress=False).fit(x, y)
        seconds = time.process_time() - start
    data = x.nbytes / 1e6
    memory = {"data": data, "imports": imports, "peak": _peak_memory(), "limit": 10 * data + 500}
    return {"type": dtype, "samples": count, "length": length, **memory, "seconds": seconds}


def _peak_memory() -> float:
    """In MB. Unlike getrusage's peak, Linux's VmHWM is not inherited from the parent."""
    kilobytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return int(kilobytes) * 1024 / 1e6
