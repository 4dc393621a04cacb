"""Plain versions of the package's algorithms, as yardsticks for tests and benchmarks."""

import numpy as np


def numpy_flip_flop(
    x: np.ndarray, f: np.ndarray, iterations: int
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The paper's formulas for matrices (n, p_0, p_1), one by one: β and Ω for both modes."""
    n = len(x)
    x, f = x - x.mean(0), f - f.mean(0)

    def cross(a: np.ndarray, b: np.ndarray, mode: int) -> np.ndarray:
        return np.tensordot(a, b, ((0, 2 - mode), (0, 2 - mode)))

    def times_other(a: np.ndarray, matrices: list[np.ndarray], mode: int) -> np.ndarray:
        return a @ matrices[1].T if mode == 0 else matrices[0] @ a

    betas = []
    for mode in range(2):
        (u, s, _), (v, t, _) = (np.linalg.svd(cross(a, a, mode) / n) for a in (x, f))
        betas.append(u[:, : len(t)] * np.sqrt(s[: len(t)] * t) @ v.T)
    sigmas = [np.eye(size) for size in x.shape[1:]]
    omegas: list[np.ndarray] = list(sigmas)
    for _ in range(iterations):
        for mode in range(2):
            predictor = times_other(f, betas, mode)
            mean = times_other(predictor, sigmas, mode)
            solved = np.linalg.solve(cross(mean, predictor, mode), cross(predictor, x, mode))
            betas[mode] = omegas[mode] @ solved.T
        residuals = x - (sigmas[0] @ betas[0]) @ f @ (sigmas[1] @ betas[1]).T
        scatters = [cross(residuals, residuals, mode) for mode in range(2)]
        scale = (
            np.vdot(residuals, residuals) / n / scatters[0].trace() / scatters[1].trace()
        ) ** 0.5
        for mode in range(2):
            sigmas[mode] = scale * scatters[mode]
            values = np.linalg.eigvalsh(sigmas[mode])
            if values[-1] > 25 * values[0]:
                sigmas[mode] += 0.2 * values[-1] * np.eye(len(values))
            omegas[mode] = np.linalg.inv(sigmas[mode])
    return betas, omegas
