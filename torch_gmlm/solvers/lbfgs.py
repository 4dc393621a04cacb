"""L-BFGS on the model's manifolds: directions are made tangent, and each trial is projected."""

import math
from collections import deque

import numpy as np
from torch.linalg import LinAlgError

from torch_gmlm._support.errors import InputError
from torch_gmlm.solvers.parameter_vector import Objective, ParameterVector

_MEMORY = 30
_SUFFICIENT_DECREASE = 1e-4
_ITERATIONS_PER_RESCALING = 10
_PATIENCE = 4


class LBFGS:
    """Minimises `objective` from the parameters' present values. It can be run on in stages."""

    def __init__(self, vector: ParameterVector, objective: Objective) -> None:
        self._vector, self._objective = vector, objective
        value, gradient = objective()
        self._point, self._gradient = vector.point(), vector.tangent(gradient)
        self._pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
        self.values = [value]
        self.converged = False

    @property
    def iterations(self) -> int:
        return len(self.values) - 1

    def run(self, max_iterations: int, tolerance: float) -> "LBFGS":
        """Stop when several iterations together gain less than `tolerance`, or none can gain."""
        self._vector.move_to(self._point)
        self.converged, scales = False, None
        while not self.converged and self.iterations < max_iterations:
            if scales is None or self.iterations % _ITERATIONS_PER_RESCALING == 0:
                scales = self._vector.scales() ** 2
            if not self._line_search(self._direction(scales)):
                # Stale curvature may be at fault; if even the gradient leads nowhere, this is it.
                self.converged = not self._pairs
                self._pairs.clear()
            elif self.iterations >= _PATIENCE:
                self.converged = self.values[-_PATIENCE - 1] - self.values[-1] < tolerance
        return self

    def _direction(self, scales: np.ndarray) -> np.ndarray:
        direction, weights = -self._gradient, []
        for step, change, curvature in reversed(self._pairs):
            weights.append(step @ direction / curvature)
            direction = direction - weights[-1] * change
        if self._pairs:
            _, change, curvature = self._pairs[-1]
            direction = direction * scales * (curvature / (change @ (scales * change)))
        else:
            direction = direction * scales / max(math.sqrt(direction @ (scales * direction)), 1)
        for (step, change, curvature), weight in zip(self._pairs, reversed(weights), strict=True):
            direction = direction + (weight - change @ direction / curvature) * step
        return self._vector.tangent(direction)

    def _line_search(self, direction: np.ndarray) -> bool:
        slope, length = float(self._gradient @ direction), 1.0
        while -slope * length > 1e-15 * (1 + abs(self.values[-1])):
            value, gradient = self._try(self._point + length * direction)
            if value <= self.values[-1] + _SUFFICIENT_DECREASE * length * slope:
                point, gradient = self._vector.point(), self._vector.tangent(gradient)
                step, change = point - self._point, gradient - self._gradient
                if (curvature := float(step @ change)) > 0:
                    self._pairs.append((step, change, curvature))
                else:  # without curvature to learn from, old pairs would keep the steps short
                    self._pairs.clear()
                self._point, self._gradient = point, gradient
                self.values.append(value)
                return True
            length *= 0.3
        self._vector.move_to(self._point)
        return False

    def _try(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            self._vector.move_to(point)
            return self._objective()
        except (InputError, LinAlgError):  # a step so long that Ω is no precision
            return math.inf, self._gradient
