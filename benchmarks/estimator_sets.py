"""The data sets of the estimators' benchmark, their splits, and our estimator for each."""

import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import model_selection as selection
from sklearn.datasets import load_digits

from torch_gmlm import tables
from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor
from torch_gmlm.estimator.inputs import padded

TWELVE, SIX = "twelve", "six"
# The sets inside aeon, without its variants of them and the toys of its own tests.
AEON_SETS = ["ACSF1", "ArrowHead", "BasicMotions", "CardanoSentiment", "Covid3Month", "GunPoint"]
AEON_SETS += ["ItalyPowerDemand", "JapaneseVowels", "OSULeaf", "PickupGestureWiimoteZ"]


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
    """The eighteen sets if the folder is laid out for them, and otherwise its own files."""
    if not (folder / "tensors").is_dir():
        return _read_folder(folder)
    return [
        *_read_folder(folder / "tensors", TWELVE),
        _read_file("EEG", folder / "eeg" / "eeg_114x64x64.npz", TWELVE),
        *_digits(TWELVE),
        *_read_folder(folder / "more_tensors", SIX),
    ]


def shipped_sets() -> list[Task]:
    """The sets that come inside scikit-learn, and inside tensorly and aeon if they are there."""
    tasks = _digits()
    if find_spec("tensorly"):
        from tensorly.datasets import load_covid19_serology

        serology = load_covid19_serology()
        tasks.append(Task("covid_serology", serology.tensor, serology.ticks[0].astype(str)))
    if (aeon := find_spec("aeon")) and aeon.origin:
        for name in AEON_SETS:
            folder = Path(aeon.origin).parent / "datasets/data" / name
            tasks.append(_read_series(name, [folder / f"{name}_{s}.ts" for s in ("TEST", "TRAIN")]))
    for package in ("tensorly", "aeon"):
        if not find_spec(package):
            print(f"{package} is not installed, so its sets are left out", file=sys.stderr)
    return tasks


def within(tasks: list[Task], group: str) -> list[Task]:
    """The sets of that group. A user's own sets have no group, and take part in everything."""
    return [task for task in tasks if task.group in (group, None)]


def _digits(group: str | None = None) -> list[Task]:
    digits = load_digits()
    return [
        Task("digits", digits.images, digits.target, group),
        Task("binary digits", digits.images > 7, digits.target, group),
    ]


def _read_folder(folder: Path, group: str | None = None) -> list[Task]:
    tasks = [_read_file(path.stem, path, group) for path in sorted(folder.glob("*.npz"))]
    parts: dict[str, list[Path]] = {}
    for path in sorted(folder.rglob("*.ts")):
        name = path.relative_to(folder).with_suffix("").as_posix()
        parts.setdefault(re.sub("_(TRAIN|TEST)$", "", name), []).append(path)
    return tasks + [_read_series(name, paths) for name, paths in parts.items()]


def _read_series(name: str, paths: list[Path]) -> Task:
    """The files' samples together. NaN makes the shorter series as long as the longest."""
    parts = [tables.read_tensor(path) for path in paths]
    if any(part.y is None for part in parts):
        raise SystemExit(f"{name} has a .ts file without a response")
    x = np.asarray(padded([sample for part in parts for sample in part.x])[0], float)
    y = np.concatenate([np.asarray(part.y) for part in parts])
    return Task(name, x, y.astype(float if parts[0].response_kind == "continuous" else str))


def _read_file(name: str, path: Path, group: str | None) -> Task:
    with np.load(path) as arrays:
        if not {"x", "y"} <= set(arrays):
            raise SystemExit(f"{path} must hold the arrays x and y, but holds {list(arrays)}")
        return Task(name, arrays["x"], arrays["y"], group)
