"""The report of an estimator on a table: one HTML file."""

import functools
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import rankdata
from sklearn.base import is_classifier

from torch_gmlm._support.page import write_page
from torch_gmlm._support.pictures import chart
from torch_gmlm.estimator.evaluation import Evaluation
from torch_gmlm.estimator.importance import Importance
from torch_gmlm.estimator.parts import Part, parts
from torch_gmlm.estimator.summary import chosen_settings
from torch_gmlm.plots import drawing, parameters, results
from torch_gmlm.plots.view import views
from torch_gmlm.tables import LabelledTensor

_LEVELS_LISTED, _MOST_BARS, _SAMPLES_NAMED = 6, 18, 10
_LEAST_RISE, _MOST_NAMED = 0.01, 4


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
        "folds": evaluation.folds,
        "scores": evaluation.scores.to_dict("index"),
        "classes": pd.Series(evaluation.y).value_counts().to_dict() if is_class else None,
        "predictions": _drawn(compare, evaluation.y, evaluation.predictions, response),
        "components": _drawn(results.components, fitted, data),
        "statistics": [
            _statistic(fitted, part, evaluation.importances[part.name])
            for part in parts(fitted)
            if part.share
        ],
        "rejected": [name for name in fitted.tried_statistics_ if name not in fitted.statistics_],
        "modes": [_mode_as_read(data, mode) for mode in range(len(data.modes))],
        "missing": {"cells": int(gaps.sum()), "share": gaps.mean(), "samples": gaps.any(1).sum()},
        "left_out": {"count": len(left_out), "names": left_out[:_SAMPLES_NAMED].tolist()},
        "candidates": len(fitted.cv_results_["score"]),
        "chosen": chosen_settings(pd.DataFrame(fitted.cv_results_), evaluation.measure),
        "settings": _settings(fitted),
    }
    # The page's own text has the names that the pictures' font lacks.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        write_page(path, __package__, values)


def _drawn(draw: Callable[..., object], *arguments: Any, **keywords: Any) -> Figure:
    figure, axes = chart()
    draw(*arguments, **keywords, ax=axes)
    return figure


def _settings(fitted: Any) -> Figure:
    """It is tall enough to name every row."""
    figure = _drawn(results.settings, fitted)
    rows = sum(np.size(line.get_xdata()) for line in figure.axes[0].lines)
    figure.set_figheight(max(figure.get_figheight(), 1 + 0.14 * rows))
    return figure


def _mode_as_read(data: LabelledTensor, mode: int) -> dict[str, Any]:
    levels = data.levels[mode]
    missing = np.isnan(np.moveaxis(data.x, mode + 1, 0)).reshape(len(levels), -1).mean(1)
    most_missing = levels[missing.argmax()], missing.max()
    return {"name": data.modes[mode], "levels": levels, "most_missing": most_missing}


def _statistic(fitted: Any, part: Part, importances: list[Importance]) -> dict[str, Any]:
    (view,), name = views(fitted, statistic=part.name), part.name
    is_linear, is_like_x = len(view.slopes()) > 0, view.axes == view.of_x
    # Of other statistics, only a map of two modes whose levels have names can be read.
    has_map = is_like_x or (
        len(view.axes) <= 2 and not any(i.mode.space == "x" for i in importances)
    )
    modes = []
    for importance in importances:
        drawn = functools.partial(_drawn, fitted=fitted, statistic=name)
        number = importance.mode.number
        is_short = view.shape == view.model.shape
        pictures = {
            "loadings": is_like_x and is_linear and drawn(parameters.loadings, mode=number),
            "correlations": is_like_x and is_short and drawn(parameters.correlations, mode=number),
        }
        modes.append(_levels(importance) | pictures)
    return {
        "name": name,
        "share": part.share,
        "description": part.statistic.description if part.statistic else "the cells themselves",
        "has_filters": any(each.mode.space == "waves" for each in importances),
        "has_pairs": has_map and view.nodes() is not None,
        "modes": modes,
        "slope": is_linear and has_map and _drawn(parameters.slope, fitted, statistic=name),
    }


def _levels(importance: Importance) -> dict[str, Any]:
    mode, rises = importance.mode, importance.by_fold()
    ranks = rankdata(-rises, "min", axis=1).astype(int)
    order = np.argsort(-rises.mean(0), kind="stable")
    summary = np.round([rises.mean(0), rises.min(0), rises.max(0)], 3) + 0  # with no -0
    # Levels stand out if every fit needs them, and if few others come near.
    high = [k for k in order if summary[0, k] >= max(summary[0].max() / 2, _LEAST_RISE)]
    are_few = len(high) <= min(_MOST_NAMED, len(order) / 2)
    return {
        "name": mode.name,
        "is_screened": importance.rises.count(axis=1).min() < len(mode.levels),
        "foremost": [mode.levels[k] for k in high if are_few and rises[:, k].min() > 0],
        "leading": [
            {"name": mode.levels[k], "rise": summary[:, k], "ranks": ranks[:, k]}
            for k in order[:_LEVELS_LISTED]
        ],
        "importance": _drawn(_importance, mode.levels, mode.name, rises),
    }


def _importance(names: Sequence[str], mode: str, rises: np.ndarray, ax: Axes) -> None:
    """Many times or frequencies make a profile. Of many other levels, the first few are drawn."""
    is_profile = len(names) > _MOST_BARS and drawing.are_numbers(names)
    if len(names) > _MOST_BARS and not is_profile:
        order = np.argsort(-rises.mean(0), kind="stable")[:_MOST_BARS]
        ax.set_title(f"the top {_MOST_BARS} of {len(names):,}", fontsize=10)
        names, rises = [names[k] for k in order], rises[:, order]
    places, label = (
        np.broadcast_to(np.arange(len(names)), rises.shape),
        "rise in error when shuffled",
    )
    (ax.bar if is_profile else ax.barh)(places[0], rises.mean(0), color="#a9c7e4")
    across, up = (places, rises) if is_profile else (rises, places)
    ax.scatter(across, up, s=9, c=drawing.BLUE, zorder=3)
    (ax.axhline if is_profile else ax.axvline)(0, color="0.3", linewidth=0.8)
    drawing.name_ticks(ax.xaxis if is_profile else ax.yaxis, names, mode, rises.mean(0))
    if is_profile:
        ax.set_ylabel(label)
    else:
        drawing.number_ticks(ax.xaxis)
        ax.set(xlabel=label, ylim=(len(names) - 0.4, -0.6))
