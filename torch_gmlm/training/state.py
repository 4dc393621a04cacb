"""What a checkpoint holds: all that a run needs to continue as if it had not stopped."""

from dataclasses import dataclass
from typing import Any

import torch

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.plain_data import plain
from torch_gmlm.training.step import Stepper
from torch_gmlm.training.stopping import BestSoFar


@dataclass
class RunState:
    """`stream` is the state of this process's `BatchStream`."""

    stepper: Stepper
    best: BestSoFar | None
    config: dict[str, Any]
    identity: dict[str, Any]
    stream: dict[str, Any] | None = None

    def to_data(self, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
        """Every process must call this, since each has chains and a stream of its own."""
        objective, group = self.stepper.objective, self.stepper.group
        chains = None if objective.chains is None else objective.chains.cpu().to(torch.uint8)
        content = objective.model.to_data() | {
            "model": objective.model.state_dict(),
            "optimizer": optimizer.state_dict(),
            "chains": group.all_gather(chains),
            "streams": group.all_gather(self.stream),
            "random_state": self.stepper.seeds.get_state(),
            "config": self.config,
            "identity": self.identity,
        }
        if objective.head is not None:
            content["head"] = objective.head.state_dict()
        if self.best:
            content["best"] = self.best.state
        return content

    def restore(
        self, checkpoint: dict[str, Any], optimizer: torch.optim.Optimizer, steps: int
    ) -> None:
        objective, group = self.stepper.objective, self.stepper.group
        differences = [
            f"{key} was {checkpoint['identity'][key]}, and is now {now}"
            for key, now in self.identity.items()
            if key in checkpoint["identity"] and checkpoint["identity"][key] != plain(key, now)
        ]
        if differences:
            raise InputError("cannot resume: " + "; ".join(differences))
        if (step := checkpoint["step"]) > steps:
            raise InputError(f"cannot resume: the run is at step {step}, past steps = {steps}")
        if ("head" in checkpoint) != (objective.head is not None):
            raise InputError("cannot resume: of the checkpoint and this run, only one has a head")
        objective.model.load_state_dict(checkpoint["model"])
        if objective.head is not None:
            objective.head.load_state_dict(checkpoint["head"])
        if self.best:
            self.best.state = checkpoint.get("best", self.best.state)
        # The running averages are the checkpoint's; the constants are the caller's.
        groups = optimizer.state_dict()["param_groups"]
        optimizer.load_state_dict(checkpoint["optimizer"] | {"param_groups": groups})
        self.stepper.seeds.set_state(checkpoint["random_state"])
        if len(streams := checkpoint.get("streams", [])) == group.world_size:
            self.stream = streams[group.rank]
        chains = checkpoint["chains"][group.rank :]
        if objective.persistent and chains and chains[0] is not None:
            objective.chains = chains[0].to(objective.like)
