"""What a fit is asked for, and what it reports."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from torch_gmlm.model import GMLM


@dataclass(frozen=True)
class Options:
    """See `fit`. None stands for the method's own default."""

    shrinkage: float | None
    penalty: Callable[[GMLM], Tensor] | None
    restarts: int
    max_iterations: int | None
    tolerance: float | None
    generator: torch.Generator

    def penalised(self, model: GMLM, loss: Tensor) -> Tensor:
        return loss + self.penalty(model) if self.penalty else loss


@dataclass(frozen=True)
class FitResult:
    """
    Attributes:
        converged: whether the stopping rule was met, in every group.
        iterations: of the start that won; the most in any group.
        log_likelihood: the mean over samples, or None above 20 Ising sites.
        history: the same after each iteration, less any penalty, where the method computes it.
        shrinkage: of the normal family's covariances; the largest in any group.
    """

    converged: bool
    iterations: int
    log_likelihood: float | None = None
    history: list[float] = field(default_factory=list, repr=False)
    shrinkage: float = 0.0
