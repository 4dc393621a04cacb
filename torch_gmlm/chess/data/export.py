"""A store as CSV."""

from collections.abc import Iterator

import numpy as np

from torch_gmlm.chess.data.store import Store
from torch_gmlm.chess.positions import records as rec

_CHUNK = 2**14


def csv_chunks(store: Store) -> Iterator[str]:
    """Games count from 0. The ply is empty where the source did not give it."""
    store.verify()
    yield "game,ply,board,turn,score\n"
    first_game = 0
    for shard, games in zip(store.shards, store.games, strict=True):
        ends = games["end"].astype(np.int64)
        for start in range(0, len(shard), _CHUNK):
            records = shard[start : start + _CHUNK]
            columns = (
                first_game + ends.searchsorted(start + np.arange(len(records)), side="right"),
                np.where(records["ply"] == rec.UNKNOWN_PLY, "", records["ply"].astype(str)),
                rec.board_fens(rec.unpack(records)),
                np.where(rec.has_flag(records, rec.BLACK_TO_MOVE), "b", "w"),
                records["score"].astype(str),
            )
            yield "".join(f"{','.join(map(str, row))}\n" for row in zip(*columns, strict=True))
        first_game += len(games)
