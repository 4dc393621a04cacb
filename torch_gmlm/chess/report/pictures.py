"""The pictures of a run. They use no global state of matplotlib, and need no screen."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from torch_gmlm._support.pictures import DIVERGING
from torch_gmlm.chess.positions.records import PIECE_NAMES


def square_label(pawns: float) -> str:
    """In centipawns; empty where the piece cannot stand."""
    return "" if np.isnan(pawns) else str(round(100 * pawns)).replace("-", "−")


def is_dark(value: float, limit: float) -> bool:
    """Whether `DIVERGING`, spread over ±limit, needs white text at this value."""
    return abs(value) > 0.6 * limit


def draw_board(axes: Axes, table: np.ndarray, level: float, limit: float, title: str) -> AxesImage:
    """One table in centipawns, as White sees the board. Colour shows the distance from `level`."""
    pattern = 100 * (table - level)
    image = axes.imshow(
        pattern, origin="lower", cmap=DIVERGING, vmin=-100 * limit, vmax=100 * limit
    )
    for (rank, file), value in np.ndenumerate(table):
        if text := square_label(value):
            colour = "white" if is_dark(value - level, limit) else "black"
            axes.text(file, rank, text, ha="center", va="center", fontsize=8, color=colour)
    axes.set_xticks(range(8), "abcdefgh")
    axes.set_yticks(range(8), "12345678")
    axes.tick_params(length=0)
    axes.set_title(title)
    return image


def tables_figure(tables: np.ndarray, values: np.ndarray, source: str) -> Figure:
    figure = Figure(figsize=(12, 7.8), layout="constrained")
    grid = figure.subplots(2, 3)
    limit = float(np.nanmax(np.abs(tables - values[:, None, None]))) or 1.0
    for axes, name, table, value in zip(grid.flat, PIECE_NAMES, tables, values, strict=True):
        worth = "" if name == "king" else f": {value:.2f} pawns on average"
        image = draw_board(axes, table, value, limit, name.capitalize() + worth)
    figure.colorbar(image, ax=grid, shrink=0.6, label="centipawns above the piece's average")
    figure.suptitle(f"Piece-square tables in centipawns for White, from {source}", parse_math=False)
    return figure
