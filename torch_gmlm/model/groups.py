"""From the state dicts of separate models to that of one model with groups, and back."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

_SHARED = ("f_mean", "w_mean", "w_scale", "by_class.f")


def joined(states: Sequence[Mapping[str, Tensor]]) -> dict[str, Tensor]:
    return {
        name: value if name in _SHARED else torch.stack([s[name] for s in states], _axis(name))
        for name, value in states[0].items()
    }


def selected(state: Mapping[str, Tensor], group: int) -> dict[str, Tensor]:
    return {
        name: value if name in _SHARED else value.select(_axis(name), group)
        for name, value in state.items()
    }


def _axis(name: str) -> int:
    """The groups come after the terms or classes, and before all else."""
    if name.startswith(("betas", "omegas")):
        return -3
    return 1 if name.startswith(("by_class", "pairs")) else 0
