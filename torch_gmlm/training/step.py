"""One update of the parameters, which all processes take together."""

import math
import operator
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from torch_gmlm._support.checks import has_values
from torch_gmlm._support.errors import InputError, TrainingDiverged
from torch_gmlm.model.hooks import settle_
from torch_gmlm.training.distributed import ProcessGroup
from torch_gmlm.training.objective import Objective


class Stepper:
    """After a step, `stop_signal` is the signal that any process has reported, or 0."""

    def __init__(self, objective: Objective, seed: int) -> None:
        self.objective, self.group, self.stop_signal = objective, ProcessGroup(), 0
        try:
            self.seeds = torch.Generator().manual_seed(operator.index(seed))
        except TypeError:
            raise InputError(f"seed is {seed!r}, but must be a whole number") from None

    def take(
        self, optimizer: torch.optim.Optimizer, batch: Sequence[Tensor], signal: int
    ) -> dict[str, Tensor]:
        objective, group, like = self.objective, self.group, self.objective.like
        # One stream of seeds for the group: the same random state then serves any number of ranks.
        seed = int(torch.randint(2**62, (), generator=self.seeds)) + group.rank
        generator = torch.Generator(like.device).manual_seed(seed) if has_values(like) else None

        optimizer.zero_grad()
        loss = objective.loss(*objective.split(batch), generator)
        penalty = sum(objective.penalties(), loss.new_zeros(()))
        (loss + penalty).backward()

        # The stop signal travels with the gradients, so that all ranks stop at the same step.
        shared = torch.stack([loss.detach(), penalty.detach(), loss.new_tensor(signal)])
        gradients = [p.grad for p in objective.trained.parameters() if p.grad is not None]
        group.all_reduce_mean_([shared, *gradients])
        _check_finite("the loss", [shared])
        _check_finite("the gradient", gradients)
        if has_values(shared) and shared[2]:
            self.stop_signal = max(group.all_gather(signal))
        optimizer.step()
        _check_finite("a parameter", objective.trained.parameters())
        for block in objective.blocks:
            settle_(block, optimizer, objective.penalty)
            if block.spec.projects_by_factorising:  # which other machines may round otherwise
                group.broadcast_(list(block.parameters()))
        return {"loss": shared[0], "penalty": shared[1]}


def _check_finite(what: str, tensors: Iterable[Tensor]) -> None:
    flat = torch.cat([tensor.detach().flatten() for tensor in tensors])
    if has_values(flat) and not math.isfinite(flat.abs().max()):
        raise TrainingDiverged(f"{what} is not finite")
