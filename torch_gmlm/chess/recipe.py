"""From a config to the model, its start, its response basis and its penalty."""

import torch
from torch import Tensor

from torch_gmlm import bases
from torch_gmlm.chess.config import Config, ModelSettings
from torch_gmlm.chess.dataset import PositionDataset
from torch_gmlm.model import GMLM
from torch_gmlm.penalties import Penalty, Ridge, Smoothness

_START_BATCHES = 32


def response(settings: ModelSettings, scores: Tensor) -> Tensor:
    return bases.Polynomial(settings.reduced_shape)(scores / settings.score_scale)


def initial_model(config: Config, batches: PositionDataset) -> GMLM:
    settings = config.model
    model = GMLM(
        (8, 8),
        settings.reduced_shape,
        family="ising",
        groups=12,
        intercept=settings.intercept,
        center_f=settings.center_f,
    )
    planes, scores = map(torch.cat, zip(*(batches[i] for i in range(_START_BATCHES)), strict=True))
    generator = torch.Generator().manual_seed(config.seed)
    return model.initialize(
        planes, response(settings, scores), method=settings.start, generator=generator
    )


def penalty(config: Config, games: int) -> Penalty | None:
    """A prior, so it is divided by the number of games, and fades as they grow."""
    settings = config.train
    parts: list[Penalty] = []
    if settings.smoothness:
        parts.append(Smoothness(settings.smoothness / games))
    if settings.ridge:
        parts.append(Ridge(settings.ridge / games))
    return sum(parts[1:], parts[0]) if parts else None
