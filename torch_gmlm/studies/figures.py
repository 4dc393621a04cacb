"""The studies' pictures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from torch_gmlm.model import GMLM
from torch_gmlm.studies.eeg_data import CREDIT, Eeg
from torch_gmlm.studies.runner import Row
from torch_gmlm.studies.settings import SETTINGS
from torch_gmlm.studies.simulation import cells
from torch_gmlm.studies.timing import DRAWS

# A palette for colour-blind readers; dashes set a method's second version apart.
_STYLES = {
    "GMLM": ("#000000", "-"),
    "GMLM (paper)": ("#D55E00", "--"),
    "TSIR": ("#0072B2", "-"),
    "MGCCA": ("#009E73", "-"),
    "MGCCA (τ=0)": ("#009E73", "--"),
    "PCA": ("#E69F00", "-"),
    "HOPCA": ("#CC79A7", "-"),
    "LPCA": ("#56B4E9", "-"),
    "CLPCA": ("#56B4E9", "--"),
    "LSIR": ("#009E73", "-"),
    "K-PIR (ls)": ("#E69F00", "-"),
    "K-PIR (whitened)": ("#E69F00", "--"),
    "FastPOI-C": ("#CC79A7", "-"),
    "FastPOI-C (tuned)": ("#CC79A7", "--"),
    "(2D)²PCA": ("#56B4E9", "-"),
}


def _style(method: str) -> dict[str, Any]:
    colour, dashes = _STYLES[method]
    return {"color": colour, "linestyle": dashes, "linewidth": 2.2 if method == "GMLM" else 1.4}


def simulation_figure(summary: Sequence[Row]) -> Figure:
    table = cells(summary)
    panels = list(dict.fromkeys(panel for panel, _ in table))
    columns = min(len(panels), 3 if len(panels) > 4 else 2)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(max(4 * columns, 7), 3.2 * rows + 0.9), layout="constrained")
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, number)
        sizes = [n for name, n in table if name == panel]
        for method in table[panel, sizes[0]]:
            curve = pd.DataFrame(table[panel, n][method] for n in sizes)
            mean, margin, colour = curve["mean"], 2 * curve["standard_error"], _STYLES[method][0]
            axes.plot(sizes, mean, label=method, marker=".", **_style(method))
            band = mean - margin, mean + margin
            axes.fill_between(sizes, *band, color=colour, alpha=0.13, linewidth=0)
        title = f"{panel[:2]}: {SETTINGS[panel[:2]].title}{panel[2:]}"
        axes.set(title=title, xlabel="n", ylabel="subspace distance", xticks=sizes, ylim=(0, None))
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle("Mean distance to the true subspace, ± 2 standard errors")
    return figure


def roc_figure(rows: Sequence[Row], y: np.ndarray) -> Figure:
    sizes = list(dict.fromkeys(row["size"] for row in rows))
    columns = min(len(sizes), 2)
    height = -(-len(sizes) // columns)
    figure = Figure(figsize=(6.2 * columns, 4 * height + 0.6), layout="constrained")
    for number, size in enumerate(sizes, start=1):
        axes = figure.add_subplot(height, columns, number)
        axes.plot([0, 1], [0, 1], color="0.8", linewidth=1)
        for row in rows:
            if row["size"] == size:
                label = f"{row['method']}: {row['auc']:.2f}"
                axes.plot(*roc_curve(y, row["scores"])[:2], label=label, **_style(row["method"]))
        axes.set(title=size, xlabel="false positive rate", ylabel="true positive rate")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, title="AUC")
    figure.suptitle(f"Leave-one-out ROC curves, {len(y)} subjects")
    figure.supxlabel(CREDIT, fontsize=8)
    return figure


def loadings_figure(model: GMLM, data: Eeg) -> Figure:
    """The reduction's weights β, above the pattern Ω⁻¹β by which the two groups' means differ."""
    figure = Figure(figsize=(13, 6), layout="constrained")
    grid = figure.subplots(2, 2, width_ratios=(1, 2), sharex="col")
    weights = [beta.numpy()[:, 0] for beta in model.betas]
    patterns = list(map(np.linalg.solve, (omega.numpy() for omega in model.omegas), weights))
    sign = np.sign(patterns[0].sum()) or 1  # the two factors can swap their signs
    seconds = np.arange(len(weights[0])) / len(weights[0])
    panels = {"weights β": weights, "mean difference Ω⁻¹β": patterns}
    for (left, right), (name, (time, channel)) in zip(grid, panels.items(), strict=True):
        left.axhline(0, color="0.8", linewidth=1)
        left.plot(seconds, sign * time / np.linalg.norm(time), color="#0072B2")
        right.bar(range(len(channel)), sign * channel / np.linalg.norm(channel), color="#0072B2")
        left.set(title=f"Time: {name}", ylabel="scaled to length 1")
        right.set(title=f"Channels: {name}", xlim=(-1, len(channel)))
    left.set_xlabel("seconds after the stimulus")
    right.set_xticks(range(len(channel)), data.channels, rotation=90, fontsize=7, parse_math=False)
    figure.suptitle(f"The GMLM's loadings, {len(data.y)} subjects (alcoholic minus control)")
    figure.supxlabel(CREDIT, fontsize=8)
    return figure


def timing_figure(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    cost, accuracy = figure.subplots(1, 2)
    table = pd.DataFrame(rows).set_index("sites")
    for axes, key, label in (
        (cost, "exact_seconds", "exact"),
        (cost, "monte_carlo_seconds", f"Monte Carlo, {DRAWS:,} draws"),
        (accuracy, "error", "against the exact moment"),
        (accuracy, "spread", "from the spread of repeated runs"),
    ):
        axes.semilogx(table[key].dropna(), ".-", label=label, base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.legend(frameon=False)
    cost.set(title="Time for one second moment", xlabel="sites", ylabel="seconds", yscale="log")
    accuracy.set(title="Monte Carlo error", xlabel="sites", ylabel="root mean square")
    accuracy.set_ylim(0, 1.25 * table["spread"].max())
    return figure
