"""Runs a study's tasks on all cores, with a journal from which an interrupted run goes on."""

import json
import signal
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from torch_gmlm._support.cores import available_cores
from torch_gmlm._support.errors import ConvergenceWarning
from torch_gmlm._support.files import exclusive, read_json_lines, write_atomically, write_json_lines
from torch_gmlm._support.progress import progress_bar

Task = tuple[Any, ...]
Row = dict[str, Any]

OURS = {"GMLM": "auto", "GMLM (paper)": "paper"}
"""The package's two estimators, by the `method` of `fit`."""


def run_tasks(
    function: Callable[..., Any], tasks: Sequence[Task], journal: Path, workers: int | None
) -> list[Any]:
    """`function(*task)` for each task, in order. Tasks and results must be plain data."""
    with exclusive(journal.parent):
        entries = read_json_lines(journal)
        write_json_lines(journal, entries)
        results = {json.dumps(entry["task"]): entry["result"] for entry in entries}
        left = [task for task in tasks if json.dumps(task) not in results]
        # Ctrl-C is for the parent, which then stops the workers.
        deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        workers = workers or available_cores()
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1, **deaf)
        done = pool(delayed(_call)(function, task) for task in left)
        counts: dict[str, Any] = {"total": len(tasks), "initial": len(tasks) - len(left)}
        bar = progress_bar("tasks", iterable=done, delay=0, leave=True, smoothing=0, **counts)
        with journal.open("a") as file:
            for task, result in bar:
                results[json.dumps(task)] = result
                print(json.dumps({"task": task, "result": result}), file=file, flush=True)
    return [results[json.dumps(task)] for task in tasks]


def _call(function: Callable[..., Any], task: Task) -> tuple[Task, Any]:
    """On one thread, so that the result does not depend on the number of workers."""
    torch.set_num_threads(1)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # results record it instead
        return task, function(*task)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    write_atomically(path, pd.DataFrame(rows).to_csv(index=False, lineterminator="\n"))


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
