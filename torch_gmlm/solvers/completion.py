"""Conjugate gradients, and by them the conditional mean of a normal vector's missing entries."""

from collections.abc import Callable

import torch
from torch import Tensor

Map = Callable[[Tensor], Tensor]

_MAX_STEPS = 2000


def completed(centred: Tensor, precision: Map, diagonal: Tensor, tolerance: float) -> Tensor:
    """Fill each NaN in the last axis so that Ω × the result is zero there.

    `precision` multiplies by Ω, and `diagonal` is roughly Ω's, which makes units irrelevant. Each
    vector has its own pattern, and no matrix is formed for any of them.
    """
    mask, known = centred.isnan().to(centred), centred.nan_to_num(0)
    maps = (lambda v: precision(v).mul_(mask)), (lambda v: v / diagonal)
    return known - conjugate_gradients(*maps, precision(known) * mask, tolerance)


def conjugate_gradients(matrix: Map, rough_inverse: Map, aim: Tensor, tolerance: float) -> Tensor:
    """Solve matrix(v) = aim for each vector along the last axis."""
    solution, residual, direction = torch.zeros_like(aim), aim.clone(), rough_inverse(aim)
    size = _dot(residual, direction)
    goal = size * tolerance**2
    for _ in range(_MAX_STEPS):
        if not (is_open := size > goal).any():
            break
        image = matrix(direction)
        step = torch.where(is_open, size / _dot(direction, image), 0)
        solution.addcmul_(step, direction)
        scaled = rough_inverse(residual.addcmul_(step, image, value=-1))
        size, previous = _dot(residual, scaled), size
        direction = scaled.addcmul_(torch.where(is_open, size / previous, 0), direction)
    return solution


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return torch.linalg.vecdot(a, b).unsqueeze(-1)
