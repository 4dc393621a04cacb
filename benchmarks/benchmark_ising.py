"""The default Ising fit against one scikit-learn logistic regression a site, on one thread."""

import argparse
import functools
from pathlib import Path

import numpy as np
import torch
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits
from timing import best_times, processor

from torch_gmlm import GMLM, bases, fit
from torch_gmlm.fitting import FitResult

# The grids that hold the classes' indicators.
REDUCED_SHAPES = {"binary digits": (3, 3), "dna_splice": (2, 1), "tictactoe": (1, 1, 1)}
# The default, and the one that scikit-learn advises for small data. The faster one counts.
SOLVERS = ("lbfgs", "liblinear")


def load(name: str, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """x and f."""
    if name == "binary digits":
        digits = load_digits()
        x, y = digits.images > 7, digits.target
    else:
        with np.load(folder / f"{name}.npz") as data:
            x, y = data["x"], data["y"]
    return x.astype(float), bases.Indicators(REDUCED_SHAPES[name])(y).double().numpy()


def ours(x: np.ndarray, f: np.ndarray) -> FitResult:
    return fit(GMLM(x.shape[1:], f.shape[1:], "ising"), x, f)


def peer(x: np.ndarray, f: np.ndarray, solver: str) -> None:
    """Each site that varies, given f and the other sites. Single precision speeds up L-BFGS."""
    sites = x.reshape(len(x), -1)
    columns = np.c_[sites, f.reshape(len(f), -1)].astype(np.float32)
    for site in np.flatnonzero(sites.std(0)):
        LogisticRegression(solver=solver).fit(np.delete(columns, site, axis=1), sites[:, site])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with dna_splice.npz and tictactoe.npz")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    torch.set_num_threads(1)
    threadpool_limits(1)
    print(processor())
    for name in REDUCED_SHAPES:
        x, f = load(name, args.data)
        converged = ours(x, f).converged  # this also loads the compiled kernel
        peers = {solver: functools.partial(peer, x, f, solver) for solver in SOLVERS}
        seconds = best_times({"ours": functools.partial(ours, x, f), **peers}, args.repeats)
        best = min(SOLVERS, key=seconds.__getitem__)
        print(
            f"{name} {x.shape}: {seconds['ours']:.2f} s, {seconds['ours'] / seconds[best]:.1f}× "
            f"the peer's {seconds[best]:.2f} s with {best}; {converged=}"
        )


if __name__ == "__main__":
    main()
