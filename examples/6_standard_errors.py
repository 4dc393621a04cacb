"""
Standard errors: can the intervals be trusted?
==============================================

We draw 4 × 3 matrices from a known model, and estimate the 12 entries of its slope B. Do the 95%
intervals hold the truth 95% of the time? The baseline fits the same samples as vectors of 12
entries, and so ignores that B and Ω are Kronecker products.
"""

import matplotlib.pyplot as plt
import numpy as np
import torch
from scipy.stats import sem

from torch_gmlm import GMLM, fit, inference

torch.manual_seed(0)
truth = GMLM((4, 3), (1, 1)).double().requires_grad_(False)
truth.betas[0].copy_(torch.tensor([[0.8], [-0.5], [0.0], [0.4]]))
truth.betas[1].copy_(torch.tensor([[1.0], [0.6], [-0.3]]))
for omega in truth.omegas:
    levels = torch.arange(len(omega))
    omega.copy_(0.4 ** (levels[:, None] - levels).abs())
slope = truth.reduction_matrix().flatten().numpy()

# %%
# Each of 100 studies has 200 samples. ``infer`` gives the standard errors of a fitted model.


def intervals(x, f):
    model = GMLM(x.shape[1:], f.shape[1:]).double()
    fit(model, x, f, shrinkage=0, restarts=0)
    return np.array(inference.infer(model, x, f).B[:, 0].confidence_interval(0.95))


studies = {"GMLM": [], "as vectors": []}
for _ in range(100):
    f = torch.randn(200, 1, 1, dtype=torch.float64)
    x = truth.sample(f)
    studies["GMLM"].append(intervals(x, f))
    studies["as vectors"].append(intervals(x.flatten(1), f.flatten(1)))

# %%
# The picture shows the first study. The figures below it are means over all studies and entries,
# with their standard errors. The entries share their factors, so in one study several of the
# GMLM's intervals tend to miss together.

_, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
for shift, (name, found) in zip((-0.13, 0.13), studies.items(), strict=True):
    low, high = np.swapaxes(found, 0, 1)
    covered, width = ((low <= slope) & (slope <= high)).mean(1), (high - low).mean(1)
    print(
        f"{name:10}  coverage {covered.mean():.1%} ± {sem(covered):.1%}",
        f" width {width.mean():.3f} ± {sem(width):.3f}",
    )
    middle = (low[0] + high[0]) / 2
    ax.errorbar(np.arange(12) + shift, middle, high[0] - middle, fmt="o", label=name)
ax.plot(slope, "k_", markersize=22, label="truth")
ax.set_xticks(range(12), [f"{row}, {column}" for row, column in np.ndindex(4, 3)])
ax.set(xlabel="row and column of x", ylabel="B, with 95% intervals")
ax.legend(ncols=3)
plt.show()

# %%
# The GMLM's intervals are narrower because its structure is true here. If the data lack that
# structure, they are intervals around the wrong values.
