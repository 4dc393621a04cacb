"""The inner folds of a search."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.prediction.search import Split

FOLDS = 4
# So many held-out samples rank the candidates well enough, and more only cost time.
_ENOUGH, _MOST = 700, 2000
# Below this, the luck of a single split often decides the choice.
_FEW = 100


def response(targets: Tensor) -> Tensor:
    """Each sample's number, or that of its class."""
    return targets.argmax(1).to(targets) if targets.shape[1] > 1 else targets[:, 0]


def fold_numbers(targets: Tensor, groups: Tensor, folds: int, generator: torch.Generator) -> Tensor:
    """Deal the groups (numbered without gaps) to the folds, in the order of their responses."""
    means = groups.bincount(response(targets)) / groups.bincount()
    if len(means) < 2:
        raise InputError("groups has a single value, but folds need at least two groups")
    shuffled = torch.randperm(len(means), generator=generator)
    order = shuffled[means[shuffled].argsort(stable=True)]
    return (order.argsort() % folds)[groups]


def inner_splits(
    targets: Tensor, groups: Tensor, folds: int | None, generator: torch.Generator
) -> list[Split]:
    """Unless `folds` is given, small samples are split twice, and large ones use fewer folds."""
    if folds:
        return list(_splits(targets, groups, folds, generator))
    splits: list[Split] = []
    for _ in range(2 if len(targets) < _FEW else 1):
        for train, test in _splits(targets, groups, FOLDS, generator):
            splits.append((train, test[:_MOST]))
            if sum(len(test) for _, test in splits) >= _ENOUGH:
                break
    return splits


def _splits(
    targets: Tensor, groups: Tensor, folds: int, generator: torch.Generator
) -> Iterator[Split]:
    numbers = fold_numbers(targets, groups, folds, generator)
    for fold in range(int(numbers.max()) + 1):
        train, test = (numbers != fold).nonzero()[:, 0], (numbers == fold).nonzero()[:, 0]
        yield train, test[torch.randperm(len(test), generator=generator)]
