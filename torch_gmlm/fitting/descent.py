"""Minimising a penalised loss by L-BFGS, which serves any family and any kind of model."""

from collections.abc import Callable, Collection, Sequence

import torch
from torch import Tensor

from torch_gmlm.fitting.active_set import ActiveSet
from torch_gmlm.fitting.geometry import ALL_PARTS, parameter_vector
from torch_gmlm.fitting.result import FitResult, Options
from torch_gmlm.model import GMLM
from torch_gmlm.penalties import lasso_weights
from torch_gmlm.solvers.lbfgs import LBFGS
from torch_gmlm.solvers.parameter_vector import Objective

MAX_ITERATIONS, TOLERANCE = 2000, 1e-9
HALVING_TOLERANCE = 1e-5
_HALVING_ROUNDS = ((20, 2), (120, 1))  # iterations, and how many starts go on


class Descents:
    """Descents that move the given `parts` of a model of one group, from its present values."""

    def __init__(
        self,
        model: GMLM,
        x: Tensor,
        f: Tensor,
        options: Options,
        parts: Collection[str] = ALL_PARTS,
    ) -> None:
        self.model, self.x, self.f, self.options = model, x, f, options
        self.w = options.covariates
        self.limit = options.max_iterations or MAX_ITERATIONS
        self._lassos = lasso_weights(options.penalty, model)
        self.vector = parameter_vector(model, x, f, parts, self._lassos)

    def descent(self, objective: Objective, earlier: LBFGS | None = None) -> LBFGS:
        if self._lassos:
            return ActiveSet(self.vector, objective, earlier, self.model, self._lassos)
        return LBFGS(self.vector, objective, earlier)

    def finish(self, descent: LBFGS, tolerance: float = TOLERANCE) -> LBFGS:
        given = self.options.tolerance
        return descent.run(self.limit, tolerance if given is None else given)

    def race(self, objective: Objective, limit: int, tolerance: float = HALVING_TOLERANCE) -> LBFGS:
        """Successive halving: a short run from every start, then longer ones from the best."""
        first, descents = self.vector.point(), []
        for number in range(self.options.restart_count + 1):
            self.vector.move_to(first)
            if number:
                self._random_restart(number)
            descents.append(self.descent(objective))
        for iterations, survivors in _HALVING_ROUNDS:
            stop = min(iterations, limit)
            descents.sort(key=lambda descent: descent.run(stop, tolerance).values[-1])
            del descents[survivors:]
        return descents[0]

    def minimise(self, loss: Callable[[], Tensor], with_restarts: bool = True) -> FitResult:
        """With the penalty, and with gradients from autograd."""
        objective = self.vector.by_autograd(lambda: self.options.penalised(self.model, loss()))
        rough = max(self.options.tolerance or 0, HALVING_TOLERANCE)
        start = (
            self.race(objective, self.limit, rough) if with_restarts else self.descent(objective)
        )
        descent = self.finish(start, TOLERANCE * self.model.spec.sites)
        history = [-value for value in descent.values[1:]]
        return FitResult(descent.converged, descent.iterations, history=history)

    def restarted(self, number: int) -> Sequence[Tensor]:
        """The parameters that this restart draws anew."""
        return list(self.model.betas)

    @torch.no_grad()
    def _random_restart(self, number: int) -> None:
        """Other signs and directions at the same size."""
        for factor in self.restarted(number):
            size = factor.square().mean(dim=(-2, -1), keepdim=True).sqrt()
            factor.normal_(generator=self.options.generator).mul_(size)
        self.model.project_()


def fit_by_descent(model: GMLM, x: Tensor, f: Tensor, options: Options) -> FitResult:
    """For a family that has no fitter of its own."""
    w = options.covariates
    model.initialize(x, f, covariates=w, generator=options.generator)
    return Descents(model, x, f, options).minimise(lambda: model.loss(x, f, covariates=w))
