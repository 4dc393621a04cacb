"""From a table of log-likelihoods to predictions, and the temperature that calibrates them.

A table has shape (…, states, n). A state is one possible value of f.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

_CALIBRATION_SAMPLES = 400


@dataclass(frozen=True)
class Prior:
    """A prior on finitely many states.

    Attributes:
        f: the states, of shape (states, *f_shape).
        probabilities: theirs, of shape (states,).
        values: what each state predicts, of shape (states, outputs).
    """

    f: Tensor
    probabilities: Tensor
    values: Tensor

    def posterior(self, table: Tensor, temperature: Tensor, own: Tensor | None = None) -> Tensor:
        """`own` is a table that is added to the log of the prior, and is not tempered."""
        logs = self.probabilities.log()[:, None]
        return torch.addcdiv(logs if own is None else logs + own, table, temperature).softmax(-2)

    def predict(self, table: Tensor, temperature: Tensor, own: Tensor | None = None) -> Tensor:
        """The posterior means of the values, of shape (…, outputs, n)."""
        return self.values.mT @ self.posterior(table, temperature, own)

    def evidence(self, table: Tensor) -> Tensor:
        """How far the best state leads, of shape (…, n). This is the scale of temperatures."""
        best, label = table.max(-2, keepdim=True)
        others = table.scatter(-2, label, -math.inf).amax(-2)
        return (best.squeeze(-2) - others).nan_to_num(posinf=0)

    @property
    def relative_temperatures(self) -> Tensor:
        return 2 ** -torch.arange(-2.0, 8.0).to(self.values)


class NormalPrior(Prior):
    """A standard normal prior on a single f, of which the value is a linear function.

    The log-likelihood is quadratic in f, so the states −1, 0 and 1 determine all of it.
    """

    def predict(self, table: Tensor, temperature: Tensor, own: Tensor | None = None) -> Tensor:
        if own is not None:
            table, temperature = table / temperature + own, torch.ones_like(temperature)
        slope = (table[..., 2:, :] - table[..., :1, :]) / 2
        mean = slope / (self.evidence(table).unsqueeze(-2) + temperature)
        return self.values[1, :, None] + (self.values[2] - self.values[1])[:, None] * mean

    def evidence(self, table: Tensor) -> Tensor:
        return 2 * table[..., 1, :] - table[..., 0, :] - table[..., 2, :]

    @property
    def relative_temperatures(self) -> Tensor:
        return 2 ** -torch.arange(-4.0, 10.0, 0.5).to(self.values)


@dataclass(frozen=True)
class HeldOut:
    """Tables (models, states, n) of held-out samples, and their `own` priors."""

    prior: Prior
    tables: Tensor
    targets: Tensor
    weights: Tensor
    own: Tensor | None = None

    def predict(self, temperatures: Tensor) -> Tensor:
        return self.prior.predict(self.tables, temperatures[:, None, None], self.own)

    def errors(self, temperatures: Tensor) -> Tensor:
        """Each model's squared error, which for classes is the Brier score."""
        return self.predict(temperatures).sub_(self.targets.mT).square_().sum(1) @ self.weights

    def thinned(self, step: int) -> "HeldOut":
        tables = self.tables[..., ::step].contiguous()
        own = None if self.own is None else self.own[:, ::step]
        return HeldOut(self.prior, tables, self.targets[::step], self.weights[::step], own)


def best_temperatures(folds: Sequence[HeldOut]) -> Tensor:
    """For each model, the temperature with the least error. Infinity leaves only the prior."""
    step = math.ceil(sum(len(fold.weights) for fold in folds) / _CALIBRATION_SAMPLES)
    folds = [fold.thinned(step) for fold in folds]
    evidence = torch.cat([fold.prior.evidence(fold.tables) for fold in folds], 1)
    scale = weighted_median(evidence, torch.cat([fold.weights for fold in folds]))
    # A power of two, so that rounding errors do not reach the result.
    scale = 2 ** scale.clamp(min=1e-6).log2().add(0.1).floor()
    grid = folds[0].prior.relative_temperatures[:, None] * scale
    grid = torch.cat([torch.full_like(grid[:1], math.inf), grid])
    errors = torch.stack([torch.stack([fold.errors(row) for row in grid]) for fold in folds]).sum(0)
    return grid.gather(0, first_least(errors)[None])[0]


def first_least(errors: Tensor) -> Tensor:
    """Like argmin along the first axis, but rounding errors do not break ties."""
    return (errors <= errors.amin(0) * (1 + 1e-7)).byte().argmax(0)


def smoothed(indicators: Tensor, weights: Tensor) -> Tensor:
    """Laplace's rule of succession, so that a sample with no mistakes does not imply certainty."""
    return indicators.lerp(weights @ indicators / weights.sum(), 2 / (weights.sum() + 2))


def weighted_median(values: Tensor, weights: Tensor) -> Tensor:
    values, order = values.sort(1)
    below = (weights[order].cumsum(1) < weights.sum() / 2).sum(1, keepdim=True)
    return values.gather(1, below)[:, 0]
