"""A scorer made of tensor operations alone, for `torch.export` and ONNX."""

import copy

import torch
from torch import Tensor, nn

from torch_gmlm._support import checks
from torch_gmlm.chess.scoring.features import colours_swapped
from torch_gmlm.chess.scoring.heads import Head
from torch_gmlm.model import GMLM


class ScorerModule(nn.Module):
    """Planes (n, 12, 8, 8) and whether Black is to move (n,) give scores from White's side (n,)."""

    def __init__(self, model: GMLM, head: Head) -> None:
        super().__init__()
        self.model = copy.deepcopy(model).cpu().float().requires_grad_(False)
        self._kind, self._names = type(head), list(head.state)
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
        scores = self._kind(state).predict(features)
        return torch.where(black, -scores, scores)
