"""L-BFGS on the model's manifolds: directions are made tangent, and each trial is projected."""

import math

import numpy as np
from torch.linalg import LinAlgError

from torch_gmlm._support import progress
from torch_gmlm._support.errors import InputError
from torch_gmlm.solvers.parameter_vector import Objective, ParameterVector

_MEMORY = 30
_SUFFICIENT_DECREASE = 1e-4
_ITERATIONS_PER_RESCALING = 10
_PATIENCE = 4


class _Curvature:
    """The latest steps, and how the gradient changed along them, one in each row."""

    def __init__(self, size: int) -> None:
        self._steps, self._changes = np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
        self._products = np.zeros((_MEMORY, _MEMORY))  # steps × changes; the upper triangle is read
        self.count = 0

    def add(self, step: np.ndarray, change: np.ndarray) -> None:
        if self.count == len(self._steps):
            self.count -= 1
            self._steps[:-1], self._changes[:-1] = self._steps[1:], self._changes[1:]
            self._products[:-1, :-1] = self._products[1:, 1:]
        last, self.count = self.count, self.count + 1
        self._steps[last], self._changes[last] = step, change
        self._products[: self.count, last] = self._steps[: self.count] @ change

    def solve(self, slope: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The inverse Hessian times `slope`. Each of the usual two loops is a triangular solve."""
        from scipy.linalg.lapack import dtrtrs  # here, so that the model loads without SciPy

        if not self.count:
            return slope * scales / max(math.sqrt(slope @ (scales * slope)), 1)
        steps, changes = self._steps[: self.count], self._changes[: self.count]
        products = self._products[: self.count, : self.count]
        weights = dtrtrs(products, steps @ slope)[0]
        size = products[-1, -1] / (changes[-1] @ (scales * changes[-1]))
        direction = (slope - weights @ changes) * scales * size
        rest = products.diagonal() * weights - changes @ direction
        return direction + dtrtrs(products, rest, trans=1)[0] @ steps


class LBFGS:
    """Minimises `objective` from the parameters' present values. It can be run on in stages.

    It takes over what an `earlier` descent on a similar objective has learned of the curvature.
    """

    def __init__(
        self, vector: ParameterVector, objective: Objective, earlier: "LBFGS | None" = None
    ) -> None:
        self._vector, self._objective = vector, objective
        value, gradient = objective()
        self._point, self._gradient = vector.point(), vector.tangent(gradient)
        self._curvature: _Curvature = earlier._curvature if earlier else _Curvature(len(gradient))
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
            progress.step()
            direction = self._vector.tangent(self._curvature.solve(-self._gradient, scales))
            if not self._line_search(direction):
                # Stale curvature may be at fault; if even the gradient leads nowhere, this is it.
                self.converged, self._curvature.count = not self._curvature.count, 0
            elif self.iterations >= _PATIENCE:
                self.converged = self.values[-_PATIENCE - 1] - self.values[-1] < tolerance
        return self

    def _line_search(self, direction: np.ndarray) -> bool:
        slope, length = float(self._gradient @ direction), 1.0
        while -slope * length > 1e-15 * (1 + abs(self.values[-1])):
            value, gradient = self._try(self._point + length * direction)
            if value <= self.values[-1] + _SUFFICIENT_DECREASE * length * slope:
                point, gradient = self._vector.point(), self._vector.tangent(gradient)
                step, change = point - self._point, gradient - self._gradient
                if step @ change > 0:
                    self._curvature.add(step, change)
                else:  # without curvature to learn from, old pairs would keep the steps short
                    self._curvature.count = 0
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
