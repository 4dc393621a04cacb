"""A run's data: stores for its files, prepared once, and their games split three ways."""

import hashlib
import json
import logging
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import exclusive, user_path
from torch_gmlm._support.sources import find_files
from torch_gmlm.chess.data.preparation import describe_input, prepare
from torch_gmlm.chess.data.selection import Selection
from torch_gmlm.chess.data.store import FORMAT_VERSION, Store, is_store
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.readers.base import TableOptions

logger = logging.getLogger(__name__)

SAMPLE = Path(__file__).with_name("sample.pgn.zst")


def open_data(
    paths: Sequence[str], keep: PositionFilter, options: TableOptions, cache: Path
) -> list[Store]:
    """The stores among `paths`, and one in `cache` for the raw files, made if they have changed."""
    stores = [Store(path) for path in paths if is_store(user_path(path))]
    raw = [path for path in paths if not is_store(user_path(path))]
    for store in stores:
        if store.response != options.response:
            raise InputError(
                f"the store {store.path} holds {store.response}s, not {options.response}s. Pass "
                f"--response {store.response} (data.response in a config), or prepare it again"
            )
    if not raw:
        return stores
    place = cache / cached_name(raw, keep, options)
    with exclusive(cache, wait=True):
        if not is_store(place):
            prepare(raw, place, keep, **vars(options))
    return [*stores, Store(place)]


def cached_name(raw: Sequence[str], keep: PositionFilter, options: TableOptions) -> str:
    """The name of these files' store in a cache. It changes when they do."""
    inputs = [describe_input(path) or uuid.uuid4().hex for path in find_files(raw)]
    identity = json.dumps([FORMAT_VERSION, inputs, keep.to_json(), vars(options)])
    return hashlib.sha256(identity.encode()).hexdigest()[:16]


@dataclass
class Splits:
    """`train` passes the training filter, and the other two the evaluation filter."""

    train: Selection
    validation: Selection
    test: Selection

    @classmethod
    def by_game(
        cls,
        train_stores: Sequence[Store],
        test_stores: Sequence[Store],
        train_filter: PositionFilter,
        evaluation_filter: PositionFilter,
        *,
        validation_share: float,
        test_share: float,
        seed: int,
    ) -> "Splits":
        """Hold out games for validation and, if there are no `test_stores`, for the test."""
        stores = [_serving(store, train_filter.union(evaluation_filter)) for store in train_stores]
        train = Selection(stores, train_filter)
        same_filter = evaluation_filter == train_filter
        held = train if same_filter else Selection(stores, evaluation_filter)
        train.stores = held.stores = train_stores  # whose filters say what they really hold

        # Games with the lowest hashes are held out. The training filter has no say in which.
        hashes = held.hashes(seed)
        counts = [validation_share, *([] if test_stores else [test_share])]
        ranks = np.cumsum([max(round(share * held.games), 1) for share in counts]) - 1
        if ranks[-1] + 1 >= held.games:
            raise InputError(
                f"only {held.games} games of data.train pass the evaluation filter: too few to "
                "hold some out"
            )
        limits = np.partition(hashes, ranks)[ranks]
        if test_stores:
            test = Selection(test_stores, evaluation_filter)
        else:
            test = held.subset((hashes > limits[0]) & (hashes <= limits[1]))
        train = train.subset(train.hashes(seed) > limits[-1])
        if train.games < 2:
            raise InputError(f"only {train.games} games of data.train pass the training filter")
        return cls(train, held.subset(hashes <= limits[0]), test)


def _serving(store: Store, asked: PositionFilter) -> Store:
    """Labelling again may take hours, so a store of `label` may be narrower than a run's filter."""
    if not store.engine or (wider := store.filter.union(asked)) == store.filter:
        return store
    lacking = [f"{key} = {value!r}" for key, value in store.filter if value != getattr(wider, key)]
    logger.info(
        "%s was labelled with %s, so it has fewer positions than this run's filter would take",
        *(store.path, ", ".join(lacking)),
    )
    store = Store(store.path)
    store.filter = wider
    return store
