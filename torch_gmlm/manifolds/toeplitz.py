"""Matrices whose entries depend only on the distance between row and column."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm.manifolds.base import Manifold, for_each_matrix


@dataclass(frozen=True)
class Toeplitz(Manifold):
    """Square matrices that are constant along each diagonal.

    They suit a mode whose levels are evenly spaced, such as times or the ranks of a board.

    Args:
        symmetric: whether an entry depends only on how far it is from the main diagonal, and not
            on which side. By default the two sides differ.

    Example:
        >>> import torch
        >>> from torch_gmlm import manifolds
        >>> manifolds.Toeplitz().project(torch.tensor([[1.0, 5.0], [7.0, 3.0]]))
        tensor([[2., 5.],
                [7., 2.]])
    """

    symmetric: bool = False

    is_cone = True

    def project(self, m: Tensor) -> Tensor:
        return self._values(m)[..., self._diagonals(m.shape[-1], m.device)]

    def dim(self, shape: Sequence[int]) -> int:
        size = self._square_size(shape)
        return size if self.symmetric else 2 * size - 1

    def tangent_basis(self, m: Tensor) -> Tensor:
        numbers = torch.arange(self.dim(m.shape), device=m.device)
        units = (self._diagonals(m.shape[-1], m.device) == numbers[:, None, None]).to(m)
        return for_each_matrix(units / torch.linalg.matrix_norm(units, keepdim=True), m)

    def _diagonals(self, size: int, device: torch.device | None = None) -> Tensor:
        """The number of each entry's diagonal."""
        distances = torch.arange(size, device=device)[:, None] - torch.arange(size, device=device)
        return distances.abs() if self.symmetric else distances + size - 1

    def _values(self, m: Tensor) -> Tensor:
        """The mean of each diagonal, of shape (…, dim)."""
        numbers = self._diagonals(m.shape[-1], m.device).flatten()
        sums = m.new_zeros(*m.shape[:-2], self.dim(m.shape)).index_add(-1, numbers, m.flatten(-2))
        return sums / m.new_zeros(sums.shape[-1]).index_add(0, numbers, m.new_ones(len(numbers)))


def distinct_entries(manifold: Manifold, m: Tensor) -> tuple[Tensor, Tensor]:
    """The values (…, d) that members m (…, p, p) are made of, and where each stands (p, p)."""
    size = m.shape[-1]
    if isinstance(manifold, Toeplitz):
        return manifold._values(m), manifold._diagonals(size, m.device)
    return m.flatten(-2), torch.arange(size * size, device=m.device).view(size, size)
