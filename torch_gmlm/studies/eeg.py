"""The paper's EEG study: leave-one-out AUC of a logistic regression on each method's reduction."""

import functools
import hashlib
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import write_atomically
from torch_gmlm.fitting import fit
from torch_gmlm.model import GMLM
from torch_gmlm.studies.eeg_data import Eeg
from torch_gmlm.studies.rivals import RIVALS, Problem
from torch_gmlm.studies.rivals.base import mode_axes, transform
from torch_gmlm.studies.runner import OURS, Row, markdown_table, run_tasks

SCREENS = ((3, 4), (15, 15), (20, 30), None)
METHODS = (
    *OURS,
    "TSIR",
    "LSIR",
    "K-PIR (ls)",
    "K-PIR (whitened)",
    "FastPOI-C",
    "FastPOI-C (tuned)",
    "(2D)²PCA",
)

# Raise this when a method changes, so that a resumed study does not reuse its old results.
_REVISION = 2

Screen = tuple[int, int] | None


def prescreened(x: np.ndarray, screen: Screen) -> np.ndarray:
    """By (2D)²PCA. As the paper does, it runs once on all subjects; it does not see y."""
    if screen is None:
        return x
    return transform(x, mode_axes(x - x.mean(0), screen))


def fitted_gmlm(x: np.ndarray, y: np.ndarray, method: str = "auto") -> GMLM:
    model = GMLM(x.shape[1:], (1, 1)).double()
    fit(model, x, y, method)
    return model.requires_grad_(False)


@functools.lru_cache(maxsize=len(SCREENS))
def _subjects(file: str, screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    with np.load(file) as data:
        return np.ascontiguousarray(prescreened(data["x"], screen)), data["y"]


def held_out_log_odds(file: str, method: str, screen: Screen, subject: int) -> float:
    """Everything that uses y, shrinkage and penalties included, is chosen without the subject."""
    x, y = _subjects(file, screen)
    rest = np.arange(len(y)) != subject
    if method in OURS:
        direction = fitted_gmlm(x[rest], y[rest], OURS[method]).reduction_matrix().numpy()
    else:
        direction = RIVALS[method](Problem(x[rest], y[rest], y[rest, None].astype(float), (1, 1)))
    reduced = x.reshape(len(x), -1) @ direction
    reduced = (reduced - reduced[rest].mean()) / (reduced[rest].std() or 1)
    # Next to no penalty: it only keeps the slope finite when the classes are separated.
    classifier = LogisticRegression(C=1e4).fit(reduced[rest], y[rest])
    return float(classifier.decision_function(reduced[[subject]])[0])


def auc_with_error(scores: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The AUC and its standard deviation, by DeLong's formula."""
    wins = (1 + np.sign(scores[y == 1, None] - scores[y == 0])) / 2
    variance = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    return float(wins.mean()), float(np.sqrt(variance))


def cross_validate(
    data: Eeg, out: Path, methods: Sequence[str], screens: Sequence[Screen], workers: int | None
) -> list[Row]:
    """A row for each method and pre-screening size, with every subject's held-out log-odds."""
    if np.bincount(data.y, minlength=2).min() < 4:
        raise InputError(
            f"the study needs at least 4 subjects of each class, and there are {data.y.sum()} "
            f"alcoholic and {(1 - data.y).sum()} control subjects"
        )
    # Workers read the subjects from a file, whose name ties the journal's entries to these data.
    content = io.BytesIO()
    np.savez(content, x=data.x, y=data.y)
    digest = hashlib.sha256(data.x.tobytes() + data.y.tobytes()).hexdigest()[:12]
    out.mkdir(parents=True, exist_ok=True)
    write_atomically(file := out / f"eeg-{_REVISION}-{digest}.npz", content.getvalue())

    fitting = [s for s in screens if s is None or all(np.less_equal(s, data.x.shape[1:]))]
    grid = [(method, screen) for method in methods for screen in fitting]
    tasks = [(str(file), *cell, subject) for cell in grid for subject in range(len(data.y))]
    results = run_tasks(held_out_log_odds, tasks, out / "eeg.journal", workers)
    rows = []
    for (method, screen), scores in zip(grid, np.reshape(results, (-1, len(data.y))), strict=True):
        auc, deviation = auc_with_error(scores, data.y)
        size = "{} × {}".format(*(screen or data.x.shape[1:]))
        rows.append({"method": method, "size": size, "auc": auc, "sd": deviation, "scores": scores})
    return rows


def auc_table(rows: Sequence[Row]) -> str:
    methods, sizes = (list(dict.fromkeys(row[key] for row in rows)) for key in ("method", "size"))
    shown = {(row["method"], row["size"]): f"{row['auc']:.3f} ({row['sd']:.3f})" for row in rows}
    return markdown_table(["method", *sizes], [[m, *(shown[m, s] for s in sizes)] for m in methods])
