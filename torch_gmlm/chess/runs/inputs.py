"""The games that a config names, opened and split, with no training game among the test's."""

import logging
from collections.abc import Sequence
from pathlib import Path

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import user_path
from torch_gmlm.chess.data.overlap import repeated_games
from torch_gmlm.chess.data.selection import Overlap, Selection
from torch_gmlm.chess.data.splits import SAMPLE, Splits, cached_name, open_data
from torch_gmlm.chess.data.store import Store, is_store
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.readers.base import TableOptions
from torch_gmlm.chess.runs.config import Config
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.evaluation import MAX_POSITIONS

logger = logging.getLogger(__name__)

_FEWEST_POSITIONS = 10


def open_splits(config: Config) -> Splits:
    data = config.data
    options = TableOptions(data.unit, data.perspective, data.response)
    cache = _cache(data.cache, user_path(config.run.dir))

    def stores(key: str, paths: Sequence[str], keep: PositionFilter) -> list[Store]:
        for path in paths:
            if path != "-" and not user_path(path).exists():
                raise InputError(
                    f"{key}: {path}: no such file or folder. Name your games with "
                    f"--set {key}=FILE; data/README.md says where to get some"
                )
        return open_data(paths, keep, options, cache)

    test_stores = stores("data.test", data.test, data.evaluation_filter)
    both_filters = data.train_filter.union(data.evaluation_filter)
    train_stores = stores("data.train", data.train or [str(SAMPLE)], both_filters)
    splits = Splits.by_game(
        train_stores,
        test_stores,
        data.train_filter,
        data.evaluation_filter,
        validation_share=data.validation_share,
        test_share=data.test_share,
        seed=data.split_seed,
    )
    # If data.test is all in data.train, the validation games are the only ones not trained on.
    spare = splits.validation if test_stores else None
    splits.test = _without_repeats(splits.test, train_stores, is_part=not test_stores, spare=spare)
    return splits


def unseen_games(run: Path, games: Selection) -> Selection:
    """Those of `games` that are not in the training data of `run`, a directory or its model."""
    try:
        stores = _training_stores(run if run.is_dir() else run.parent)
    except InputError:
        logger.info("the run's data.train is not at hand, so its games cannot be left out")
        return games
    return _without_repeats(games, stores, is_part=False)


def _training_stores(run_dir: Path) -> list[Store]:
    """Raw files count only if their store is still cached: reading them could take hours."""
    data = load_config(run_dir / "config.toml").data
    paths = data.train or [str(SAMPLE)]
    stores = [Store(path) for path in paths if is_store(user_path(path))]
    if raw := [path for path in paths if not is_store(user_path(path))]:
        keep = data.train_filter.union(data.evaluation_filter)
        name = cached_name(raw, keep, TableOptions(data.unit, data.perspective, data.response))
        stores.append(Store(_cache(data.cache, run_dir) / name))
    return stores


def _cache(named: str | None, run_dir: Path) -> Path:
    return user_path(named or run_dir.resolve().parent / "prepared")


def _without_repeats(
    test: Selection, stores: Sequence[Store], *, is_part: bool, spare: Selection | None = None
) -> Selection:
    """If too few games would remain, `spare` stands in, or else `test` stays whole."""
    # No other games would be evaluated, and looking only for these bounds the memory.
    checked = test.at_most(MAX_POSITIONS)
    if (
        not checked.games
        or not (repeated := repeated_games(checked, stores, is_part=is_part)).any()
    ):
        return test
    rest, count = checked.subset(~repeated), int(repeated.sum())
    found = f"{count:,} of {checked.games:,} test games also occur in the training data"
    if rest.positions >= _FEWEST_POSITIONS:
        logger.warning("%s, and are left out of the test", found)
        rest.overlap = Overlap(count, "others")
        return rest
    if spare is None:
        logger.warning("%s. Too few others remain, so the R² is not on held-out games", found)
        test.overlap = Overlap(count, "all")
        return test
    logger.warning(
        "%s, and are left out. Too few others remain, so the R² is on the validation games, which "
        "also tune the heads. Unset data.test to hold out games for the test",
        found,
    )
    spare.overlap = Overlap(count, "validation")
    return spare
