"""The paper's simulations: how far each method's subspace is from the true one."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from torch_gmlm.fitting import fit
from torch_gmlm.multilinear import subspace_distance
from torch_gmlm.studies.rivals import RIVALS, Problem
from torch_gmlm.studies.runner import OURS, Row, markdown_table, run_tasks
from torch_gmlm.studies.settings import SETTINGS

SIZES = (100, 200, 300, 500, 750)

_FOR_ANY_DATA = ("TSIR", "MGCCA", "MGCCA (τ=0)", "PCA", "HOPCA")
_RIVALS = {"normal": _FOR_ANY_DATA, "ising": (*_FOR_ANY_DATA, "LPCA", "CLPCA")}


def repetition(name: str, n: int, number: int, seed: int) -> list[Row]:
    """All methods on one sample."""
    setting = SETTINGS[name]
    entropy = np.random.SeedSequence([seed, *name.encode(), n, number]).generate_state(1)
    x, y = setting.draw(n, torch.Generator().manual_seed(int(entropy[0])))
    f = setting.basis(y)
    estimates = {}
    for label, method in OURS.items():
        model = setting.new_model()
        converged = fit(model, x, f, method).converged
        estimates[label] = model.reduction_matrix(), converged
    problem = Problem(x.numpy(), y.numpy(), f.flatten(1).numpy(), setting.ranks)
    for label in _RIVALS[setting.family]:
        estimates[label] = torch.from_numpy(RIVALS[label](problem).copy()), True
    return [
        {
            "setting": name,
            "target": target,
            "n": n,
            "repetition": number,
            "method": label,
            "distance": float(subspace_distance(truth, matrix)),
            "converged": converged,
        }
        for target, truth in setting.targets().items()
        for label, (matrix, converged) in estimates.items()
    ]


def simulate(
    out: Path,
    names: Sequence[str],
    sizes: Sequence[int],
    repetitions: int,
    seed: int,
    workers: int | None,
) -> list[Row]:
    grid = itertools.product(range(repetitions), names, sizes)
    tasks = [(name, n, number, seed) for number, name, n in grid]
    results = run_tasks(repetition, tasks, out / "simulations.journal", workers)
    rows = itertools.chain.from_iterable(results)
    return sorted(rows, key=lambda row: (row["setting"], row["target"], row["n"]))


def summarise(rows: Sequence[Row]) -> list[Row]:
    groups = pd.DataFrame(rows).groupby(["setting", "target", "n", "method"], sort=False)
    return groups.distance.agg(mean="mean", standard_error="sem").reset_index().to_dict("records")


def cells(summary: Sequence[Row]) -> dict[tuple[str, int], dict[str, Row]]:
    """For each panel and n, each method's row."""
    table: dict[tuple[str, int], dict[str, Row]] = defaultdict(dict)
    for row in summary:
        panel = row["setting"] + ("" if row["target"] == "B" else f", {row['target']}")
        table[panel, row["n"]][row["method"]] = row
    return table


def keeps_up(cell: dict[str, Row]) -> bool:
    """Whether the default trails the best by at most two standard errors of their difference."""
    ours, best = cell["GMLM"], min(cell.values(), key=lambda row: row["mean"])
    error = math.hypot(ours["standard_error"], best["standard_error"])
    return ours["mean"] - best["mean"] <= 2 * error


def summary_table(summary: Sequence[Row]) -> str:
    methods = list(dict.fromkeys(row["method"] for row in summary))
    lines = []
    for (panel, n), cell in cells(summary).items():
        best = min(cell, key=lambda method: cell[method]["mean"])
        shown = {method: f"{row['mean']:.3f}" for method, row in cell.items()}
        shown[best] = f"**{shown[best]}**"
        shown["GMLM"] += f" ± {cell['GMLM']['standard_error']:.3f}"
        verdict = "yes" if keeps_up(cell) else "no"
        lines.append([panel, n, *(shown.get(m, "") for m in methods), verdict])
    return markdown_table(["setting", "n", *methods, "default within 2 SE"], lines)
