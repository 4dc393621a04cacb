"""A cheap first look at many statistics, by a ridge regression's leave-one-out predictions."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import Identity

from torch_gmlm.prediction.stacking import stack_weights
from torch_gmlm.statistics import Statistic

_LEAST_SAMPLES, _MOST_SAMPLES = 320, 1500
_PENALTIES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_MOST_KEPT, _LEAST_WEIGHT = 3, 0.08


def screened(
    proposed: Sequence[Statistic], x: Tensor, targets: Tensor, weights: Tensor, groups: Tensor
) -> list[Statistic]:
    """The few that a stack of ridge regressions would use beside x, and at most one of a name."""
    count = min(max(len(x) // 8, _LEAST_SAMPLES), _MOST_SAMPLES, len(x))
    rows = torch.linspace(0, len(x) - 1, count).round().long()
    x, targets, weights, groups = x[rows].double(), targets[rows], weights[rows], groups[rows]
    predictions = [_left_out(each(x), targets, weights, groups) for each in (Identity(), *proposed)]
    shares = stack_weights(torch.stack(predictions), targets, weights)[1:]
    kept: dict[str, Statistic] = {}
    for place in shares.round(decimals=4).argsort(descending=True, stable=True).tolist():
        if shares[place] >= _LEAST_WEIGHT:
            kept.setdefault(proposed[place].name, proposed[place])
    return list(kept.values())[:_MOST_KEPT]


def _left_out(values: Tensor, targets: Tensor, weights: Tensor, groups: Tensor) -> Tensor:
    """The predictions (outputs, n) of each group by the others, under the best penalty."""
    root = (weights / weights.mean()).sqrt()[:, None]
    features = values.flatten(1) - values.flatten(1).nanmean(0)
    second = features.nan_to_num_(0).square()
    # The scale of `level_scales`, which does not blow up an entry that is nearly always constant.
    scales = (second.square().sum(0) / second.sum(0)).sqrt()
    features = features / scales.where(
        scales > 1e-12 * values.flatten(1).abs().nanmean(0), torch.inf
    )
    features = features * root
    features = features / (features.square().sum(1).mean().sqrt() + 1e-300)
    is_tall = len(features) > features.shape[1]
    squares, axes = torch.linalg.eigh(features.mT @ features if is_tall else features @ features.mT)
    axes = features @ axes if is_tall else axes * squares.clamp(min=0).sqrt()
    mean = weights @ targets / weights.sum()
    centred, same = (targets - mean) * root, groups[:, None] == groups
    along, has_groups, best = axes.mT @ centred, same.sum() > len(same), []
    for penalty in _PENALTIES:
        damped = axes / (squares + penalty)
        fitted = damped @ along
        if has_groups:
            own = (damped @ axes.mT + root @ root.mT / len(root)) * same
            residuals = torch.linalg.solve(
                torch.eye(len(own)).to(own) * (1 + 1e-9) - own, centred - fitted
            )
        else:
            residuals = (centred - fitted) / (
                1 - 1 / len(root) - (damped * axes).sum(1, True)
            ).clamp(min=1e-9)
        guess = centred - residuals
        gain = ((guess * centred).sum() / (guess.square().sum() + 1e-300)).clamp(min=0)
        best.append((float((centred - gain * guess).square().sum()), gain * guess))
    return (min(best, key=lambda pair: pair[0])[1] / root + mean).mT
