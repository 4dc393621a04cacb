"""The settings that follow the number of training positions, and what a run leaves unseen."""

import logging

from torch_gmlm.chess.runs.config import Config

logger = logging.getLogger(__name__)

_MOST_DECAY = 2.0
_HEAD_SHARE, _FEWEST_FOR_HEADS, _MOST_FOR_HEADS = 0.08, 100_000, 400_000


def steps(config: Config, positions: int) -> int:
    """Those of the second stage."""
    settings = config.refine
    wanted = round(settings.epochs * positions / settings.batch_size)
    return min(max(wanted, 1), settings.max_steps)


def weight_decay(config: Config, positions: int, processes: int) -> float:
    """With "auto", AdamW forgets a weight in one pass over the data (Wang and Aitchison 2024)."""
    settings = config.refine
    if settings.weight_decay != "auto":
        return settings.weight_decay
    return min(settings.batch_size * processes / (settings.learning_rate * positions), _MOST_DECAY)


def head_positions(config: Config, positions: int) -> int:
    if config.heads.max_positions != "auto":
        return config.heads.max_positions
    return min(max(round(_HEAD_SHARE * positions), _FEWEST_FOR_HEADS), _MOST_FOR_HEADS)


def announce(config: Config, positions: int, processes: int) -> None:
    """Say which parts of the run will see less than all of the data, and which key decides."""
    stage, key, batch_size = config.train.steps, "train.steps", config.train.batch_size
    if config.refine.epochs:
        stage, batch_size = steps(config, positions), config.refine.batch_size
        key = "refine.max_steps" if stage == config.refine.max_steps else "refine.epochs"
    draws = stage * batch_size * processes
    if draws < positions:
        share = f"{draws:,} of the {positions:,} training positions"
        logger.warning("training draws only %s; raise %s to use them all", share, key)
    elif key == "refine.max_steps" and draws < config.refine.epochs * positions:
        logger.info("%s ends the second stage after %.1f epochs", key, draws / positions)
    if (limit := head_positions(config, positions)) < positions:
        logger.info("heads are fitted on %s of the positions (heads.max_positions)", f"{limit:,}")
