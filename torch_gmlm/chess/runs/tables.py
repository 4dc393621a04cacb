"""A run's tapered tables, and the positions that they are fitted on.

Tables must also judge won positions, which the training filter drops. So raw files are read once
more with a wider filter, and the stores by which a run is known on resuming stay as they are.
"""

import logging
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import user_path
from torch_gmlm.chess.data.preparation import prepare
from torch_gmlm.chess.data.selection import Sample, Selection
from torch_gmlm.chess.data.splits import SAMPLE, Splits
from torch_gmlm.chess.data.store import Store, is_store
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.runs.config import Config
from torch_gmlm.chess.scoring.tapered import fit_tables

logger = logging.getLogger(__name__)

ALL_SCORES = PositionFilter(
    turn="both", min_ply=0, max_score=math.inf, mate_score=20.0, settled=True
)
_ENOUGH_GAMES = 1000
_POSITIONS_PER_GAME = 20  # that pass `ALL_SCORES`; most games have more
_PRIOR_FOR_RESULTS = 100.0  # all positions of a game share one noisy result


def tapered_tables(config: Config, splits: Splits) -> tuple[np.ndarray, dict[str, Any]]:
    """The tables, and what `evaluation.json` says of their data."""
    settings = config.tables
    logger.info("fitting the middlegame and endgame tables")
    sample, has_all_scores = table_positions(config, splits)
    if not has_all_scores:
        logger.info(
            "the tables are fitted only on what the stored games hold. For better ones, name the "
            "raw files, or make the store with: %s",
            ALL_SCORES.as_flags(),
        )
    values, scale = sample.records["score"].astype(float), settings.score_scale
    if config.data.response == "result":
        expected, smoothness = (values + 1) / 2, _PRIOR_FOR_RESULTS * settings.smoothness
        tables = fit_tables(sample, expected, scale=scale, smoothness=smoothness, move_weight=0)
    else:
        expected = expit(values / scale)
        tables = fit_tables(sample, expected, scale=scale, smoothness=settings.smoothness)
    counts = {"games": len(np.unique(sample.games)), "positions": len(expected)}
    return tables, counts | {"all_scores": has_all_scores}


def table_positions(config: Config, splits: Splits) -> tuple[Sample, bool]:
    """Quiet or settled positions of the training games, and whether no score was filtered out."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        stores = _best_for_play(_wide_stores(config, splits, Path(scratch) / "store"))
        games = _not_held_out(config, splits, stores)
        games = games if games.games else splits.train
        records, numbers = games.sample(config.tables.max_positions)
    calm = ALL_SCORES.passes(records)
    if calm.any():
        records, numbers = records[calm], numbers[calm]
    has_all_scores = games.response == "result" or all(
        math.isinf(store.filter.max_score) and store.filter.mate_score for store in games.stores
    )
    return Sample(ALL_SCORES.score_mates(records), numbers), has_all_scores


def _best_for_play(stores: Sequence[Store]) -> Sequence[Store]:
    """Games that came with their scores, if there are enough: see docs/chess/index.md."""
    scored = [store for store in stores if not store.engine]
    if len(scored) == len(stores) or sum(map(_games, scored)) >= _ENOUGH_GAMES:
        return scored
    logger.info("tables play better if data.train also has analysed games, such as lichess's")
    return stores


def _games(store: Store) -> int:
    return sum(len(games) for games in store.games)


def _not_held_out(config: Config, splits: Splits, stores: Sequence[Store]) -> Selection:
    """The games with the lowest hashes are held out, and no filter changes a game's hash."""
    data, games = config.data, Selection(stores)
    last_held_out = splits.validation if data.test else splits.test
    limit = max(part.hashes(data.split_seed).max() for part in (splits.validation, last_held_out))
    return games.subset(games.hashes(data.split_seed) > limit)


def _wide_stores(config: Config, splits: Splits, place: Path) -> Sequence[Store]:
    """The training stores, with that of the raw files made anew, if they can be read again."""
    data, stores = config.data, splits.train.stores
    raw = [path for path in data.train or [str(SAMPLE)] if not is_store(user_path(path))]
    if not raw or not all(user_path(p).is_file() or user_path(p).is_dir() for p in raw):
        return stores
    *given, of_raw = stores
    enough = _games_to_read(of_raw, config.tables.max_positions)
    try:
        with _without_warnings():
            wide = prepare(
                raw,
                place,
                ALL_SCORES,
                unit=data.unit,
                perspective=data.perspective,
                response=data.response,
                max_games=enough,
            )
    except InputError as error:
        logger.warning("the tables cannot use all scores: %s", error)
        return stores
    return [*given, wide]


def _games_to_read(store: Store, positions: int) -> int:
    """In a list of positions, a block of rows stands for a game, and it may be a long one."""
    rows = [
        source["lines"] // max(source["games_read"], 1)
        for source in store.manifest["sources"]
        if source["format"] not in ("pgn", "table-of-games")
    ]
    return max(positions // max([_POSITIONS_PER_GAME, *rows]), 10)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """The files' faults were named when they were first read."""
    readers = logging.getLogger("torch_gmlm.chess")
    level = readers.level
    readers.setLevel(logging.ERROR)
    try:
        yield
    finally:
        readers.setLevel(level)
