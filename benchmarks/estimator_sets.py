"""The data sets of the estimators' benchmark, their splits, and our estimator for each."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn import model_selection as selection
from sklearn.datasets import load_digits

from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor

TWELVE, SIX = "twelve", "six"


class Task:
    """One data set, with its samples flattened. Floats in y are a response, all else classes."""

    def __init__(self, name: str, x: np.ndarray, y: np.ndarray, group: str | None = None) -> None:
        self.name, self.group = name, group
        self.x, self.y, self.shape = x.reshape(len(x), -1).astype(float), y, x.shape[1:]
        self.is_class = y.dtype.kind != "f"

    def gmlm(self, **settings: Any) -> Any:
        if self.is_class:
            return GMLMClassifier(shape=self.shape, progress=False, **settings)
        if settings.pop("subclasses", None):
            settings["basis"] = "linear" if "class_covariance" in settings else "auto"
        return GMLMRegressor(shape=self.shape, progress=False, **settings)

    def splits(self, few: bool) -> list[tuple[np.ndarray, np.ndarray]]:
        if few:
            kind = selection.StratifiedShuffleSplit if self.is_class else selection.ShuffleSplit
            size = max(40, 4 * len(set(self.y)) * self.is_class)
            return list(kind(5, train_size=size, random_state=0).split(self.x, self.y))
        kind = selection.StratifiedKFold if self.is_class else selection.KFold
        return list(kind(5, shuffle=True, random_state=0).split(self.x, self.y))


def read_sets(folder: Path) -> list[Task]:
    """The eighteen sets if the folder is laid out for them, and otherwise its own .npz files."""
    if not (folder / "tensors").is_dir():
        return _read_folder(folder)
    digits = load_digits()
    return [
        *_read_folder(folder / "tensors", TWELVE),
        _read_file("EEG", folder / "eeg" / "eeg_114x64x64.npz", TWELVE),
        Task("digits", digits.images, digits.target, TWELVE),
        Task("binary digits", digits.images > 7, digits.target, TWELVE),
        *_read_folder(folder / "more_tensors", SIX),
    ]


def within(tasks: list[Task], group: str) -> list[Task]:
    """The sets of that group. A user's own sets have no group, and take part in everything."""
    return [task for task in tasks if task.group in (group, None)]


def _read_folder(folder: Path, group: str | None = None) -> list[Task]:
    return [_read_file(path.stem, path, group) for path in sorted(folder.glob("*.npz"))]


def _read_file(name: str, path: Path, group: str | None) -> Task:
    with np.load(path) as arrays:
        if not {"x", "y"} <= set(arrays):
            raise SystemExit(f"{path} must hold the arrays x and y, but holds {list(arrays)}")
        return Task(name, arrays["x"], arrays["y"], group)
