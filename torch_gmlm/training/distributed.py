"""The processes that train one model together. A lone process is a group of one."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from torch_gmlm._support.errors import InputError

if dist.is_available():
    # An optimizer would import this later, and its default arguments would then keep the running
    # group alive. The group's threads would outlast Python, and could abort a finished job.
    import torch.distributed.nn

T = TypeVar("T")


class ProcessGroup:
    """The default process group of `torch.distributed`, if one is running."""

    def __init__(self) -> None:
        running = dist.is_available() and dist.is_initialized()
        self.rank = dist.get_rank() if running else 0
        self.world_size = dist.get_world_size() if running else 1
        self.is_rank_zero = self.rank == 0

    def all_reduce_mean_(self, tensors: Sequence[Tensor]) -> None:
        """Replace each tensor by its mean over the group, in one message."""
        if self.world_size == 1:
            return
        flat = torch.cat([tensor.flatten() for tensor in tensors])
        dist.all_reduce(flat)
        parts = (flat / self.world_size).split([tensor.numel() for tensor in tensors])
        for tensor, part in zip(tensors, parts, strict=True):
            tensor.copy_(part.view_as(tensor))

    def any(self, flag: bool, device: torch.device) -> bool:
        if self.world_size == 1:
            return flag
        count = torch.tensor([float(flag)], device=device)
        dist.all_reduce(count)
        return bool(count)

    def broadcast_(self, tensors: Sequence[Tensor]) -> None:
        for tensor in tensors if self.world_size > 1 else ():
            dist.broadcast(tensor.detach(), src=0)

    def all_gather(self, value: T) -> list[T]:
        values: list[Any] = [value] * self.world_size
        if self.world_size > 1:
            dist.all_gather_object(values, value)
        return values

    def on_rank_zero(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0 alone. Its result, or its refusal, reaches everyone."""
        reply: list[Any] = [None, None]
        if self.is_rank_zero:
            try:
                reply[0] = action()
            except (InputError, OSError) as error:
                reply[1] = error
        if self.world_size > 1:
            dist.broadcast_object_list(reply, src=0)
        if reply[1]:
            raise reply[1]
        return reply[0]


@contextmanager
def process_group(device: torch.device) -> Iterator[ProcessGroup]:
    """Join the processes that `torchrun` started, if it started this one."""
    if int(os.environ.get("WORLD_SIZE", "1")) == 1 or dist.is_initialized():
        yield ProcessGroup()
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    dist.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield ProcessGroup()
    finally:
        dist.destroy_process_group()


def pick_device(name: str) -> torch.device:
    """The device of that name. A bare "cuda" is this process's own GPU; "auto" is any GPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name == "cuda":
        name = f"cuda:{os.environ.get('LOCAL_RANK', '0')}"
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"the device {name!r} cannot be used: {reason}") from None
    return device
