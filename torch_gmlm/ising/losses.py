"""The mean losses of a sample that stays fixed, with their gradients written out.

The fields are `design @ slope.T`, where `design` is (n, columns) and `slope` is (p, columns). The
sums run on the device and in the dtype of x, which is (n, p).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from torch_gmlm.ising.enumeration import Enumeration

_CAUTION = 0.3
# Entries of x in one block, which should stay in the processor's cache between operations.
_BLOCK_ENTRIES = 2**17
_LEAST_BLOCK_COLUMNS = 256


class Coupling:
    """A symmetric Ω, and the gradient by it, to which a loss adds.

    If `factors` are given, each of shape (terms, p_k, p_k), products use them in place of `dense`.
    The gradient then has two parts, `by_dense` and `by_factors`, whose effects add up.
    """

    def __init__(self, dense: np.ndarray, factors: Sequence[np.ndarray] = ()) -> None:
        self.dense, self.by_dense = dense, np.zeros_like(dense)
        self.factors, self.by_factors = factors, [np.zeros_like(m) for m in factors]


Loss = Callable[[np.ndarray, Coupling], tuple[float, np.ndarray]]
"""From the slope and Ω to the loss and its gradient by the slope. It adds to that by Ω."""


class Exact:
    """The negative log-likelihood. It enumerates the states once for each distinct response."""

    def __init__(self, x: Tensor, design: Tensor) -> None:
        self._enumeration = Enumeration(x.shape[1], x.device)
        self._design, counts = np.unique(_numpy(design), return_counts=True, axis=0)
        self._shares = counts / len(x)
        self._weights = _like(x, self._shares)
        self._cross, self._second = (_numpy(x.mT @ m / len(x)) for m in (design, x))

    def __call__(self, slope: np.ndarray, coupling: Coupling) -> tuple[float, np.ndarray]:
        field = _like(self._weights, (self._design @ slope.T)[:, None])
        dense = _like(self._weights, coupling.dense[None])
        moments = self._enumeration.moments(field, dense, self._weights)
        log_sums, first, second = map(_numpy, moments)
        coupling.by_dense += second[0] - self._second
        energy = np.vdot(slope, self._cross) + np.vdot(coupling.dense, self._second)
        by_slope = first[:, 0].T * self._shares @ self._design - self._cross
        return float(self._shares @ log_sums[:, 0] - energy), by_slope


class Pseudo:
    """The negative log-pseudo-likelihood."""

    def __init__(self, x: Tensor, design: Tensor) -> None:
        size = max(_BLOCK_ENTRIES // x.shape[1], _LEAST_BLOCK_COLUMNS)
        columns = [part.mT.contiguous() for part in x.split(size)]
        parts = columns, [2 - 4 * c for c in columns], design.to(x).split(size)
        self._blocks, self._x = list(zip(*parts, strict=True)), x

    def __call__(self, slope: np.ndarray, coupling: Coupling) -> tuple[float, np.ndarray]:
        product, half = _Product(coupling, self._x), _like(self._x, slope / 2)
        own = _like(self._x, coupling.dense.diagonal()[:, None].copy())
        total, by_half, by_own = 0.0, torch.zeros_like(half), torch.zeros_like(own)
        for x, signs, design in self._blocks:
            # The log-odds of the value that was not seen: (1 − 2x)(field + 2Ωx) + diag Ω.
            against = product(x).addmm_(half, design.mT).mul_(signs).add_(own)
            doubt = against.sigmoid()
            # softplus(a) = max(a, 0) − log σ(|a|), which neither overflows nor cancels.
            terms = against.relu_().sub_((1 - doubt).clamp_(min=doubt).log_())
            total += float(terms.sum(0).sum(dtype=torch.float64))
            by_own += doubt.sum(1, keepdim=True)
            by_half.addmm_(doubt.mul_(signs), design)
            product.backward(doubt)
        n = len(self._x)
        product.add_gradient(1 / n)
        coupling.by_dense.flat[:: len(own) + 1] += _numpy(by_own[:, 0]) / n
        return total / n, _numpy(by_half) / (2 * n)


class Contrast:
    """A stand-in for the negative log-likelihood, from draws of shape (copies, n, p).

    It is the importance-sampling estimate of the likelihood ratio. Counting each sample among its
    own draws bounds it, and a penalty on the weights' spread keeps the step short. The first call
    must be made at the parameters that gave the draws. There it has the Gibbs gradient.
    """

    def __init__(self, x: Tensor, design: Tensor, draws: Tensor) -> None:
        count = len(draws) + 1
        size = -(-max(_BLOCK_ENTRIES // x.shape[1], _LEAST_BLOCK_COLUMNS) // count)
        candidates = torch.cat([x.to(draws).unsqueeze(0), draws]).split(size, dim=1)
        self._blocks = [part.permute(2, 0, 1).contiguous() for part in candidates]
        self._designs = design.to(draws).split(size)
        self._before: dict[int, Tensor] = {}
        self._n = len(x)

    def __call__(self, slope: np.ndarray, coupling: Coupling) -> tuple[float, np.ndarray]:
        like = self._blocks[0]
        product, weights = _Product(coupling, like), _like(like, slope)
        total, by_slope = 0.0, torch.zeros_like(weights)
        for index, (x, design) in enumerate(zip(self._blocks, self._designs, strict=True)):
            work = product(x.flatten(1)).view_as(x)
            energy = work.add_((weights @ design.mT).unsqueeze(1)).mul_(x).sum(0)
            value, by_energy = ratio(energy - self._before.setdefault(index, energy))
            total += value
            by_slope.addmm_(torch.mul(x, by_energy, out=work).sum(1), design)
            product.backward(work.flatten(1))
        count = like.shape[1]
        # Or the sample's place among its draws would shrink the gradient.
        scale = count / (count - 1) / self._n
        product.add_gradient(scale)
        return total * scale, _numpy(by_slope) * scale


class ThinnedContrast:
    """A `Contrast` whose curvature comes from only the first `kept` copies of the draws.

    A linear term makes up the difference to the gradient of all draws. A slight ridge, worth one
    occurrence among the kept draws, bounds that term where they lack a rare pattern.
    """

    def __init__(self, x: Tensor, design: Tensor, draws: Tensor, kept: int) -> None:
        self._contrast = Contrast(x, design, draws[:kept])
        every, few = (_statistics(part, design) for part in (draws, draws[:kept]))
        self._by_slope, self._by_dense = every[0] - few[0], every[1] - few[1]
        self._ridge = 1 / (kept * len(x))
        self._gram = _numpy(design.mT @ design) / len(x)
        self._start: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, slope: np.ndarray, coupling: Coupling) -> tuple[float, np.ndarray]:
        self._start = self._start or (slope, coupling.dense)
        moved, changed = slope - self._start[0], coupling.dense - self._start[1]
        # Ω_jl counts twice in a pair's log-odds, and each pair has two entries.
        pull, tug = self._ridge * moved @ self._gram, 2 * self._ridge * changed
        value, by_slope = self._contrast(slope, coupling)
        value += float(np.vdot(moved, self._by_slope + pull / 2))
        value += float(np.vdot(changed, self._by_dense + tug / 2))
        coupling.by_dense += self._by_dense + tug
        return value, by_slope + self._by_slope + pull


def _statistics(draws: Tensor, design: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """The mean energy's gradient by the slope and by Ω."""
    flat = draws.flatten(0, 1)
    cross = draws.sum(0).mT.to(design) @ design
    return _numpy(cross) / len(flat), _numpy(flat.mT @ flat) / len(flat)


