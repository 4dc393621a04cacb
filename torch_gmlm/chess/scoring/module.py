"""A scorer made of tensor operations alone, for `torch.export` and ONNX."""

import copy

import torch
from torch import Tensor, nn

from torch_gmlm._support import checks
from torch_gmlm.chess.scoring.features import colours_swapped
from torch_gmlm.chess.scoring.heads import GamHead, Head, LinearHead, MlpHead, gam, mlp
from torch_gmlm.chess.scoring.heads.base import standardised
from torch_gmlm.model import GMLM


class ScorerModule(nn.Module):
    """Planes (n, 12, 8, 8) and whether Black is to move (n,) give scores from White's side (n,)."""

    def __init__(self, model: GMLM, head: Head) -> None:
        super().__init__()
        self.model = copy.deepcopy(model).cpu().float().requires_grad_(False)
        self._predict, self._names = _HEADS[type(head)], list(head.state)
        for name, value in head.state.items():
            self.register_buffer(name.replace(".", "_"), value.float().clone())
        self.eval()

    def forward(self, planes: Tensor, black_to_move: Tensor) -> Tensor:
        checks.check_batch_shape("planes", planes, (12, 8, 8))
        checks.check_same_length(planes=planes, black_to_move=black_to_move)
        black = black_to_move.bool()
        planes = torch.where(black.view(-1, 1, 1, 1), colours_swapped(planes), planes)
        features = self.model(planes).flatten(1)
        if self.model.pairs is not None:
            features = torch.cat([features, self.model(colours_swapped(planes)).flatten(1)], 1)
        state = {name: getattr(self, name.replace(".", "_")) for name in self._names}
        scores = self._predict(features, state)
        return torch.where(black, -scores, scores)


def _linear(features: Tensor, state: dict[str, Tensor]) -> Tensor:
    return features @ state["weights"] + state["bias"]


def _splines(features: Tensor, state: dict[str, Tensor]) -> Tensor:
    """On evenly spaced knots, every cubic B-spline is a shifted copy of one bell."""
    lines = standardised(features, state)
    places = ((lines - state["low"]) / state["width"]).clamp(0, 1) * (gam._SPLINES - 3)
    distances = (places.unsqueeze(-1) - torch.arange(-1, gam._SPLINES - 1).to(places)).abs()
    bells = ((2 - distances).relu() ** 3 - 4 * (1 - distances).relu() ** 3) / 6
    return torch.cat([lines, bells.flatten(1)], 1) @ state["weights"][1:] + state["weights"][0]


def _networks(features: Tensor, state: dict[str, Tensor]) -> Tensor:
    count = len([name for name in state if name.startswith("weights.")])
    layers = [(state[f"weights.{number}"], state[f"bias.{number}"]) for number in range(count)]
    return mlp.through_layers(mlp._whitened(features, state), layers).mean(0)


_HEADS = {LinearHead: _linear, GamHead: _splines, MlpHead: _networks}
