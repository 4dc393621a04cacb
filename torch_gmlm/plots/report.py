"""The report of an estimator on a table: one HTML file."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.base import is_classifier

from torch_gmlm._support.page import write_page
from torch_gmlm._support.pictures import chart
from torch_gmlm.estimator.evaluation import Evaluation
from torch_gmlm.estimator.importance import runs_of_levels
from torch_gmlm.estimator.summary import chosen_settings
from torch_gmlm.plots import drawing, parameters, results
from torch_gmlm.plots.view import View
from torch_gmlm.tables import LabelledTensor

_LEVELS_LISTED, _SAMPLES_NAMED = 6, 10


def write_report(
    path: Path, name: str, fitted: Any, data: LabelledTensor, evaluation: Evaluation
) -> None:
    """`name` is that of the data's file."""
    response, is_class = data.response or "y", is_classifier(fitted)
    compare = results.confusion if is_class else results.against_truth
    gaps = np.isnan(data.x).reshape(len(data), -1)
    left_out = np.asarray(data.samples)[pd.isna(data.y) | gaps.all(1)]
    values = {
        "name": name,
        "data": data,
        "response": response,
        "evaluation": evaluation,
        "folds": len(evaluation.importances[0]),
        "scores": evaluation.scores.to_dict("index"),
        "classes": pd.Series(evaluation.y).value_counts().to_dict() if is_class else None,
        "predictions": _drawn(compare, evaluation.y, evaluation.predictions, response),
        "components": _drawn(results.components, fitted, data),
        "modes": [
            _mode(fitted, data, k, evaluation.importances[k]) for k in range(len(data.modes))
        ],
        "slope": len(View(fitted).slopes()) and _drawn(parameters.slope, fitted),
        "missing": {"cells": int(gaps.sum()), "share": gaps.mean(), "samples": gaps.any(1).sum()},
        "left_out": {"count": len(left_out), "names": left_out[:_SAMPLES_NAMED].tolist()},
        "candidates": len(fitted.cv_results_["score"]),
        "chosen": chosen_settings(pd.DataFrame(fitted.cv_results_), evaluation.measure),
        "settings": _drawn(results.settings, fitted),
    }
    # The page's own text has the names that the pictures' font lacks.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        write_page(path, __package__, values)


def _drawn(draw: Callable[..., object], *arguments: Any) -> Figure:
    figure, axes = chart()
    draw(*arguments, ax=axes)
    return figure


def _mode(fitted: Any, data: LabelledTensor, mode: int, rises: np.ndarray) -> dict[str, Any]:
    levels, view = data.levels[mode], View(fitted)
    runs = runs_of_levels(len(levels))
    names = [levels[r[0]] if len(r) == 1 else f"{levels[r[0]]} to {levels[r[-1]]}" for r in runs]
    ranks = (-rises).argsort(1).argsort(1) + 1
    missing = np.isnan(np.moveaxis(data.x, mode + 1, 0)).reshape(len(levels), -1).mean(1)
    return {
        "name": data.modes[mode],
        "levels": levels,
        "most_missing": (levels[missing.argmax()], missing.max()),
        "leading": [
            {"name": names[k], "rises": rises[:, k], "ranks": ranks[:, k]}
            for k in (-rises.mean(0)).argsort()[:_LEVELS_LISTED]
        ],
        "importance": _drawn(_importance, names, data.modes[mode], rises),
        "loadings": len(view.slopes()) and _drawn(parameters.loadings, fitted, mode),
        "correlations": view.shape == view.model.shape
        and _drawn(parameters.correlations, fitted, mode),
    }


def _importance(names: Sequence[str], mode: str, rises: np.ndarray, ax: Axes) -> None:
    places = np.arange(len(names))
    ax.barh(places, rises.mean(0), color="#a9c7e4")
    ax.scatter(rises, np.broadcast_to(places, rises.shape), s=9, c=drawing.BLUE, zorder=3)
    ax.axvline(0, color="0.3", linewidth=0.8)
    drawing.name_ticks(ax.yaxis, names, mode)
    ax.invert_yaxis()
    ax.set_xlabel("rise in error when shuffled")
