"""Pictures of what a model has learned."""

import itertools
from typing import Any

from matplotlib.axes import Axes

from torch_gmlm._support.errors import InputError
from torch_gmlm.plots import drawing
from torch_gmlm.plots.view import View

_MOST_PATTERNS = 3


def loadings(fitted: Any, mode: int | str = 0, *, data: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the first patterns along one mode through which the response acts.

    Args:
        fitted: a `GMLM`, or a fitted reducer, classifier or regressor.
        mode: the mode's number or name.
        data: a result of `tables.to_tensor` that names the levels. An estimator that was fitted to
            one knows them already.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    view = View(fitted, data)
    mode, ax = view.mode(mode), drawing.axes_or_new(ax)
    patterns = view.loadings(mode).T[:_MOST_PATTERNS]
    for number, pattern in enumerate(patterns, 1):
        ax.plot(pattern, "o-" if len(pattern) < 30 else "-", label=f"pattern {number}")
    ax.axhline(0, color="0.6", linewidth=0.8)
    drawing.name_ticks(ax.xaxis, view.levels[mode], view.modes[mode])
    ax.set_ylabel("loading")
    if len(patterns) > 1:
        ax.legend(fontsize=9)
    return ax


def slope(fitted: Any, component: int = 0, *, data: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the weight of each entry in one linear component of the reduction, as a heat map.

    The last mode runs across, and the others run down. For a classifier or a regressor, the weights
    are for each standard deviation of an entry.

    Args:
        fitted: a `GMLM`, or a fitted reducer, classifier or regressor.
        component: which one, counted from 0.
        data: a result of `tables.to_tensor` that names the levels. An estimator that was fitted to
            one knows them already.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    view = View(fitted, data)
    if component not in range(len(slopes := view.slopes())):
        raise InputError(f"component is {component!r}, but the model has {len(slopes)} linear ones")
    ax = drawing.axes_or_new(ax)
    drawing.signed_heat_map(ax, slopes[component].reshape(-1, view.shape[-1]), "weight")
    rows = [", ".join(map(str, names)) for names in itertools.product(*view.levels[:-1])]
    drawing.name_ticks(ax.yaxis, rows, ", ".join(view.modes[:-1]))
    drawing.name_ticks(ax.xaxis, view.levels[-1], view.modes[-1])
    return ax


def correlations(
    fitted: Any, mode: int | str = 0, *, data: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw the model's correlations between the levels of one mode, given the response.

    Args:
        fitted: a `GMLM`, or a fitted reducer, classifier or regressor.
        mode: the mode's number or name.
        data: a result of `tables.to_tensor` that names the levels. An estimator that was fitted to
            one knows them already.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    view = View(fitted, data)
    mode, ax = view.mode(mode), drawing.axes_or_new(ax)
    drawing.signed_heat_map(ax, view.correlations(mode), "correlation", limit=1)
    for axis in (ax.xaxis, ax.yaxis):
        drawing.name_ticks(axis, view.levels[mode], view.modes[mode])
    return ax
