"""Held-out scores, their standard errors, and the table that shows them."""

import hashlib
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from estimator_sets import SIX, TWELVE, Task

RESAMPLES = 1000

# A method's score and then its values when the test samples are resampled, or None if it failed.
Scores = np.ndarray | None
Row = dict[str, Scores]


@dataclass
class Judge:
    """Scores methods on the five folds, or on five draws of few samples."""

    few: bool = False
    cache: Path | None = None

    def scores(self, task: Task, method: Any) -> np.ndarray:
        return self._scores(task, self._predict(task, method))

    def scores_and_statistics(self, task: Task) -> tuple[np.ndarray, str]:
        """Our estimator's scores, and the statistics that it kept with their mean weights."""
        weights: Counter[str] = Counter()
        predictions, splits = [], task.splits(self.few)
        for train, test in splits:
            method = task.gmlm().fit(task.x[train], task.y[train])
            predictions.append(method.predict(task.x[test]))
            weights.update(getattr(method, "statistics_", {}))
        kept = (f"{name} {weight / len(splits):.2f}" for name, weight in weights.most_common())
        return self._scores(task, np.concatenate(predictions)), ", ".join(kept)

    def peer_scores(self, task: Task, make: Callable[[Task], Any]) -> Scores:
        """As `scores`, but through the cache, and None if the peer cannot run on this set."""
        digest = hashlib.sha256(repr(task.shape).encode() + task.x.tobytes() + task.y.tobytes())
        split = "few" if self.few else "folds"
        name = f"{task.name}-{make.__name__}-{split}-{digest.hexdigest()[:12]}.npy"
        if self.cache and (self.cache / name).exists():
            return self._scores(task, np.load(self.cache / name))
        try:
            predictions = self._predict(task, make(task))
        except (ValueError, ImportError) as error:
            print(f"{make.__name__} cannot run on {task.name}: {error}", file=sys.stderr)
            return None
        if self.cache:
            self.cache.mkdir(parents=True, exist_ok=True)
            np.save(self.cache / name, predictions)
        return self._scores(task, predictions)

    def _predict(self, task: Task, method: Any) -> np.ndarray:
        x, y, splits = task.x, task.y, task.splits(self.few)
        return np.concatenate([method.fit(x[a], y[a]).predict(x[b]) for a, b in splits])

    def _scores(self, task: Task, predictions: np.ndarray) -> np.ndarray:
        """The folds are pooled into one score, while each draw of few samples has its own."""
        counts = np.random.default_rng(0).poisson(1.0, (RESAMPLES + 1, len(task.y)))
        counts[0] = 1
        tests = [test for _, test in task.splits(self.few)]
        if not self.few:
            tests = [np.concatenate(tests)]
        pairs = zip(tests, np.split(predictions, len(tests)), strict=True)
        return np.mean([_score(task.is_class, task.y[t], p, counts[:, t]) for t, p in pairs], 0)


def _score(is_class: bool, y: np.ndarray, guesses: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Accuracy, or R² floored at 0, for each row of counts of the samples."""
    shares = counts / counts.sum(1, keepdims=True)
    if is_class:
        return shares @ (y == guesses)
    variance = shares @ y**2 - (shares @ y) ** 2
    return np.maximum(1 - shares @ (y - guesses) ** 2 / variance, 0)


def mean_score(rows: list[Row], method: str) -> str:
    """Blank unless the method ran on every set, since a mean of other sets would mislead."""
    values = [scores[0] for row in rows if (scores := row[method]) is not None]
    return f"{np.mean(values):.3f}" if len(values) == len(rows) else ""


def mean_lead(rows: list[Row], first: str, second: str) -> str:
    """The mean difference and its standard error, over the sets that both methods ran on.

    One set's error comes from resampling its test samples in pairs. That of several comes from
    the spread of their leads, which holds both this noise and the variation between sets.
    """
    pairs = ((row[first], row[second]) for row in rows)
    leads = np.array([a - b for a, b in pairs if a is not None and b is not None])
    count = len(leads)
    if not count:
        return ""
    error = np.nanstd(leads[0, 1:]) if count == 1 else leads[:, 0].std(ddof=1) / count**0.5
    return f"{leads[:, 0].mean():+.3f} ± {error:.3f}" + f" (on {count})" * (count < len(rows))


def print_scores(rows: dict[Task, Row], with_leads: bool = True) -> None:
    """Print each set's scores and their means, and then the first method's leads."""
    lines = {task.name: [row] for task, row in rows.items()}
    for group in (TWELVE, SIX):
        members = [row for task, row in rows.items() if task.group == group]
        if 0 < len(members) < len(rows):
            lines[f"mean, {len(members)} of the {group}"] = members
    lines[f"mean of all {len(rows)}"] = list(rows.values())
    first, *others = methods = list(next(iter(rows.values())))
    scores = [{name: mean_score(line, name) for name in methods} for line in lines.values()]
    print(pd.DataFrame(scores, index=list(lines)).to_string())
    if with_leads and others:
        leads = [{name: mean_lead(line, first, name) for name in others} for line in lines.values()]
        print(f"\nThe lead of {first}, with its standard error, over")
        print(pd.DataFrame(leads, index=list(lines)).to_string())
