"""The small networks with which the second stage predicts the scores."""

import torch
from torch import Tensor, nn

from torch_gmlm.chess.scoring.heads.mlp import MlpHead, through_layers

_LAST_WIDTH = 64
_GAIN_RATE = 3.0  # so that even a short run finds a scale that is far from 1


class Networks(nn.Module):
    """Small networks, each on its own part of the reduction, of a board and of its mirror image.

    They are trained apart, so that their parts make different mistakes, which a head can average.
    """

    log_gains: Tensor | None
    _is_free: Tensor

    def __init__(
        self, count: int, numbers: int, generator: torch.Generator, width: int = _LAST_WIDTH
    ) -> None:
        super().__init__()
        sizes = ((numbers // count, width), (width, _LAST_WIDTH), (_LAST_WIDTH, 1))
        self.weights = nn.ParameterList(
            torch.randn((count, *size), generator=generator) / size[0] ** 0.5 for size in sizes
        )
        self.biases = nn.ParameterList(torch.zeros(count, 1, size[1]) for size in sizes)
        self.register_parameter("log_gains", None)

    def forward(self, reductions: Tensor) -> Tensor:
        """Each board is followed by its mirror image. The result is (networks, boards)."""
        layers = list(zip(self.weights, self.biases, strict=True))
        return through_layers(self._inputs(reductions), layers)

    def learn_gains(self, stores: int, reference: int) -> None:
        """From now on, each store but the `reference` has its own unit of a score."""
        self.register_buffer("_is_free", torch.arange(stores) != reference, persistent=False)
        self.log_gains = nn.Parameter(torch.zeros(stores))

    def gains(self, stores: Tensor) -> Tensor:
        """What a prediction is multiplied by to match the scores of these stores."""
        if self.log_gains is None:
            return torch.ones_like(stores, dtype=torch.float32)
        return (_GAIN_RATE * self.log_gains * self._is_free).exp()[stores]

    @torch.no_grad()
    def as_head(self) -> MlpHead:
        """Their mean, as a head of which each network reads all numbers, and ignores most."""
        first, *others = (weights.cpu() for weights in self.weights)
        identity = torch.eye(first.shape[0] * first.shape[1])
        state = {"mean": torch.zeros(len(identity)), "whitening": identity}
        for number, weights in enumerate([self._inputs(identity) @ first, *others]):
            state[f"weights.{number}"] = weights.detach().clone()
            state[f"bias.{number}"] = self.biases[number].detach().cpu().clone()
        return MlpHead(state)

    def _inputs(self, reductions: Tensor) -> Tensor:
        count, numbers, _ = self.weights[0].shape
        return reductions.reshape(-1, 2, count, numbers // 2).movedim(2, 0).flatten(2)
