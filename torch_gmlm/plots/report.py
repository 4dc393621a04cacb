"""The report of an estimator on a table: one HTML file."""

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.base import is_classifier

from torch_gmlm._support.page import write_page
from torch_gmlm._support.pictures import chart
from torch_gmlm._support.version import VERSION
from torch_gmlm.estimator.parts import Part, parts
from torch_gmlm.estimator.summary import chosen_settings
from torch_gmlm.evaluation import Evaluation, verdict
from torch_gmlm.evaluation.findings import Importance
from torch_gmlm.evaluation.study import SEED, Study
from torch_gmlm.plots import drawing, parameters, results
from torch_gmlm.plots.view import views
from torch_gmlm.tables import LabelledTensor

_MOST_BARS, _SAMPLES_NAMED = 20, 10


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
        "verdict": verdict.in_words(evaluation),
        "seed": SEED,
        "version": VERSION,
        "is_weighted": fitted.predictor_.class_weights is not None,
        "classes": _classes(evaluation.study) if is_class else None,
        "favoured": _favoured(fitted, response),
        "predictions": _drawn(compare, evaluation.y, evaluation.predictions, response),
        "calibration": is_class
        and _drawn(results.calibration, evaluation.study, evaluation.unweighted),
        "components": evaluation.adds
        and _drawn(results.scatter, evaluation.components, evaluation.y, response, is_class),
        "statistics": [
            _statistic(fitted, part, evaluation.importances[part.name])
            for part in parts(fitted)
            if part.name in evaluation.importances
        ],
        "rejected": [name for name in fitted.tried_statistics_ if name not in fitted.statistics_],
        "modes": [_mode_as_read(data, mode) for mode in range(len(data.modes))],
        "missing": {"cells": int(gaps.sum()), "share": gaps.mean(), "samples": gaps.any(1).sum()},
        "left_out": {"count": len(left_out), "names": left_out[:_SAMPLES_NAMED].tolist()},
        "candidates": len(fitted.cv_results_["score"]),
        "chosen": chosen_settings(pd.DataFrame(fitted.cv_results_), evaluation.measure),
        "settings": evaluation.adds and _settings(fitted),
    }
    # The page's own text has the names that the pictures' font lacks.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        write_page(path, __package__, values)


def _classes(study: Study) -> list[tuple[Any, int, int]]:
    """Each one's label, and its numbers of samples and of groups. The largest comes first."""
    assert study.labels is not None
    counts = zip(study.labels, np.bincount(study.response), study.groups_by_class(), strict=True)
    return sorted(counts, key=lambda each: -each[1])


def _favoured(fitted: Any, response: str) -> str:
    """What a high first component speaks for. It is empty for more than two classes."""
    if not is_classifier(fitted):
        return f"a higher {response}"
    classes = fitted._predicted_classes
    return str(classes[1]) if len(classes) == 2 else ""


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
    drawn = functools.partial(_drawn, fitted=fitted, statistic=name)
    is_short, modes = view.shape == view.model.shape, []
    for importance in importances:
        number, is_drawn = importance.mode.number, is_like_x and len(importance.findings) > 0
        pictures = {
            "loadings": is_drawn and is_linear and drawn(parameters.loadings, mode=number, count=1),
            "correlations": is_drawn and is_short and drawn(parameters.correlations, mode=number),
        }
        own = {"name": importance.mode.name, "findings": importance.findings}
        modes.append(own | pictures | {"importance": _drawn(_importance, importance)})
    return {
        "name": name,
        "share": part.share,
        "description": part.statistic.description if part.statistic else "the cells themselves",
        "has_filters": any(each.mode.space == "waves" for each in importances),
        "has_pairs": has_map and view.nodes() is not None,
        "modes": modes,
        "slope": is_linear and has_map and drawn(parameters.slope),
    }


def _importance(importance: Importance, ax: Axes) -> None:
    """Many times or frequencies make a profile. Of many other levels, the first few are drawn."""
    table = importance.table
    is_profile = len(table) > _MOST_BARS and drawing.are_numbers(table.index)
    if len(table) > _MOST_BARS and not is_profile:
        table = table.dropna().nlargest(_MOST_BARS, "importance")
        ax.set_title(f"the top {len(table)} of {len(importance.table):,}", fontsize=10)
    places, values = np.arange(len(table)), table["importance"].to_numpy()
    colours = np.where(table["low"] > 0, drawing.BLUE, "#a6a6a6").tolist()
    (ax.vlines if is_profile else ax.hlines)(places, table["low"], table["high"], colours)
    across, up = (places, values) if is_profile else (values, places)
    ax.scatter(across, up, s=16, c=colours)
    (ax.axhline if is_profile else ax.axvline)(0, color="0.3", linewidth=0.8)
    of_levels, of_values = (ax.xaxis, ax.yaxis) if is_profile else (ax.yaxis, ax.xaxis)
    drawing.name_ticks(of_levels, table.index, importance.mode.name, np.nan_to_num(values))
    drawing.number_ticks(of_values)
    of_values.set_label_text("importance")
    if not is_profile:
        ax.set_ylim(len(table) - 0.4, -0.6)
