"""The paper's normal fit against a plain NumPy flip-flop of as many iterations, on one thread."""

import argparse
import functools
import warnings
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from timing import best_times, processor

from torch_gmlm import GMLM, ConvergenceWarning, fit, subspace_distance
from torch_gmlm.studies.baselines import numpy_flip_flop
from torch_gmlm.studies.eeg_data import load_eeg


def ours(x: np.ndarray, f: np.ndarray, iterations: int | None = None) -> tuple[GMLM, int]:
    model = GMLM(x.shape[1:], (1, 1)).double()
    tolerance = None if iterations is None else 0
    return model, fit(
        model, x, f, "paper", max_iterations=iterations, tolerance=tolerance
    ).iterations


def plain(x: np.ndarray, f: np.ndarray, iterations: int) -> tuple[np.ndarray, float]:
    """B, and the mean log-likelihood, which `fit` reports too."""
    betas, omegas = numpy_flip_flop(x, f, iterations)
    left, right = map(np.linalg.solve, omegas, betas)
    residuals = x - x.mean(0) - left @ (f - f.mean(0)) @ right.T
    squares = np.vdot(residuals, omegas[0] @ residuals @ omegas[1]) / len(x)
    log_determinant = sum(np.linalg.slogdet(m)[1] / len(m) for m in omegas)
    return np.kron(*betas), (x[0].size * (log_determinant - np.log(2 * np.pi)) - squares) / 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="EEG data, as for reproduce_eeg.py")
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    torch.set_num_threads(1)
    threadpool_limits(1)
    warnings.simplefilter("ignore", ConvergenceWarning)
    data = load_eeg(args.data)
    x, f = data.x, data.y.reshape(-1, 1, 1).astype(float)
    model, to_converge = ours(x, f)
    matrix, log_likelihood = plain(x, f, to_converge)
    np.testing.assert_allclose(-model.loss(x, f).item(), log_likelihood)
    distance = subspace_distance(model.reduction_matrix(), matrix)
    print(f"{processor()}; {x.shape}; the two reductions are {distance:.0e} apart")

    for count in (to_converge, 100):
        runs = {run.__name__: functools.partial(run, x, f, count) for run in (ours, plain)}
        seconds = best_times(runs, args.repeats)
        print(f"{count} iterations: {seconds['plain'] / seconds['ours']:.1f}× NumPy")
    sizes = {
        str(k): functools.partial(ours, np.tile(x, (k, 1, 1)), np.tile(f, (k, 1, 1)), to_converge)
        for k in (1, 4, 16)
    }
    seconds = best_times(sizes, args.repeats)
    print(*(f"{k} n: {time / seconds['1']:.1f}× the time" for k, time in seconds.items()), sep="; ")


if __name__ == "__main__":
    main()
