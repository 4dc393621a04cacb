"""Axes, ticks and heat maps. Users' names are drawn as they are, and never as formulas."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm

from torch_gmlm._support.pictures import DIVERGING

BLUE = "#2166ac"

_MOST_TICKS, _LONGEST_NAME, _CHARACTERS_IN_A_ROW = 22, 22, 40


def axes_or_new(axes: Axes | None) -> Axes:
    if axes is None:
        from matplotlib import pyplot  # only here, since it needs a back end

        axes = pyplot.subplots(layout="constrained")[1]
    return axes


def text(name: Any, longest: int = _LONGEST_NAME) -> str:
    name = "".join(c if c.isprintable() else " " for c in str(name))
    name = name if len(name) <= longest else name[: longest - 1] + "…"
    return name.replace("$", r"\$")


def name_ticks(axis: Axis, names: Sequence[Any], title: str) -> None:
    places = range(0, len(names), math.ceil(len(names) / _MOST_TICKS))
    labels = [text(names[place]) for place in places]
    is_crowded = (max(map(len, labels)) + 1) * len(labels) > _CHARACTERS_IN_A_ROW
    is_upright = is_crowded and axis is axis.axes.xaxis
    axis.set_ticks(places, labels, rotation=90 * is_upright, fontsize=9)
    axis.set_label_text(text(title, 2 * _LONGEST_NAME))


def signed_heat_map(axes: Axes, values: np.ndarray, label: str, limit: float | None = None) -> None:
    norm = CenteredNorm(halfrange=limit or np.abs(values).max() or 1)
    image = axes.imshow(values, cmap=DIVERGING, norm=norm, aspect="auto", interpolation="nearest")
    axes.tick_params(length=0)
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85)
