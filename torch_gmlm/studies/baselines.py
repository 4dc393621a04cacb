"""Plain versions of the package's algorithms, as yardsticks for tests and benchmarks."""

import numpy as np


def numpy_flip_flop(
    x: np.ndarray, f: np.ndarray, iterations: int
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The paper's formulas for matrices (n, p_0, p_1), one by one: β and Ω for both modes."""
    # Unfolded once, so that every sum over the samples is one call of BLAS, with no copy.
    xs, fs = _unfoldings(x - x.mean(0)), _unfoldings(f - f.mean(0))
    betas = [_first_beta(*pair, len(x)) for pair in zip(xs, fs, strict=True)]
    sigmas = [np.eye(size) for size in x.shape[1:]]
    omegas: list[np.ndarray] = list(sigmas)
    residuals = [np.empty_like(unfolded) for unfolded in xs]

    def f_times_other(matrix: np.ndarray, mode: int) -> np.ndarray:
        return np.dot(fs[mode].reshape(-1, matrix.shape[1]), matrix.T).reshape(len(fs[mode]), -1)

    for _ in range(iterations):
        for mode, other in ((0, 1), (1, 0)):
            predictor = f_times_other(betas[other], mode)
            mean = f_times_other(sigmas[other] @ betas[other], mode)
            solved = np.linalg.solve(mean @ predictor.T, predictor @ xs[mode].T)
            betas[mode] = omegas[mode] @ solved.T
        slopes = list(map(np.matmul, sigmas, betas))
        for mode, out in enumerate(residuals):
            np.dot(slopes[mode], f_times_other(slopes[1 - mode], mode), out=out)
            np.subtract(xs[mode], out, out=out)
        scatters = [unfolded @ unfolded.T for unfolded in residuals]
        # Both scatters have the same trace, the sum of the squared residuals.
        sigmas = [_regularised(m / np.sqrt(len(x) * m.trace())) for m in scatters]
        omegas = list(map(np.linalg.inv, sigmas))
    return betas, omegas


def _unfoldings(samples: np.ndarray) -> list[np.ndarray]:
    moved = (np.ascontiguousarray(np.moveaxis(samples, axis, 0)) for axis in (1, 2))
    return [array.reshape(len(array), -1) for array in moved]


def _first_beta(x: np.ndarray, f: np.ndarray, n: int) -> np.ndarray:
    (u, s, _), (v, t, _) = (np.linalg.svd(a @ a.T / n, hermitian=True) for a in (x, f))
    return u[:, : len(t)] * np.sqrt(s[: len(t)] * t) @ v.T


def _regularised(sigma: np.ndarray) -> np.ndarray:
    values = np.linalg.eigvalsh(sigma)
    return sigma + 0.2 * values[-1] * np.eye(len(sigma)) if values[-1] > 25 * values[0] else sigma