def ratio(change: Tensor) -> tuple[float, Tensor]:
    """The summed contrast and its gradient, from changes of energy. Row 0 is the samples'."""
    caution = _CAUTION / (len(change) - 1)
    centred, logs = change - change.mean(0), change.log_softmax(0)
    value = caution / 2 * float(centred.square().sum()) - float(logs[0].sum(dtype=torch.float64))
    gradient = logs.exp_().add_(centred, alpha=caution)
    gradient[0].sub_(1)
    return value, gradient


class _Product:
    """Ω times blocks of columns, one mode at a time, and the gradient summed over the blocks."""

    def __init__(self, coupling: Coupling, like: Tensor) -> None:
        factors = [_like(like, m) for m in coupling.factors or [coupling.dense[None]]]
        self._targets = coupling.by_factors or [coupling.by_dense[None]]
        self._gradients = [torch.zeros_like(m) for m in factors]
        sizes = [m.shape[-1] for m in factors]
        # The largest mode comes first, since nothing has to be passed back through the first.
        self._terms = [
            [
                ((math.prod(sizes[:k]), sizes[k], -1), factors[k][term], self._gradients[k][term])
                for k in sorted(range(len(sizes)), key=lambda k: -sizes[k])
            ]
            for term in range(len(factors[0]))
        ]

    def __call__(self, x: Tensor) -> Tensor:
        self._inputs, results = [], []
        for steps in self._terms:
            values = [x]
            for shape, factor, _ in steps:
                values.append(torch.bmm(factor.expand(shape[0], -1, -1), values[-1].view(shape)))
            results.append(values.pop().view_as(x))
            self._inputs.append(values)
        return sum(results[1:], results[0])

    def backward(self, by_result: Tensor) -> None:
        """Take in the gradient by the latest product."""
        for steps, inputs in zip(self._terms, self._inputs, strict=True):
            passed = by_result
            for index, (shape, factor, gradient) in reversed(list(enumerate(steps))):
                passed = passed.view(shape)
                gradient += torch.bmm(passed, inputs[index].view(shape).mT).sum(0)
                if index:
                    passed = torch.bmm(factor.expand(shape[0], -1, -1), passed)

    def add_gradient(self, scale: float) -> None:
        for target, gradient in zip(self._targets, self._gradients, strict=True):
            target += scale * _numpy(gradient)


def _like(like: Tensor, values: np.ndarray) -> Tensor:
    return torch.from_numpy(values).to(like)


def _numpy(values: Tensor) -> np.ndarray:
    return values.numpy(force=True).astype(float, copy=False)
