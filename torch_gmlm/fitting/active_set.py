"""L-BFGS under a group lasso, whose kinks at zero it could only creep toward."""

from collections.abc import Mapping, Sequence
from typing import Self

import torch
from torch import Tensor

from torch_gmlm.model import GMLM
from torch_gmlm.model.levels import Levels
from torch_gmlm.solvers.lbfgs import LBFGS
from torch_gmlm.solvers.parameter_vector import Objective, ParameterVector

_ITERATIONS_PER_ROUND = 15
_STEP_LENGTHS = [8.0**power for power in range(12, -17, -1)]
_ROUNDING, _MARGIN = 1e-14, 1e-6


class ActiveSet(LBFGS):
    """Takes turns between smooth descent on the levels in use, and dropping or reviving levels.

    The `vector` holds levels of zero where they are. No change may raise the objective.
    """

    def __init__(
        self,
        vector: ParameterVector,
        objective: Objective,
        earlier: LBFGS | None,
        model: GMLM,
        weights: Mapping[int, float],
    ) -> None:
        super().__init__(vector, objective, earlier)
        self._modes = [(Levels(model, mode), weight) for mode, weight in weights.items()]

    def run(self, max_iterations: int, tolerance: float) -> Self:
        super().run(0, tolerance)
        while not self.converged and self.iterations < max_iterations:
            super().run(min(self.iterations + _ITERATIONS_PER_ROUND, max_iterations - 1), tolerance)
            before = self.iterations
            for levels, weight in self._modes:
                self._drop(levels)
                self._revive(levels, weight)
            self.converged &= self.iterations == before
            if not self.converged and self.iterations == max_iterations - 1:
                super().run(max_iterations, tolerance)
                break
        return self

    def _drop(self, levels: Levels) -> None:
        """Of the levels that the gradient would shrink, as many of the nearest to zero as pays."""
        rates = levels.inner(self._gradients(levels), levels.parameters).detach()
        distances = levels.squares().detach() / rates
        distances = distances.where(rates > 0, torch.inf)
        ranks, count = distances.argsort().argsort(), int((rates > 0).sum())
        while count:
            levels.drop_(ranks < count)
            if self._is_accepted(_ROUNDING * (1 + abs(self.values[-1]))):
                return
            count //= 2

    def _revive(self, levels: Levels, weight: float) -> None:
        pulls, moves = levels.pulls(self._gradients(levels))
        is_revived = pulls > weight * (1 + _MARGIN)
        for length in _STEP_LENGTHS if is_revived.any() else ():
            parts = levels.parameters, moves, levels.entries(is_revived)
            for parameter, move, mask in zip(*parts, strict=True):
                parameter.detach().add_(move * mask, alpha=length)
            if self._is_accepted(-10 * _ROUNDING * (1 + abs(self.values[-1]))):
                return

    def _gradients(self, levels: Levels) -> Sequence[Tensor]:
        return self._vector.parts(self._objective()[1], levels.parameters)

    def _is_accepted(self, allowed_rise: float) -> bool:
        """Go on from the parameters' present values if they are good enough, or else undo them."""
        value, gradient = self._try(self._vector.point())
        if not value <= self.values[-1] + allowed_rise:
            self._vector.move_to(self._point)
            return False
        self._point, self._gradient = self._vector.point(), self._vector.tangent(gradient)
        self._curvature.count = 0
        self.values.append(value)
        return True
