"""Axes, ticks and heat maps. Users' names are drawn as they are, and never as formulas."""

import functools
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm
from matplotlib.textpath import text_to_path
from matplotlib.ticker import AutoLocator, FixedLocator, Locator

from torch_gmlm._support.pictures import DIVERGING

BLUE, PALE_BLUE = "#2166ac", "#a9c7e4"

_SHORT_NUMBER, _LONGEST_NAME, _CHARACTERS_IN_A_ROW = 6, 22, 40
_NUMBERS = re.compile(r"[-+.\de]*\d( to [-+.\de]*\d)?")


def axes_or_new(axes: Axes | None) -> Axes:
    if axes is None:
        from matplotlib import pyplot  # only here, since it needs a back end

        axes = pyplot.subplots(layout="constrained")[1]
    return axes


def text(name: Any, longest: int = _LONGEST_NAME) -> str:
    name = "".join(c if c.isprintable() else " " for c in str(name))
    name = name if len(name) <= longest else name[: longest - 1] + "…"
    return name.replace("$", r"\$")


def name_ticks(
    axis: Axis,
    names: Sequence[Any],
    title: str,
    values: np.ndarray | None = None,
    size: int = 9,
    longest: int = _LONGEST_NAME,
) -> None:
    """If not all names have room, those with the largest `values` (names, …) are sure of one."""
    labels = [text(name, longest) for name in names]
    widest = max(map(len, labels), default=0)
    is_crowded = (widest + 1) * len(labels) > _CHARACTERS_IN_A_ROW
    # A number that is left out can be told from its neighbours, but a name cannot.
    may_thin = widest <= _SHORT_NUMBER and are_numbers(labels)
    is_upright = is_crowded and not may_thin and axis is axis.axes.xaxis
    foremost = [0]
    if values is not None:
        sizes = abs(values).reshape(len(labels), -1).max(1, initial=0)
        foremost = np.argsort(-sizes, kind="stable")[: 1 if are_numbers(labels) else None].tolist()
    axis.set_major_locator(_Spaced(FixedLocator(range(len(labels))), foremost))
    axis.set_major_formatter(functools.partial(_label_at, labels))
    axis.set_tick_params(labelrotation=90 * is_upright, labelsize=size)
    axis.set_label_text(textwrap.fill(text(title, 4 * _LONGEST_NAME), _CHARACTERS_IN_A_ROW))


def number_ticks(axis: Axis) -> None:
    axis.set_major_locator(_Spaced(AutoLocator(), [0]))


def are_numbers(names: Sequence[Any]) -> bool:
    """Or ranges of them."""
    return all(_NUMBERS.fullmatch(str(name)) for name in names)


def _label_at(labels: Sequence[str], place: float, _: Any) -> str:
    return labels[round(place)] if 0 <= round(place) < len(labels) else ""


class _Spaced(Locator):
    """As many of another locator's ticks as have room when the axis is drawn.

    They are taken from `foremost` in its order. If it has only one, they are evenly spaced from it.
    """

    axis: Axis

    def __init__(self, candidates: Locator, foremost: Sequence[int]) -> None:
        self._candidates, self._foremost = candidates, foremost

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._candidates.nonsingular(v0, v1)

    def __call__(self) -> Any:
        self._candidates.set_axis(self.axis)
        ticks, axes = np.asarray(self._candidates()), self.axis.axes
        low, high = self.axis.get_view_interval()
        if len(ticks) < 2 or low == high:
            return ticks
        is_across, label = self.axis is axes.xaxis, self.axis.majorTicks[0].label1
        font, points = label.get_fontproperties(), 72 / axes.figure.dpi  # in a pixel
        scale = points * axes.bbox.size[0 if is_across else 1] / (high - low)
        room, em = abs(scale * (ticks[1] - ticks[0])), font.get_size_in_points()
        step = math.ceil(1.25 * em / max(room, 1e-6))
        if not is_across or label.get_rotation():
            return self._apart(ticks, step)
        while True:
            chosen = self._apart(ticks, step)
            names = self.axis.get_major_formatter().format_ticks(chosen.tolist())
            widths = np.array(
                [text_to_path.get_text_width_height_descent(n, font, False)[0] for n in names]
            )
            if widths.max() + em <= step * room or len(chosen) == 1:
                # The layout may have been made for other ticks, so the last can overhang.
                ends = points * axes.bbox.x0 + scale * (chosen - low) + widths / 2
                return chosen[ends <= points * axes.figure.bbox.x1]
            step += 1 + step // 8

    def _apart(self, ticks: np.ndarray, step: int) -> np.ndarray:
        if len(self._foremost) == 1:
            start = int(abs(ticks - self._foremost[0]).argmin())
            return ticks[start % step :: step]
        is_free, chosen = np.ones(len(ticks), bool), []
        for place in self._foremost:
            if is_free[place]:
                chosen.append(place)
                is_free[max(place - step + 1, 0) : place + step] = False
        return ticks[sorted(chosen)]


def signed_heat_map(axes: Axes, values: np.ndarray, label: str, limit: float | None = None) -> None:
    norm = CenteredNorm(halfrange=limit or np.abs(values).max() or 1)
    image = axes.imshow(values, cmap=DIVERGING, norm=norm, aspect="auto", interpolation="nearest")
    axes.tick_params(length=2)
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85)
