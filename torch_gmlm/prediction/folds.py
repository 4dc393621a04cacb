"""The inner folds of a search."""

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.prediction.search import Split

FOLDS = 4
# So many held-out samples rank the candidates well enough, and more only cost time.
_ENOUGH, _MOST = 700, 2000


def fold_numbers(targets: Tensor, groups: Tensor, folds: int, generator: torch.Generator) -> Tensor:
    """Deal the groups (numbered without gaps) to the folds, in the order of their responses."""
    response = targets.argmax(1).to(targets) if targets.shape[1] > 1 else targets[:, 0]
    means = groups.bincount(response) / groups.bincount()
    if len(means) < 2:
        raise InputError("groups has a single value, but folds need at least two groups")
    shuffled = torch.randperm(len(means), generator=generator)
    order = shuffled[means[shuffled].argsort(stable=True)]
    return (order.argsort() % folds)[groups]


def inner_splits(
    targets: Tensor, groups: Tensor, folds: int | None, generator: torch.Generator
) -> list[Split]:
    """If the number of `folds` is not given, large samples use only the first of four."""
    numbers = fold_numbers(targets, groups, folds or FOLDS, generator)
    splits: list[Split] = []
    for fold in range(int(numbers.max()) + 1):
        train, test = (numbers != fold).nonzero()[:, 0], (numbers == fold).nonzero()[:, 0]
        test = test[torch.randperm(len(test), generator=generator)]
        splits.append((train, test if folds else test[:_MOST]))
        if not folds and sum(len(test) for _, test in splits) >= _ENOUGH:
            break
    return splits
