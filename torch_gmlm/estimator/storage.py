"""A fitted estimator as a file of tensors and plain data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from torch_gmlm._support.archive import read_archive, write_archive
from torch_gmlm._support.errors import InputError
from torch_gmlm.prediction.stack import predictor_from_data
from torch_gmlm.statistics import Statistic
from torch_gmlm.statistics import base as statistic_files
from torch_gmlm.tables import Layout


def save(estimator: Any, path: Path) -> None:
    parameters = estimator.get_params()
    fitted = {
        name: _plain(name, value)
        for name, value in vars(estimator).items()
        if (name.endswith("_") or name == "_columns") and name not in ("predictor_", "layout_")
    }
    for name in ("cv", "random_state"):  # only `fit` reads them
        if not isinstance(parameters[name], int | np.integer):
            parameters[name] = None
    content = {
        "estimator": _kind(type(estimator)),
        "parameters": _plain("an argument", parameters),
        "fitted": fitted,
        "predictor": estimator.predictor_.to_data(),
        "layout": estimator.layout_ and estimator.layout_.to_data(),
    }
    write_archive(path, content)


def load(path: Path, kinds: Sequence[type]) -> Any:
    content, by_name = read_archive(path), {_kind(kind): kind for kind in kinds}
    if content.get("estimator") not in by_name:
        found = f"a {content['estimator']}" if "estimator" in content else "no estimator"
        raise InputError(f"{path} holds {found}, where a {' or '.join(by_name)} is expected")
    estimator = by_name[content["estimator"]](**_restored(content["parameters"]))
    vars(estimator).update(_restored(content["fitted"]))
    estimator.predictor_ = predictor_from_data(content["predictor"])
    estimator.layout_ = content["layout"] and Layout.from_data(content["layout"])
    return estimator


def _kind(cls: type) -> str:
    """A user's subclass goes by the name of the class of ours that it extends."""
    return next(base.__name__ for base in cls.__mro__ if base.__module__.startswith("torch_gmlm."))


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, Statistic):
        return statistic_files.to_data(value)
    if isinstance(value, np.ndarray):
        array = value.astype(np.int64) if value.dtype.kind in "mM" else value
        return {"dtype": value.dtype.str, "entries": _plain(name, array.tolist())}
    if isinstance(value, dict):
        return {_plain(name, key): _plain(name, entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        entries = [_plain(name, entry) for entry in value]
        return entries if isinstance(value, list) else tuple(entries)
    value = value.item() if isinstance(value, np.generic) else value
    if value is not None and type(value) not in (bool, int, float, str, bytes):
        raise InputError(
            f"{name} holds a {type(value).__name__}, which a file without code cannot hold; "
            "use strings or numbers"
        )
    return value


def _restored(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_restored, value))
    if not isinstance(value, dict):
        return value
    if value.keys() == {"statistic", "arguments", "state"}:
        return statistic_files.from_data(value)
    if value.keys() == {"dtype", "entries"}:
        return np.fromiter(value["entries"], value["dtype"], len(value["entries"]))
    return {key: _restored(entry) for key, entry in value.items()}
