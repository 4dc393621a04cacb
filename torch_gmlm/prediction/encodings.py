"""The ways to turn a response into f, each with its prior.

The response comes as `targets`: indicators (n, classes), or one column of numbers (n, 1).
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from torch_gmlm.prediction.posterior import NormalPrior, Prior
from torch_gmlm.solvers.subclasses import weighted_means

_GRID_SIZE = 24


@dataclass(frozen=True)
class Encoding:
    """f is (n, basis_size), and `labels` gives the state of each sample."""

    f: Tensor
    labels: Tensor
    prior: Prior


def indicators(labels: Tensor, targets: Tensor, weights: Tensor) -> Encoding:
    """A free mean for each label."""
    f = one_hot(labels).to(targets)
    return _with_states(f, labels, targets, weights)


def linear(targets: Tensor, weights: Tensor) -> Encoding:
    mean = weights @ targets / weights.sum()
    scale = (weights @ (targets - mean).square() / weights.sum()).sqrt()
    states = targets.new_tensor([[-1], [0], [1]])
    prior = NormalPrior(states, targets.new_tensor([0.5, 1, 0.5]) / 2, mean + scale * states)
    f = torch.where(scale > 0, (targets - mean) / scale, 0)
    return Encoding(f, torch.ones(len(targets), dtype=torch.long), prior)


def spline(pieces: int, targets: Tensor, weights: Tensor) -> Encoding:
    """A mean that is piecewise linear in y, with knots at its quantiles."""
    labels = slices(pieces, targets, weights)
    knots = torch.stack([targets[labels == label].min() for label in range(int(labels.max()) + 1)])
    grid = slices(_GRID_SIZE, targets, weights)
    return _with_states((targets - knots).clamp(min=0), grid, targets, weights)


def slices(count: int, targets: Tensor, weights: Tensor) -> Tensor:
    """Labels of up to `count` intervals of equal weight. Equal responses share one."""
    _, distinct = targets[:, 0].unique(return_inverse=True)
    totals = distinct.bincount(weights)
    ranks = (totals.cumsum(0) - totals / 2) / totals.sum()
    return (ranks * count).long().unique(return_inverse=True)[1][distinct]


def _with_states(f: Tensor, labels: Tensor, targets: Tensor, weights: Tensor) -> Encoding:
    states, values = (weighted_means(rows, labels, weights) for rows in (f, targets))
    return Encoding(f, labels, Prior(states, labels.bincount(weights) / weights.sum(), values))
