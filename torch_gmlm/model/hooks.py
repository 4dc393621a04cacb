"""What follows each step of an optimizer."""

from collections.abc import Sequence
from typing import Any

import torch
from torch.utils.hooks import RemovableHandle


def settle_(model: Any, optimizer: torch.optim.Optimizer, penalty: Any) -> None:
    """Project the factors, and let a penalty that drops levels do so."""
    model.project_()
    if hasattr(penalty, "threshold_"):
        penalty.threshold_(model, optimizer)


def after_each_step(
    optimizer: torch.optim.Optimizer, models: Sequence[Any], penalty: Any
) -> RemovableHandle:
    def hook(*_: object) -> None:
        for model in models:
            settle_(model, optimizer, penalty)

    return optimizer.register_step_post_hook(hook)
