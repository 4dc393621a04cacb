"""A run's data: stores for its files, prepared once, and their games split three ways."""

import hashlib
import json
import logging
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from torch_gmlm.chess.config import Config
from torch_gmlm.chess.filter import PositionFilter
from torch_gmlm.chess.preparation import describe_input, prepare
from torch_gmlm.chess.readers.base import TableOptions
from torch_gmlm.chess.readers.sources import find_files
from torch_gmlm.chess.selection import Selection
from torch_gmlm.chess.store import FORMAT_VERSION, Store, is_store
from torch_gmlm.errors import InputError
from torch_gmlm.files import exclusive, user_path

logger = logging.getLogger(__name__)

SAMPLE = Path(__file__).with_name("sample.pgn.zst")


def open_data(
    paths: Sequence[str], keep: PositionFilter, options: TableOptions, cache: Path
) -> list[Store]:
    """The stores among `paths`, and one in `cache` for the raw files, made if they have changed."""
    stores = [Store(path) for path in paths if is_store(user_path(path))]
    raw = [path for path in paths if not is_store(user_path(path))]
    if not raw:
        return stores
    inputs = [describe_input(path) or uuid.uuid4().hex for path in find_files(raw)]
    identity = json.dumps([FORMAT_VERSION, inputs, keep.to_json(), vars(options)])
    place = cache / hashlib.sha256(identity.encode()).hexdigest()[:16]
    with exclusive(cache, wait=True):
        if not is_store(place):
            prepare(raw, place, keep, unit=options.unit, perspective=options.perspective)
    return [*stores, Store(place)]


@dataclass
class Splits:
    """`train` passes the training filter, and the other two the evaluation filter."""

    train: Selection
    validation: Selection
    test: Selection

    @classmethod
    def of(cls, config: Config) -> "Splits":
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
        train = Selection(train_stores, data.train_filter)
        same_filter = data.evaluation_filter == data.train_filter
        held = train if same_filter else Selection(train_stores, data.evaluation_filter)

        # Games with the lowest lots are held out. The training filter has no say in which.
        lots = held.lots(data.split_seed)
        counts = [data.validation_share, *([] if test_stores else [data.test_share])]
        ranks = np.cumsum([max(round(share * held.games), 1) for share in counts]) - 1
        if ranks[-1] + 1 >= held.games:
            raise InputError(
                f"only {held.games} games of data.train pass the evaluation filter: too few to "
                "hold some out"
            )
        limits = np.partition(lots, ranks)[ranks]
        test = (
            Selection(test_stores, data.evaluation_filter)
            if test_stores
            else held.subset((lots > limits[0]) & (lots <= limits[1]))
        )
        train = train.subset(train.lots(data.split_seed) > limits[-1])
        if train.games < 2:
            raise InputError(f"only {train.games} games of data.train pass the training filter")
        return cls(train, held.subset(lots <= limits[0]), test)
