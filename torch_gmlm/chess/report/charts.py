"""The report's charts, each small enough to read on a phone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure

from torch_gmlm._support.pictures import DIVERGING, chart
from torch_gmlm.chess.positions.records import PIECE_LETTERS
from torch_gmlm.model import GMLM

_D4 = 27


def learning_curve(metrics: Sequence[dict[str, Any]]) -> Figure:
    figure, axes = chart()
    rows = [row for row in metrics if row.get("validation_r2") is not None]
    steps, fits = ([row[key] for row in rows] for key in ("step", "validation_r2"))
    axes.plot(steps, fits, "o-", color="#2166ac")
    axes.set(xlabel="step", ylabel="validation R², linear head", xlim=(0, None))
    axes.set_ylim(min([0, *fits]) * 1.1, max([0.1, *fits]) * 1.15)
    axes.grid(color="0.9")
    return figure


def predicted_against_true(diagnostics: dict[str, Any]) -> Figure:
    figure, axes = chart()
    counts, limit = np.array(diagnostics["predicted_by_true"]), diagnostics["limit"]
    norm, extent = LogNorm(0.5, max(counts.max(), 10)), (-limit, limit, -limit, limit)
    image = axes.imshow(counts, cmap="Blues", norm=norm, origin="lower", extent=extent)
    axes.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    axes.set(xlabel="engine's score, in pawns", ylabel="predicted")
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


def _heat_map(values: np.ndarray, columns: str, rows: str, origin: Any) -> Figure:
    figure, axes = chart()
    image = axes.imshow(values, cmap=DIVERGING, norm=CenteredNorm(), origin=origin)
    axes.set_xticks(range(len(columns)), columns)
    axes.set_yticks(range(len(rows)), rows)
    axes.tick_params(length=0)
    figure.colorbar(image, label="log-odds", shrink=0.85)
    return figure
