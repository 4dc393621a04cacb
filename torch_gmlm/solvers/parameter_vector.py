"""The parameters that an optimizer moves, as one flat vector, with their geometry."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

Objective = Callable[[], tuple[float, np.ndarray]]
"""The loss at the parameters' present values, and its gradient as if there were no manifolds."""


class Constraint(NamedTuple):
    project: Callable[[Tensor], Tensor]
    project_tangent: Callable[[Tensor, Tensor], Tensor]


class ParameterVector:
    """The parameters become views of one vector, so they must be of one dtype and device.

    `scales` gives, for each parameter, the step that changes the loss by about 1. It makes the
    optimizers indifferent to the scale of the data.
    """

    def __init__(
        self,
        parameters: Sequence[nn.Parameter],
        constraints: Sequence[Constraint | None],
        scales: Callable[[], Sequence[Tensor]],
    ) -> None:
        self._parameters, self._scales = list(parameters), scales
        self._values = nn.utils.parameters_to_vector(parameters).detach()
        nn.utils.vector_to_parameters(self._values, parameters)
        self._direction = torch.empty_like(self._values)
        parts = self._direction.split([p.numel() for p in parameters])
        self._constrained = [
            (parameter.detach(), part.view_as(parameter), constraint)
            for parameter, part, constraint in zip(parameters, parts, constraints, strict=True)
            if constraint
        ]

    def point(self) -> np.ndarray:
        return self._values.cpu().numpy().copy()

    def parts(self, flat: np.ndarray, parameters: Sequence[Tensor]) -> list[Tensor]:
        """What a vector like `point` holds for these parameters."""
        pieces = (
            torch.from_numpy(flat).to(self._values).split([p.numel() for p in self._parameters])
        )
        by_identity = dict(zip(map(id, self._parameters), pieces, strict=True))
        return [by_identity[id(p)].view_as(p) for p in parameters]

    def move_to(self, point: np.ndarray) -> None:
        self._values.copy_(torch.from_numpy(point))
        for value, _, constraint in self._constrained:
            value.copy_(constraint.project(value))

    def tangent(self, direction: np.ndarray) -> np.ndarray:
        self._direction.copy_(torch.from_numpy(direction))
        for value, part, constraint in self._constrained:
            part.copy_(constraint.project_tangent(value, part))
        return self._direction.cpu().numpy().copy()

    @torch.no_grad()
    def scales(self) -> np.ndarray:
        return _flat(
            [u.expand_as(p) for u, p in zip(self._scales(), self._parameters, strict=True)]
        )

    def by_autograd(self, loss: Callable[[], Tensor]) -> Objective:
        def objective() -> tuple[float, np.ndarray]:
            value = loss()
            gradients = torch.autograd.grad(value, self._parameters, materialize_grads=True)
            return value.item(), _flat(gradients)

        return objective


def _flat(tensors: Sequence[Tensor]) -> np.ndarray:
    return torch.cat([tensor.flatten() for tensor in tensors]).cpu().numpy()
