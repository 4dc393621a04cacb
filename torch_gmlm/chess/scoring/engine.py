"""A yardstick: how much of the scores Stockfish's static evaluation explains."""

import contextlib
import logging
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.data.selection import Sample
from torch_gmlm.chess.engines.uci import Engine
from torch_gmlm.chess.positions.boards import fens_of
from torch_gmlm.chess.scoring.bootstrap import Bootstrap, summarise
from torch_gmlm.chess.scoring.heads import HEADS, Examples

logger = logging.getLogger(__name__)

_FOLDS = 5


def evaluate_engine(path: str, sample: Sample) -> dict[str, Any]:
    """R² of each evaluation that the engine prints, clipped to the scores' range.

    An engine has its own scale, so each fifth of the games goes through a head fitted on the rest.
    """
    if sample.games[-1] + 1 < _FOLDS:
        raise InputError(f"--engine needs positions from at least {_FOLDS} games")
    name, answers = static_evaluations(path, fens_of(sample.records))
    if in_check := sum(not answer for answer in answers):
        logger.warning(
            "the engine does not evaluate %d positions in check; they count as 0", in_check
        )
    scores, bootstrap = torch.from_numpy(sample.records["score"].copy()), Bootstrap(sample)
    evaluations = {}
    for kind in dict.fromkeys(kind for answer in answers for kind in answer):
        values = torch.tensor([[answer.get(kind, 0.0)] for answer in answers])
        examples = Examples(values.clamp(scores.min(), scores.max()), scores)
        evaluations[kind] = {
            head: summarise("r2", bootstrap.r_squared(_cross_fitted(head, examples, sample.games)))
            for head in ("linear", "gam")
        }
    return {"name": name, "evaluations": evaluations}


def static_evaluations(path: str, fens: list[str]) -> tuple[str, list[dict[str, float]]]:
    """The engine's name, and each position's pawns for White by kind, such as Classical or NNUE."""
    advice = "--engine needs a Stockfish, whose `eval` command prints a final evaluation"
    with contextlib.closing(Engine(path)) as engine:
        answers = engine.evaluate(fens, advice, then_quit=True)
    return engine.name, answers


def _cross_fitted(head: str, examples: Examples, games: np.ndarray) -> Tensor:
    folds, predictions = torch.from_numpy(games % _FOLDS), torch.empty_like(examples.scores)
    for fold in range(_FOLDS):
        held, tuning = folds == fold, folds == (fold + 1) % _FOLDS
        train, validation = examples.at(~held & ~tuning), examples.at(tuning)
        predictions[held] = HEADS[head].fit(train, validation)(examples.features[held])
    return predictions
