"""
Chess: what does the board add to the material?
===============================================

A position is an array of 12 × 8 × 8 zeros and ones, with a plane for each kind of piece. Can a
model of that array predict an engine's score better than the numbers of pieces do? This short run
trains on the engine-made games that come with the package.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from torch_gmlm.chess import Scorer

folder = Path(tempfile.mkdtemp())
(folder / "short.toml").write_text("""
run.dir = "run"
data = { flip_files = true, mirror = false, train_filter = { turn = "both", settled = true } }
model = { coupled = true, interaction_terms = 3, reduced_shape = [3, 3], start = "smooth" }
train = { steps = 200, learning_rate = 3e-3, smoothness_order = 3 }
heads.names = ["linear"]
""")
command = [sys.executable, "-m", "torch_gmlm", "train", "--config", "short.toml"]
print(subprocess.check_output(command, cwd=folder, encoding="utf-8"))

# %%
# The baseline is the same regression on the 12 piece counts. Both are tested on the same held-out
# games, and the intervals come from resampling those games. The interval of the difference is the
# one to judge by.

found = json.loads((folder / "run/evaluation.json").read_text(encoding="utf-8"))["heads"]["linear"]
low, high = found["margin_interval"]
print(f"The board adds {found['margin']:.3f} to R², with a 95% interval of {low:.3f} to {high:.3f}")

# %%
# The linear head gives each piece a value on each square. These are White's, seen from White's
# side, less their mean.

weights, _ = Scorer.load(folder / "run").linear_form()
figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, (name, plane) in zip(axes, {"knight": 1, "rook": 3, "king": 5}.items(), strict=True):
    values = weights[plane] - weights[plane].mean()
    image = ax.imshow(values, origin="lower", cmap="RdBu", vmin=-1, vmax=1)
    ax.set(title=name, xticks=range(8), xticklabels="abcdefgh")
    ax.set(yticks=range(8), yticklabels="12345678")
figure.colorbar(image, label="pawns", extend="both")
plt.show()
