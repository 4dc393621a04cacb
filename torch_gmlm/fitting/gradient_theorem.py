"""A small Ising model's loss and gradient, by the paper's gradient theorem.

On a few sites, autograd spends ten times longer on its bookkeeping than on the arithmetic.
"""

import functools
from collections.abc import Sequence

import numpy as np
from torch import Tensor

from torch_gmlm.ising.enumeration import all_states
from torch_gmlm.model import GMLM

MAX_SITES = 10
_MAX_ENTRIES = 2**23


class GradientTheorem:
    """Call it for the mean loss and its gradient, flattened in the order of the parameters."""

    @staticmethod
    def serves(model: GMLM, x: Tensor) -> bool:
        spec = model.spec
        is_small = spec.sites <= MAX_SITES and len(x) << spec.sites <= _MAX_ENTRIES
        return is_small and x.device.type == "cpu" and not any(spec.terms)

    def __init__(self, model: GMLM, x: Tensor, f: Tensor) -> None:
        spec = model.spec
        # Views: they follow the parameters, which must be changed in place.
        self._betas, self._omegas = (
            [m.detach().numpy() for m in factors] for factors in (model.betas, model.omegas)
        )
        self._intercept = None if model.intercept is None else model.intercept.detach().numpy()
        centre = model.x_mean.flatten() * spec.intercept
        self._states = (all_states(spec.sites, x) - centre).numpy()
        self._f = (f - model.f_mean).flatten(1).numpy()
        centred = (x.flatten(1) - centre).numpy()
        self._data_mean = centred.mean(0)
        self._data_cross, self._data_second = (centred.T @ m / len(x) for m in (self._f, centred))
        self._kept = spec.kept_interactions().numpy()

    def __call__(self) -> tuple[float, np.ndarray]:
        states, f = self._states, self._f
        slope, coupling = _kron(self._betas), _kron(self._omegas) * self._kept
        own = (states @ coupling * states).sum(1)
        data_energy = (slope * self._data_cross).sum() + (coupling * self._data_second).sum()
        if self._intercept is not None:
            own += states @ self._intercept.ravel()
            data_energy += self._data_mean @ self._intercept.ravel()

        weights = np.dot(states @ slope, f.T)  # (states, n)
        weights += own[:, None]
        peaks = weights.max(0)
        weights -= peaks
        totals = np.exp(weights, out=weights).sum(0)
        shares = 1 / (totals * len(f))
        marginal = weights @ shares
        excess_cross = states.T @ (weights @ (f * shares[:, None])) - self._data_cross
        excess_second = states.T @ (marginal[:, None] * states) - self._data_second

        gradients = [] if self._intercept is None else [marginal @ states - self._data_mean]
        gradients += _by_factor(excess_cross, self._betas)
        gradients += _by_factor(excess_second * self._kept, self._omegas)
        loss = (np.log(totals) + peaks).mean() - data_energy
        return float(loss), np.concatenate(gradients, axis=None)


def _kron(factors: Sequence[np.ndarray]) -> np.ndarray:
    def pair(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1)

    return functools.reduce(pair, factors)


def _by_factor(gradient: np.ndarray, factors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """From the gradient by a Kronecker product to those by its factors."""
    order = len(factors)
    blocks = gradient.reshape([m.shape[axis] for axis in (0, 1) for m in factors])
    results = []
    for mode in range(order):
        operands: list[object] = [blocks, range(2 * order)]
        for other in set(range(order)) - {mode}:
            operands += [factors[other], (other, order + other)]
        results.append(np.einsum(*operands, (mode, order + mode)))  # type: ignore[call-overload]
    return results
