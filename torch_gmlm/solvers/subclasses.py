"""Splitting classes into subclasses by k-means, with no random start."""

import torch
from torch import Tensor

_LEAST_SIZE = 12
_POWER_STEPS, _LLOYD_STEPS = 2, 2


def weighted_means(values: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
    """The mean of the rows of `values` (n, m) for each label. The labels must have no gaps."""
    totals = labels.bincount(weights)
    sums = values.new_zeros(len(totals), values.shape[1])
    return sums.index_add_(0, labels, values * weights[:, None]) / totals[:, None]


def bisected(x: Tensor, classes: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
    """New labels, with each large enough subclass cut in two across its longest axis."""
    centred = x - weighted_means(x, labels, weights)[labels]
    members = (
        torch.zeros(int(labels.max()) + 1, len(x)).to(x).scatter_(0, labels[None], weights[None])
    )
    # The skewness is a start for the power iteration that no order of the samples changes.
    along = centred.square().sum(1) + centred.sum(1)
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


def _without_gaps(labels: Tensor) -> Tensor:
    return (labels.bincount() > 0).cumsum(0)[labels] - 1
