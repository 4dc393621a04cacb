"""AdamW for a model whose first layer sees strongly correlated inputs."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor


class WhitenedAdamW(torch.optim.AdamW):
    """Steps `weights` as if their inputs had been multiplied by the `whitening` matrix.

    Adam scales each entry by itself, so it is slow to learn a small difference between large
    inputs. The model keeps its plain weights, which are `whitening` times those that Adam sees.
    """

    def __init__(
        self, groups: Iterable[dict[str, Any]], weights: Tensor, whitening: Tensor
    ) -> None:
        super().__init__(groups, fused=True)
        self._weights, self._whitening = weights, whitening

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        weights, whitening = self._weights, self._whitening
        group = next(g for g in self.param_groups if any(p is weights for p in g["params"]))
        decayed = weights * (1 - group["lr"] * group["weight_decay"])
        assert weights.grad is not None
        weights.grad = (whitening.mT @ weights.grad.reshape(len(whitening), -1)).view_as(weights)
        weights.zero_()  # so that the step leaves just its own size there
        super().step()
        weights.copy_(decayed + (whitening @ weights.view(len(whitening), -1)).view_as(weights))
