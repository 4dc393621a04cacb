"""The games that a config names, opened and split."""

import logging
from collections.abc import Sequence

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import user_path
from torch_gmlm.chess.data.splits import SAMPLE, Splits, open_data
from torch_gmlm.chess.data.store import Store
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.readers.base import TableOptions
from torch_gmlm.chess.runs.config import Config

logger = logging.getLogger(__name__)


def open_splits(config: Config) -> Splits:
    data = config.data
    options = TableOptions(data.unit, data.perspective)
    cache = user_path(data.cache or user_path(config.run.dir).resolve().parent / "prepared")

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
    if {s.fingerprint for s in test_stores} & {s.fingerprint for s in train_stores} or (
        set(data.train) & set(data.test)
    ):
        logger.warning("data.test is among data.train, so its R² is not on held-out games")
    return Splits.by_game(
        train_stores,
        test_stores,
        data.train_filter,
        data.evaluation_filter,
        validation_share=data.validation_share,
        test_share=data.test_share,
        seed=data.split_seed,
    )
