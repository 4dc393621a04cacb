"""The mean losses of a sample that stays fixed, with their gradients written out.

Samples with the same response share a field, so `field` is (responses, p), and `response` gives
each sample's row of it. `coupling` is the dense symmetric Ω. The sums run on the sample's device.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torch_gmlm.ising.enumeration import Enumeration

Loss = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray, np.ndarray]]
"""From `field` and `coupling` to the loss, and its gradient by each of them."""

_CAUTION = 0.3
# Entries of x in one block, which should stay in the processor's cache between operations.
_BLOCK_ENTRIES = 2**16


class Exact:
    """The negative log-likelihood. It enumerates the states once for each distinct response."""

    def __init__(self, x: Tensor, response: Tensor) -> None:
        self._enumeration = Enumeration(x.shape[1], x.device)
        self._shares = response.bincount().to(x) / len(x)
        sums = x.new_zeros(len(self._shares), x.shape[1]).index_add_(0, response, x)
        self._first, self._second = _numpy(sums / len(x)), _numpy(x.mT @ x / len(x))

    def __call__(
        self, field: np.ndarray, coupling: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        inputs = _like(self._shares, field[:, None], coupling[None])
        log_sums, first, second = map(_numpy, self._enumeration.moments(*inputs, self._shares))
        shares = _numpy(self._shares)
        energy = np.vdot(field, self._first) + np.vdot(coupling, self._second)
        value = float(shares @ log_sums[:, 0] - energy)
        return value, shares[:, None] * first[:, 0] - self._first, second[0] - self._second


class Pseudo:
    """The negative log-pseudo-likelihood, in the dtype of x."""

    def __init__(self, x: Tensor, response: Tensor) -> None:
        rows = max(_BLOCK_ENTRIES // x.shape[1], 256)
        parts = x, 1 - 2 * x, response
        self._blocks = list(zip(*(part.split(rows) for part in parts), strict=True))
        self._x = x

    def __call__(
        self, field: np.ndarray, coupling: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        between = 2 * coupling
        np.fill_diagonal(between, 0)
        bias, weights = _like(self._x, field + coupling.diagonal(), between)
        total, by_bias, by_weights = 0.0, torch.zeros_like(bias), torch.zeros_like(weights)
        for x, signs, response in self._blocks:
            against = bias.index_select(0, response).addmm_(x, weights).mul_(signs)
            doubt = against.sigmoid()  # the probability of the value that was not seen
            # softplus(a) = max(a, 0) − log σ(|a|), which neither overflows nor cancels.
            terms = against.relu_().sub_(torch.maximum(doubt, 1 - doubt).log_())
            total += float(terms.sum(1).sum(dtype=torch.float64))
            residuals = doubt.mul_(signs)
            by_bias.index_add_(0, response, residuals)
            by_weights.addmm_(x.mT, residuals, alpha=2)
        by_weights.diagonal().copy_(by_bias.sum(0))
        n = len(self._x)
        return total / n, _numpy(by_bias) / n, _numpy(by_weights) / n


class Contrast:
    """A stand-in for the negative log-likelihood near `field` and `coupling`, from draws there.

    It is the importance-sampling estimate of the likelihood ratio. Counting each sample among its
    own draws bounds it, and a penalty on the weights' spread keeps the step short. `draws` is
    (copies, n, p).
    """

    def __init__(
        self, x: Tensor, response: Tensor, draws: Tensor, field: np.ndarray, coupling: np.ndarray
    ) -> None:
        candidates = torch.cat([x.unsqueeze(1), draws.transpose(0, 1)], dim=1)
        rows = max(_BLOCK_ENTRIES * 4 // candidates[0].numel(), 32)
        self._blocks = list(zip(candidates.split(rows), response.split(rows), strict=True))
        self._x, self._field, self._coupling = x, field, coupling

    def __call__(
        self, field: np.ndarray, coupling: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        shift, weights = _like(self._x, field - self._field, coupling - self._coupling)
        total, by_shift, by_weights = 0.0, torch.zeros_like(shift), torch.zeros_like(weights)
        for candidates, response in self._blocks:
            work = (candidates @ weights).add_(shift[response].unsqueeze(1)).mul_(candidates)
            value, by_change = _ratio(work.sum(2))
            total += value
            torch.mul(candidates, by_change.unsqueeze(2), out=work)
            by_shift.index_add_(0, response, work.sum(1))
            by_weights.addmm_(candidates.flatten(0, 1).mT, work.flatten(0, 1))
        n = len(self._x)
        return total / n, _numpy(by_shift) / n, _numpy(by_weights) / n


def _ratio(change: Tensor) -> tuple[float, Tensor]:
    """The summed contrast and its gradient, from changes of energy. Column 0 is the sample's."""
    count = change.shape[1]
    centred = change.double() - change.double().mean(1, keepdim=True)
    logs = centred.log_softmax(1)
    gradient = logs.exp().add_(centred, alpha=_CAUTION / (count - 1))
    gradient[:, 0] -= 1
    value = _CAUTION / (2 * count - 2) * centred.square().sum() - logs[:, 0].sum()
    scale = count / (count - 1)  # or the sample's place among its draws would shrink the gradient
    return scale * float(value), gradient.mul_(scale).to(change.dtype)


def _like(like: Tensor, first: np.ndarray, second: np.ndarray) -> tuple[Tensor, Tensor]:
    return torch.from_numpy(first).to(like), torch.from_numpy(second).to(like)


def _numpy(values: Tensor) -> np.ndarray:
    return values.numpy(force=True).astype(float, copy=False)
