"""What `DistributedDataParallel` needs, since it sees only a module's `forward`."""

from typing import Any

from torch import Tensor, nn


class Loss(nn.Module):
    """Calling it calls `model.loss`."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.model = model

    def forward(self, *batch: Any, **options: Any) -> Tensor:
        return self.model.loss(*batch, **options)
