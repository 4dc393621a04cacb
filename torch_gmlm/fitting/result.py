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
    restarts: int | None
    max_iterations: int | None
    tolerance: float | None
    generator: torch.Generator
    kronecker_weight: float | None = None
    common_weight: float | None = None
    covariates: Tensor | None = None

    @property
    def restart_count(self) -> int:
        return 4 if self.restarts is None else self.restarts

    def penalised(self, model: GMLM, loss: Tensor) -> Tensor:
        return loss + self.penalty(model) if self.penalty else loss


@dataclass(frozen=True)
class FitResult:
    """How a fit went. The fitted values themselves are in the model.

    Attributes:
        converged: whether the stopping rule was met, in every group.
        iterations: the number of iterations from the start that won. With groups, it is the largest
            such number.
        log_likelihood: the mean over samples of the sum over groups. It is None for an Ising model
            of more than 20 sites, and if x has missing entries.
        history: the mean log-likelihood after each iteration, less any penalty. It is empty if the
            method does not record it.
        shrinkage: the shrinkage that was applied to the normal family's covariances, from 0 to 1.
            Where modes or groups have weights of their own, it is the largest.
        left_out: the number of samples that had no response.
    """

    converged: bool
    iterations: int
    log_likelihood: float | None = None
    history: list[float] = field(default_factory=list, repr=False)
    shrinkage: float = 0.0
    left_out: int = 0
