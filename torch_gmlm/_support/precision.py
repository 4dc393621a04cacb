"""Where half precision is too little, and where a device has no float64."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor


def at_least_float32(x: Tensor) -> Tensor:
    return x.float() if x.dtype in (torch.float16, torch.bfloat16) else x


def without_autocast(like: Tensor) -> AbstractContextManager[Any]:
    """Keeps products on the device of `like` in the dtype of their inputs."""
    kind = like.device.type
    if kind != "meta" and torch.is_autocast_enabled(kind):
        return torch.autocast(kind, enabled=False)
    return nullcontext()


def float64_device(device: torch.device) -> torch.device:
    """Where the work in float64 for tensors on `device` is done."""
    return torch.device("cpu") if device.type == "mps" else device


def moved(x: Tensor, device: torch.device, dtype: torch.dtype) -> Tensor:
    """`x.to(device, dtype)` in two steps, so that MPS never has to convert to or from float64."""
    if x.device == device:
        return x.to(dtype)
    return x.to(device).to(dtype) if dtype == torch.float64 else x.to(dtype).to(device)


def moved_like(x: Tensor, like: Tensor) -> Tensor:
    return moved(x, like.device, like.dtype)


def in_float64(x: Tensor) -> Tensor:
    return moved(x, float64_device(x.device), torch.float64)
