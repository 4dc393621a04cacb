"""Figures as files, and as pictures inside a page."""

import base64
import io

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DIVERGING = colormaps["RdBu"].with_extremes(bad="#e4e4e4")


def chart() -> tuple[Figure, Axes]:
    """Small enough to read on a phone. It uses no global state, and needs no screen."""
    figure = Figure(figsize=(4.6, 3.8), layout="constrained")
    return figure, figure.subplots()


def png(figure: Figure, dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def data_url(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure, dpi=150)).decode()
