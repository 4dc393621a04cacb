"""The report's charts, each small enough to read on a phone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure

from torch_gmlm._support.pictures import DIVERGING, chart
from torch_gmlm.chess.positions.records import PIECE_LETTERS, PIECE_NAMES
from torch_gmlm.chess.report.pictures import draw_board
from torch_gmlm.model import GMLM

_D4 = 27


def learning_curve(first: Sequence[dict[str, Any]], second: Sequence[dict[str, Any]]) -> Figure:
    """From the metrics of each stage. The second's steps follow the first's."""
    figure, axes = chart()
    fits: list[float] = []
    start, labels = 0, ("first stage, linear head", "second stage, its network")
    for metrics, label in zip((first, second), labels, strict=True):
        if rows := [row for row in metrics if row.get("validation_r2") is not None]:
            steps, values = [start + r["step"] for r in rows], [r["validation_r2"] for r in rows]
            axes.plot(steps, values, "o-", markersize=4, label=label)
            start, fits = steps[-1], fits + values
    if second:
        axes.legend(loc="lower right", fontsize=9)
    axes.set(xlabel="step", ylabel="validation R²", xlim=(0, None))
    axes.locator_params("x", nbins=5)
    axes.set_ylim(min([0, *fits]) * 1.1, max([0.1, *fits]) * 1.15)
    axes.grid(color="0.9")
    return figure


def predicted_against_true(diagnostics: dict[str, Any], response: str = "score") -> Figure:
    figure, axes = chart()
    counts, limit = np.array(diagnostics["predicted_by_true"]), diagnostics["limit"]
    norm, extent = LogNorm(0.5, max(counts.max(), 10)), (-limit, limit, -limit, limit)
    image = axes.imshow(counts, cmap="Blues", norm=norm, origin="lower", extent=extent)
    axes.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    truth = "White's result, from −1 to 1" if response == "result" else "engine's score, in pawns"
    axes.set(xlabel=truth, ylabel="predicted")
    figure.colorbar(image, label="positions", shrink=0.85, format="%g")
    return figure


@torch.no_grad()
def interactions(model: GMLM) -> dict[str, Figure]:
    """By caption. 2Ω is what one piece adds to the log-odds of another."""
    omega = model.distribution(model.f_mean[None]).omega  # type: ignore[attr-defined]
    pairs = 2 * torch.block_diag(*omega.dense).cpu().numpy().reshape(12, 64, 12, 64)
    standing = model.x_mean.cpu().numpy().reshape(12, 64) + 1e-9
    weights = np.einsum("as,bt,st->asbt", standing, standing, 1 - np.eye(64))
    between_kinds = (pairs * weights).sum((1, 3)) / weights.sum((1, 3))
    pawns = pairs[0, _D4, 0].copy()
    pawns[[_D4, *range(8), *range(56, 64)]] = np.nan
    return {
        "Between two pieces on different squares, averaged over where they stand. Capitals are "
        "the side to move.": _heat_map(between_kinds, PIECE_LETTERS, PIECE_LETTERS, "upper"),
        "Between a pawn on d4 and a pawn of the same side on each other square.": _heat_map(
            pawns.reshape(8, 8), "abcdefgh", "12345678", "lower"
        ),
    }


def pair_boards(pairs: Sequence[dict[str, Any]]) -> dict[str, Figure]:
    """By caption."""
    boards = {}
    for pair in pairs:
        first, second = (PIECE_LETTERS.index(letter) for letter in pair["pieces"])
        table = np.array(pair["values"])
        table[_D4] = np.nan
        figure, axes = chart()
        draw_board(axes, table.reshape(8, 8), 0, np.nanmax(np.abs(table)) or 1, "")
        axes.text(_D4 % 8, _D4 // 8, "♙♘♗♖♕♔"[first], ha="center", va="center", fontsize=20)
        other = f"{'White' if second < 6 else 'Black'} {PIECE_NAMES[second % 6]}"
        boards[f"A White {PIECE_NAMES[first]} on d4, and a {other} on each square."] = figure
    return boards


def _heat_map(values: np.ndarray, columns: str, rows: str, origin: Any) -> Figure:
    figure, axes = chart()
    image = axes.imshow(values, cmap=DIVERGING, norm=CenteredNorm(), origin=origin)
    axes.set_xticks(range(len(columns)), columns)
    axes.set_yticks(range(len(rows)), rows)
    axes.tick_params(length=0)
    figure.colorbar(image, label="log-odds", shrink=0.85)
    return figure
