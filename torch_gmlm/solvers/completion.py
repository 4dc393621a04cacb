"""The conditional mean of a normal vector's missing entries, by conjugate gradients."""

from collections.abc import Callable

import torch
from torch import Tensor

_MAX_STEPS = 2000


def completed(
    centred: Tensor, precision: Callable[[Tensor], Tensor], diagonal: Tensor, tolerance: float
) -> Tensor:
    """Fill each NaN in the last axis so that Ω × the result is zero there.

    `precision` multiplies by Ω, and `diagonal` is roughly Ω's, which makes units irrelevant. Each
    vector has its own pattern, and no matrix is formed for any of them.
    """
    missing = centred.isnan()
    solution, mask = centred.masked_fill(missing, 0), missing.to(centred)
    residual = -precision(solution) * mask
    direction = residual / diagonal
    size = _dot(residual, direction)
    goal = size * tolerance**2
    for _ in range(_MAX_STEPS):
        if not (is_open := size > goal).any():
            break
        image = precision(direction).mul_(mask)
        step = torch.where(is_open, size / _dot(direction, image), 0)
        solution.addcmul_(step, direction)
        scaled = residual.addcmul_(step, image, value=-1) / diagonal
        size, previous = _dot(residual, scaled), size
        direction = scaled.addcmul_(torch.where(is_open, size / previous, 0), direction)
    return solution


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return torch.linalg.vecdot(a, b).unsqueeze(-1)
