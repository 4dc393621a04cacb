"""Pictures of what a model does with samples."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import beta
from sklearn.base import is_classifier, is_regressor

from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError
from torch_gmlm.estimator.summary import best_scores
from torch_gmlm.evaluation.study import Study
from torch_gmlm.model import GMLM
from torch_gmlm.plots import drawing
from torch_gmlm.plots.view import views

_MOST_IN_A_LEGEND, _MOST_WITH_COUNTS = 30, 12
_PROBABILITY_BINS = (0.1, 0.3, 0.5, 0.7, 0.9)
_BESIDE = dict[str, Any](loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0, frameon=False)


def components(fitted: Any, x: Any, y: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw samples in the first two components of the reduction, coloured by their response.

    If there is only one component, it is drawn against the response.

    Args:
        fitted: a `GMLM`, or a fitted reducer, classifier or regressor.
        x: the samples, as an array or as a result of `tables.to_tensor`.
        y: their responses. By default they are those of the table, if there is one.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    is_module = isinstance(fitted, GMLM)
    reduced = checks.as_array("x", fitted(x).flatten(1) if is_module else fitted.transform(x))
    y, name = _response(x, y, len(reduced))
    reduced, y = reduced[pd.notna(y)], y[pd.notna(y)]
    is_class = is_classifier(fitted) or y.dtype.kind not in "fiu" or len(pd.unique(y)) <= 2
    return scatter(reduced, y, name, is_class and not is_regressor(fitted), drawing.axes_or_new(ax))


def scatter(reduced: np.ndarray, y: np.ndarray, name: str, is_class: bool, ax: Axes) -> Axes:
    codes, labels = pd.factorize(y, sort=y.dtype != object)
    style: dict[str, Any] = {"s": 18 if len(y) < 1000 else 5, "alpha": 0.75, "linewidths": 0}
    drawing.number_ticks(ax.xaxis)
    if reduced.shape[1] == 1:
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(y))
        ax.scatter(reduced[:, 0], codes + jitter if is_class else y, c=drawing.BLUE, **style)
        ax.set(xlabel="component 1", ylabel=drawing.text(name))
        if is_class:
            drawing.name_ticks(ax.yaxis, list(labels), name)
        return ax
    if is_class:
        markers = itertools.cycle([marker for marker in "os^" for _ in range(10)])
        order = sorted(range(len(labels)), key=lambda code: _natural(labels[code]))
        dots = [
            ax.scatter(*reduced[codes == c, :2].T, marker=next(markers), **style) for c in order
        ]
        if 1 < len(labels) <= _MOST_IN_A_LEGEND:
            names = [drawing.text(labels[code], 14) for code in order]
            ax.legend(dots, names, fontsize=8, ncols=len(order) // 16 + 1, **_BESIDE)
    else:
        points = ax.scatter(reduced[:, 0], reduced[:, 1], c=y.astype(float), **style)
        ax.figure.colorbar(points, ax=ax, label=drawing.text(name), shrink=0.85)
    ax.set(xlabel="component 1", ylabel="component 2")
    return ax


def predictions(
    fitted: Any, x: Any, y: Any = None, *, covariates: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw a classifier's confusion matrix, or a regressor's predictions against the truth.

    Args:
        fitted: a fitted classifier or regressor.
        x: the samples, as an array or as a result of `tables.to_tensor`. Use ones that it was not
            fitted with, or the picture will flatter it.
        y: their responses. By default they are those of the table.
        covariates: the samples' own, if the fit had any. By default they are the table's.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    if not hasattr(fitted, "predict") or (y is None and getattr(x, "y", None) is None):
        raise InputError("predictions needs a classifier or a regressor, and the true responses")
    predicted = fitted.predict(x, **({} if covariates is None else {"covariates": covariates}))
    y, name = _response(x, y, len(predicted))
    draw = confusion if is_classifier(fitted) else against_truth
    return draw(y[pd.notna(y)], predicted[pd.notna(y)], name, drawing.axes_or_new(ax))


def settings(fitted: Any, *, statistic: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the best score on the inner folds that each value of each setting reached.

    If several statistics of x were searched, the best score of each comes first. The settings are
    those of one statistic, since a setting that suits one need not suit another.

    Args:
        fitted: a fitted classifier or regressor.
        statistic: a name from its `statistics_`, or "raw" for x itself. The default is the one of
            most weight.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    fitted = getattr(fitted, "estimator_", fitted)
    if not hasattr(fitted, "cv_results_"):
        raise InputError("settings needs a fitted GMLMClassifier or GMLMRegressor")
    table, part = pd.DataFrame(fitted.cv_results_), views(fitted, None, statistic)[0].part
    ax, lines = drawing.axes_or_new(ax), best_scores(table)
    if part and "statistic" in lines:
        own = best_scores(table[table["statistic"] == part.name])
        lines = {"statistic": lines["statistic"]} | own
        ax.set_title(drawing.text(f"settings of {part.name}", 60), fontsize=10)
    names: list[str] = []
    for name, scores in lines.items():
        ax.plot(list(scores.values()), len(names) + np.arange(len(scores)), "o-", markersize=4)
        names += [f"{name} = {value}" for value in scores]
    drawing.name_ticks(ax.yaxis, names, "", size=7, longest=40)
    drawing.number_ticks(ax.xaxis)
    ax.invert_yaxis()
    ax.grid(color="0.92")
    ax.set_xlabel(f"best inner {'accuracy' if is_classifier(fitted) else 'R²'}")
    return ax


def confusion(y: np.ndarray, predicted: np.ndarray, name: str, ax: Axes) -> Axes:
    labels = sorted({*y.tolist(), *predicted.tolist()}, key=_natural)
    places, counts = {label: k for k, label in enumerate(labels)}, np.zeros((len(labels),) * 2, int)
    for true, guess in zip(y.tolist(), predicted.tolist(), strict=True):
        counts[places[true], places[guess]] += 1
    image = ax.imshow(counts, cmap="Blues", vmin=0, aspect="auto")
    if len(labels) > _MOST_WITH_COUNTS:
        ax.figure.colorbar(image, ax=ax, label="samples", shrink=0.85)
    else:
        for (row, column), count in np.ndenumerate(counts):
            colour = "white" if count > 0.6 * counts.max() else "black"
            ax.text(column, row, str(count), ha="center", va="center", color=colour, fontsize=9)
    drawing.name_ticks(ax.xaxis, labels, "predicted")
    drawing.name_ticks(ax.yaxis, labels, f"true {name}")
    ax.tick_params(length=0)
    return ax


def calibration(study: Study, probabilities: np.ndarray, ax: Axes) -> Axes:
    """Of two classes it draws the rarer, and of more it pools them. Bars count each group once."""
    assert study.labels is not None
    targets, name = study.targets, "a class"
    if len(study.labels) == 2:
        rarer = [targets.sum(0).argmin()]
        targets, probabilities = targets[:, rarer], probabilities[:, rarer]
        name = study.labels[rarer[0]]
    pairs = pd.DataFrame({"said": probabilities.ravel(), "seen": targets.ravel()})
    pairs["group"] = study.groups.repeat(targets.shape[1])
    bins = pairs.groupby(np.digitize(pairs["said"], _PROBABILITY_BINS))
    means, counts = bins.mean(), bins["group"].nunique()
    ends = beta.interval(0.95, counts * means["seen"] + 0.5, counts * (1 - means["seen"]) + 0.5)
    ax.plot([0, 1], [0, 1], color="0.3", linewidth=0.8)
    ax.vlines(means["said"], *ends, color=drawing.PALE_BLUE, linewidth=2)
    ax.plot(means["said"], means["seen"], "o", color=drawing.BLUE)
    ax.set(xlabel=f"predicted probability of {drawing.text(name)}", ylabel="share that had it")
    return ax


def against_truth(y: np.ndarray, predicted: np.ndarray, name: str, ax: Axes) -> Axes:
    y = y.astype(float)
    ax.scatter(y, predicted, s=18 if len(y) < 1000 else 5, c=drawing.BLUE, alpha=0.6, linewidths=0)
    ax.plot(*[[y.min(), y.max()]] * 2, color="0.3", linewidth=0.8)
    drawing.number_ticks(ax.xaxis)
    ax.set(xlabel=f"true {drawing.text(name)}", ylabel="predicted")
    return ax


def _response(x: Any, y: Any, count: int) -> tuple[np.ndarray, str]:
    y = getattr(x, "y", None) if y is None else y
    values = np.full(count, "") if y is None else checks.as_array("y", y).reshape(-1)
    if len(values) != count:
        raise InputError(f"the numbers of samples differ: x has {count} and y has {len(values)}")
    return values, getattr(x, "response", None) or "response"


def _natural(label: Any) -> tuple[float, str]:
    try:
        return float(label), ""
    except (TypeError, ValueError):
        return np.inf, str(label).casefold()
