"""Pictures of what a model has learned."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from torch_gmlm._support.checks import check_count
from torch_gmlm._support.errors import InputError
from torch_gmlm.plots import drawing
from torch_gmlm.plots.view import View, view_of_mode, views


def loadings(
    fitted: Any,
    mode: int | str | None = None,
    *,
    count: int = 3,
    statistic: str | None = None,
    data: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the first patterns along one mode through which the response acts.

    Args:
        fitted: a `GMLM`, or a fitted reducer, classifier or regressor.
        mode: the mode's name, or its number in x. If `statistic` is given, the number counts the
            modes of that. The default is the statistic's first mode.
        count: the greatest number of patterns to draw.
        statistic: a name from the estimator's `statistics_`, or "raw" for x itself. The default is
            the one of most weight that has the mode.
        data: a result of `tables.to_tensor` that names the levels. An estimator that was fitted to
            one knows them already.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    view, mode = view_of_mode(fitted, mode, data, statistic)
    ax = _titled(ax, view)
    patterns = view.loadings(mode).T[: check_count("count", count)]
    for number, pattern in enumerate(patterns, 1):
        ax.plot(pattern, "o-" if len(pattern) < 30 else "-", label=f"pattern {number}")
    ax.axhline(0, color="0.6", linewidth=0.8)
    drawing.name_ticks(ax.xaxis, view.levels[mode], view.modes[mode], patterns.T)
    ax.set_ylabel("loading")
    if len(patterns) > 1:
        ax.legend(fontsize=9)
    return ax


def slope(
    fitted: Any,
    component: int = 0,
    *,
    statistic: str | None = None,
    data: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the weight of each entry in one linear component of the reduction, as a heat map.

    The last mode runs across, and the others run down. Pairs, as of channels, are laid out as a
    symmetric matrix. For a classifier or a regressor, the weights are for each standard deviation
    of an entry.

    Args:
        fitted: a `GMLM`, or a fitted reducer, classifier or regressor.
        component: which one, counted from 0.
        statistic: a name from the estimator's `statistics_`, or "raw" for x itself. The default is
            the one of most weight that has the component.
        data: a result of `tables.to_tensor` that names the levels. An estimator that was fitted to
            one knows them already.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    found = views(fitted, data, statistic)
    view = next((each for each in found if component in range(len(each.slopes()))), None)
    if view is None:
        most = max(len(each.slopes()) for each in found)
        raise InputError(f"component is {component!r}, but the model has {most} linear ones")
    weights, (*down, across), ax = view.slopes()[component], view.axes, _titled(ax, view)
    if nodes := view.nodes():
        places = np.zeros((len(nodes[1]),) * 2, int)
        places[np.triu_indices(len(places))] = range(weights.shape[-1])
        weights, down, across = weights[..., np.maximum(places, places.T)], [*down, nodes], nodes
    weights = weights.reshape(-1, weights.shape[-1])
    drawing.signed_heat_map(ax, weights, "weight")
    rows = itertools.product(*(levels for _, levels in down))
    names = [", ".join(map(str, row)) for row in rows]
    drawing.name_ticks(ax.yaxis, names, ", ".join(name for name, _ in down), weights)
    drawing.name_ticks(ax.xaxis, across[1], across[0], weights.T)
    return ax


def correlations(
    fitted: Any,
    mode: int | str | None = None,
    *,
    statistic: str | None = None,
    data: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the model's correlations between the levels of one mode, given the response.

    Args:
        fitted: a `GMLM`, or a fitted reducer, classifier or regressor.
        mode: the mode's name, or its number in x. If `statistic` is given, the number counts the
            modes of that. The default is the statistic's first mode.
        statistic: a name from the estimator's `statistics_`, or "raw" for x itself. The default is
            the one of most weight that has the mode.
        data: a result of `tables.to_tensor` that names the levels. An estimator that was fitted to
            one knows them already.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    view, mode = view_of_mode(fitted, mode, data, statistic)
    ax = _titled(ax, view)
    drawing.signed_heat_map(ax, view.correlations(mode), "correlation", limit=1)
    for axis in (ax.xaxis, ax.yaxis):
        drawing.name_ticks(axis, view.levels[mode], view.modes[mode])
    return ax


def _titled(ax: Axes | None, view: View) -> Axes:
    ax = drawing.axes_or_new(ax)
    if view.title:
        ax.set_title(drawing.text(view.title, 60), fontsize=10)
    return ax
