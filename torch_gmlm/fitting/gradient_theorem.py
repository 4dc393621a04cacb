"""The paper's gradient theorem: from a gradient by fields and couplings to one by the factors.

Every Ising loss depends on the parameters only through the fields and the dense Ω. This chain rule
is written out, because autograd spends ten times longer on its bookkeeping than on the arithmetic.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from torch import Tensor

from torch_gmlm.fitting.bounds import Bounds
from torch_gmlm.ising.losses import Loss
from torch_gmlm.model import GMLM


class GradientTheorem:
    """For a model of one group, and `f`, which holds each distinct response once."""

    def __init__(self, model: GMLM, f: Tensor) -> None:
        spec = model.spec
        self._intercept = model.intercept
        self._betas, self._omegas = list(model.betas), list(model.omegas)
        self._slope = _Products(spec.shape, spec.reduced_shape)
        self._coupling = _Products(spec.shape, spec.shape)
        self._centre = model.x_mean.flatten().numpy(force=True) * spec.intercept
        self._f = (f - model.f_mean).flatten(1).numpy(force=True)
        kept = spec.kept_interactions().numpy(force=True)
        self._kept = None if kept.all() else kept

    def natural_parameters(self) -> tuple[np.ndarray, np.ndarray]:
        """The field of each response, (responses, p), and Ω, (p, p), at the present values."""
        slope = self._slope.dense([m.numpy(force=True) for m in self._betas])
        omegas = [m.numpy(force=True) for m in self._omegas]
        coupling = self._masked(self._coupling.dense([(m + m.mT) / 2 for m in omegas]))
        # Multiplied out, the centre only shifts the field.
        return self._f @ slope.T + (self._level() - 2 * (coupling @ self._centre)), coupling

    def __call__(self, loss: Loss, bounds: Bounds | None = None) -> tuple[float, np.ndarray]:
        """The loss and its gradient, flattened in the order of the parameters."""
        field, coupling = self.natural_parameters()
        value, by_field, by_coupling = loss(field, coupling)
        by_level = by_field.sum(0)
        by_coupling = by_coupling - np.outer(2 * by_level, self._centre)
        if bounds:
            value += bounds.add_excess(self._level(), coupling, by_level, by_coupling)
        gradients = [] if self._intercept is None else [by_level]
        gradients += self._slope.by_factor(by_field.T @ self._f)
        gradients += [(m + m.mT) / 2 for m in self._coupling.by_factor(self._masked(by_coupling))]
        return value, np.concatenate(gradients, axis=None)

    def _level(self) -> np.ndarray:
        if self._intercept is None:
            return np.zeros_like(self._centre)
        return self._intercept.numpy(force=True).ravel()

    def _masked(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if self._kept is None else matrix * self._kept


class _Products:
    """A sum of Kronecker products. Rearranged, each is the outer product of its flat factors."""

    def __init__(self, rows: Sequence[int], columns: Sequence[int]) -> None:
        self._shapes = list(zip(rows, columns, strict=True))
        entries = np.arange(math.prod(rows) * math.prod(columns)).reshape(*rows, *columns)
        axes = np.arange(2 * len(rows)).reshape(2, -1).T.ravel()
        self._to_outer = entries.transpose(axes).ravel()
        self._to_dense = np.empty((math.prod(rows), math.prod(columns)), np.intp)
        self._to_dense.put(self._to_outer, entries)

    def dense(self, factors: Sequence[np.ndarray]) -> np.ndarray:
        self._flat = [m.reshape(-1, m.shape[-2] * m.shape[-1]) for m in factors]
        return np.dot(self._flat[0].T, self._outer(self._flat[1:])).take(self._to_dense)

    def by_factor(self, gradient: np.ndarray) -> list[np.ndarray]:
        """From the gradient by the matrix that `dense` last gave, to those by its factors."""
        rest, results = gradient.take(self._to_outer)[None], []
        for mode, (factor, shape) in enumerate(zip(self._flat, self._shapes, strict=True)):
            rest = rest.reshape(len(rest), factor.shape[1], -1)
            later = self._outer(self._flat[mode + 1 :])
            results.append((rest @ later[..., None]).reshape(-1, *shape))
            rest = factor[:, None] @ rest
        return results

    def _outer(self, flat: Sequence[np.ndarray]) -> np.ndarray:
        def pair(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (a[:, :, None] * b[:, None]).reshape(len(a), -1)

        return functools.reduce(pair, flat) if flat else np.ones((len(self._flat[0]), 1))
