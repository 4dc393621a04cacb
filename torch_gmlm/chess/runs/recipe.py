"""From a config to the batches, the response basis, the model with its start, and the penalty."""

from typing import Any

import torch
from torch import Tensor

from torch_gmlm import bases
from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.data import sources
from torch_gmlm.chess.data.dataset import BoardDataset, PositionDataset
from torch_gmlm.chess.data.selection import Selection
from torch_gmlm.chess.runs.config import Config, ModelSettings
from torch_gmlm.chess.scoring import features
from torch_gmlm.chess.scoring.features import ScoredBoards
from torch_gmlm.manifolds import Band, Euclidean
from torch_gmlm.model import GMLM
from torch_gmlm.penalties import Penalty, Ridge, Smoothness

_START_BATCHES = 32


def dataset(
    config: Config, games: Selection, steps: int, rank: int = 0, world_size: int = 1, stage: int = 1
) -> PositionDataset:
    """The first stage takes at most one position from a game, and the second takes any."""
    arguments: dict[str, Any] = {
        "steps": steps,
        "white_to_move": True,
        "flip_files": config.data.flip_files,
        "mirror": config.data.mirror,
        "seed": config.seed,
        "rank": rank,
        "world_size": world_size,
    }
    if stage == 2:
        repeats = sources.repeats(games, config.data.balance)
        return BoardDataset(games, repeats, batch_size=config.refine.batch_size, **arguments)
    one_each = max(min(config.train.batch_size, games.games // world_size), 1)
    return PositionDataset(games, one_each, sort=config.train.persistent, **arguments)


def training_boards(config: Config, games: Selection, limit: int) -> ScoredBoards:
    """What heads are fitted on: a sample of the games, with the copies that batches have too."""
    records = sources.balanced_sample(games, config.data.balance, limit).records
    return ScoredBoards(records, mirror=config.data.mirror, flip_files=config.data.flip_files)


def response(settings: ModelSettings, scores: Tensor) -> Tensor:
    """Powers of the score for the board's modes; mixed planes add Chebyshev polynomials of it."""
    y = scores / settings.score_scale
    f = bases.Polynomial(settings.reduced_shape)(y)
    if not settings.coupled:
        return f
    degrees = torch.arange(1, 13) * settings.mix_planes
    by_plane = ((y / 2).clamp(-1, 1).acos()[:, None] * degrees).cos()
    return by_plane[:, :, None, None] * f.unsqueeze(1)


def initial_model(config: Config, batches: PositionDataset) -> GMLM:
    settings = config.model
    if settings.reduced_shape == [1, 1] and not (settings.coupled and settings.mix_planes):
        raise InputError("model.reduced_shape is [1, 1], whose f is constant; use at least [2, 1]")
    planes, scores = map(torch.cat, zip(*(batches[i] for i in range(_START_BATCHES)), strict=True))
    generator = torch.Generator().manual_seed(config.seed)
    method = "flat" if settings.start == "smooth" else settings.start
    model = _new_model(settings)
    model.initialize(planes, response(settings, scores), method=method, generator=generator)
    with torch.no_grad():
        if settings.start == "smooth":
            _start_smooth(model)
        if settings.coupled and method == "flat":
            _start_coupled(model)
    return model


def _new_model(settings: ModelSettings) -> GMLM:
    terms = (settings.slope_terms, settings.interaction_terms)
    planes = (12,) if settings.coupled else ()
    # A diagonal factor across the planes leaves each plane its own part of the reduction.
    across = Euclidean() if settings.mix_planes else Band(0)
    return GMLM(
        (*planes, 8, 8),
        (*planes, *settings.reduced_shape),
        family="ising",
        groups=None if settings.coupled else 12,
        terms=terms if settings.coupled or terms != (1, 1) else None,
        beta_manifolds=[*(across for _ in planes), Euclidean(), Euclidean()],
        intercept=settings.intercept,
        center_f=settings.center_f,
    )


def _start_smooth(model: GMLM) -> None:
    """Column k of a board factor starts as a polynomial of degree k, and keeps a little noise."""
    for beta in list(model.betas)[-2:]:
        polynomials = features.polynomials(beta.shape[-1])
        first_term = beta[0] if model.spec.terms[0] else beta
        first_term.mul_(0.1).add_(0.3 * polynomials * polynomials[-1].sign())


def _start_coupled(model: GMLM) -> None:
    """The first term couples count with count, and a second allows one piece a square."""
    across, ranks, files = model.omegas
    model.betas[0][0] = 0.1 * torch.eye(12)
    across[0], ranks[0], files[0] = -0.3 * torch.eye(12), 0.3, 0.3
    if len(across) > 1:
        across[1], ranks[1], files[1] = torch.eye(12) - 1, torch.eye(8), torch.eye(8)


def penalty(config: Config, games: int) -> Penalty | None:
    """A prior, so it is divided by the number of games, and fades as they grow."""
    settings = config.train
    parts: list[Penalty] = []
    if settings.smoothness:
        board = (1, 2) if config.model.coupled else (0, 1)
        parts.append(Smoothness(settings.smoothness / games, board, settings.smoothness_order))
    if settings.ridge:
        parts.append(Ridge(settings.ridge / games))
    return sum(parts[1:], parts[0]) if parts else None
