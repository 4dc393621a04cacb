"""Cutting a very long mode into blocks, so that no factor of Ω is too large to hold."""

import math
from collections.abc import Sequence

from torch import Tensor
from torch.nn.functional import pad

LONGEST_MODE = 1024
# A long mode of a statistic lists pairs, whose covariance no sample could estimate anyway.
LONGEST_MODE_OF_STATISTIC = 160


def in_blocks(x: Tensor, longest: int = LONGEST_MODE) -> Tensor:
    """Each long mode becomes two: the block, and the place in it. Zeros fill the last block."""
    for axis in range(x.ndim - 1, 0, -1):
        if (size := x.shape[axis]) > longest:
            length = math.isqrt(size - 1) + 1
            filled = pad(x, (0, 0) * (x.ndim - 1 - axis) + (0, -size % length))
            x = filled.unflatten(axis, (-1, length))
    return x


def from_blocks(x: Tensor, shape: Sequence[int], longest: int = LONGEST_MODE) -> Tensor:
    for axis, size in enumerate(shape, 1):
        if size > longest:
            x = x.flatten(axis, axis + 1).narrow(axis, 0, size)
    return x
