"""The paper's gradient theorem: from a gradient by fields and couplings to one by the factors.

Every Ising loss depends on the parameters only through the fields and Ω. This chain rule
is written out, because autograd spends ten times longer on its bookkeeping than on the arithmetic.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torch_gmlm.fitting.bounds import Bounds
from torch_gmlm.ising.losses import Coupling, Loss
from torch_gmlm.model import GMLM

# Up to here, one product with the dense Ω is quicker than a thin one for each mode.
_DENSE_SITES = 128


class GradientTheorem:
    """For a model of one group. Its fields are `design` times the slope [intercept, B, Γ]."""

    def __init__(self, model: GMLM, f: Tensor, w: Tensor | None = None) -> None:
        spec = model.spec
        self.design = torch.cat([f.new_ones(len(f), 1), (f - model.f_mean).flatten(1)], dim=1)
        self._of_f = slice(1, self.design.shape[1])
        if w is not None and model.w_mean is not None:
            self.design = torch.cat([self.design, w - model.w_mean], dim=1)
        self._intercept, self._gamma, self._core = model.intercept, model.gamma, model.core
        self._betas, self._omegas = list(model.betas), list(model.omegas)
        self._slope = _Products(spec.shape, spec.reduced_shape)
        self._coupling = _Products(spec.shape, spec.shape)
        self._centre = model.x_mean.flatten().numpy(force=True) * spec.intercept
        # For a binary x, Ω_jj (x_j − m_j)² is linear in x_j, so the field can cancel it.
        self._cancelled = (1 - 2 * self._centre) * (not spec.self_interaction)
        mask = spec.interaction_mask
        self._mask = None if mask is None else mask.numpy(force=True)
        by_modes = 2 * sum(spec.shape) * (spec.terms[1] or 1)
        self._is_factored = mask is None and spec.sites > max(_DENSE_SITES, by_modes)

    def natural_parameters(self) -> tuple[np.ndarray, Coupling]:
        """The slope, of shape (p, 1 + q + c), and Ω, at the parameters' present values."""
        slope = self._slope.dense([m.numpy(force=True) for m in self._betas])
        if self._core is not None:
            self._b, slope = slope, slope @ self._core.flatten(1).numpy(force=True).T
        omegas = [m.numpy(force=True).reshape(-1, *m.shape[-2:]) for m in self._omegas]
        omegas = [(m + m.mT) / 2 for m in omegas]
        dense = self._masked(self._coupling.dense(omegas))
        # Multiplied out, the centre only shifts the field.
        level = self._level() - 2 * (dense @ self._centre) - dense.diagonal() * self._cancelled
        coupling = Coupling(dense, omegas if self._is_factored else ())
        parts = [level[:, None], slope]
        if self._gamma is not None:
            parts.append(self._gamma.numpy(force=True).reshape(len(level), -1))
        return np.concatenate(parts, axis=1), coupling

    def __call__(self, loss: Loss, bounds: Bounds | None = None) -> tuple[float, np.ndarray]:
        """The loss and its gradient, flattened in the order of the parameters."""
        slope, coupling = self.natural_parameters()
        value, by_slope = loss(slope, coupling)
        by_level, by_dense = by_slope[:, 0], coupling.by_dense
        by_dense -= 2 * by_level[:, None] * self._centre
        by_dense.flat[:: len(by_dense) + 1] -= by_level * self._cancelled
        if bounds:
            value += bounds.add_excess(self._level(), coupling.dense, by_level, by_dense)
        by_omegas = self._coupling.by_factor(self._masked(by_dense))
        for gradient, direct in zip(by_omegas, coupling.by_factors, strict=False):
            gradient += direct
        gradients = [] if self._intercept is None else [by_level]
        gradients.append(by_slope[:, self._of_f.stop :])
        by_b = by_slope[:, self._of_f]
        if self._core is not None:
            gradients.append(by_b.T @ self._b)
            by_b = by_b @ self._core.flatten(1).numpy(force=True)
        gradients += self._slope.by_factor(by_b)
        gradients += [(m + m.mT) / 2 for m in by_omegas]
        return value, np.concatenate(gradients, axis=None)

    def _level(self) -> np.ndarray:
        if self._intercept is None:
            return np.zeros_like(self._centre)
        return self._intercept.numpy(force=True).ravel()

    def _masked(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if self._mask is None else matrix * self._mask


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
