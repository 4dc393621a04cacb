"""Splitting classes into subclasses by k-means, with no random start."""

import torch
from torch import Tensor

_LEAST_SIZE = 12
_POWER_STEPS, _LLOYD_STEPS = 2, 2


def weighted_means(values: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
    """The mean of the rows of `values` (n, m) for each label. The labels must have no gaps."""
    members = _members(labels, weights)
    return members @ values / members.sum(1, keepdim=True)


def bisected(x: Tensor, classes: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
    """New labels, with each large enough subclass cut in two across its longest axis."""
    centred = weighted_means(x, labels, weights)[labels].neg_().add_(x)
    members = _members(labels, weights)
    # The skewness is a start for the power iteration that no order of the samples changes.
    along = centred.norm(dim=1).square() + centred.sum(1)
    for _ in range(_POWER_STEPS + 1):
        along = ((members * along) @ centred @ centred.mT).gather(0, labels[None])[0]
    is_large = members.sum(1) >= 2 * _LEAST_SIZE
    labels = _without_gaps(2 * labels + ((along > 0) & is_large[labels]))
    for _ in range(_LLOYD_STEPS):
        centres = weighted_means(x, labels, weights)
        distances = torch.addmm(centres.square().sum(1), x, centres.mT, alpha=-2)
        owners = classes.new_empty(len(centres)).scatter_(0, labels, classes)
        distances.masked_fill_(classes[:, None] != owners, torch.inf)
        labels = _without_gaps(distances.argmin(1))
    return labels


def _members(labels: Tensor, weights: Tensor) -> Tensor:
    """Each sample's weight, in the row of its label: (labels, n)."""
    members = weights.new_zeros(int(labels.max()) + 1, len(labels))
    return members.scatter_(0, labels[None], weights[None])


def _without_gaps(labels: Tensor) -> Tensor:
    return (labels.bincount() > 0).cumsum(0)[labels] - 1
