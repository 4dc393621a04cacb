"""From games without scores to a store. `preparation` reads, filters, writes and resumes."""

import contextlib
import itertools
import math
import os
import queue
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from torch_gmlm._support.cores import available_cores
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import PathLike
from torch_gmlm.chess.data.preparation import check_counts, describe_input, write_store
from torch_gmlm.chess.data.store import Store, game_keys
from torch_gmlm.chess.engines.process import find_program
from torch_gmlm.chess.engines.uci import Engine, Limit
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.positions.boards import fens_of, have_moves
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.readers.base import Games, TableOptions

# How many positions an engine is given at once.
_STATIC_SHARE, _SEARCH_SHARE = 2048, 8
_SHARES_AHEAD = 2  # for each engine, so that none waits while games are read and written
_MOST_PIECES_AHEAD = 256
_LARGEST_LIMITS = {"depth": 255, "nodes": 2**63 - 1}
_ANSWER = np.dtype([("pawns", "f4"), ("is_mate", "?")])
_NEEDS_STOCKFISH = (
    "Static scores need a Stockfish; any UCI engine can search, with --depth N or --nodes N"
)


def label(
    paths: PathLike | Iterable[PathLike],
    out: PathLike,
    position_filter: PositionFilter | None = None,
    *,
    engine: PathLike,
    depth: int | None = None,
    nodes: int | None = None,
    max_games: int | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Store:
    """Let a chess engine score the positions of games or FENs, and pack them into a store.

    Without `depth` or `nodes`, the scores are Stockfish's static evaluation, which positions in
    check lack. The engine sees each position alone, with a half-move clock of 0. If the work is
    interrupted, the same call on unchanged files continues from its last record of progress.

    Args:
        paths: a file, a folder, "-" for standard input, or several of these. The formats
            are those of `prepare`, and lists of FENs. Their scores and results are not used.
        out: the folder that is to hold the store.
        position_filter: which positions to keep. The default is `PositionFilter()`, the paper's.
        engine: the file of a UCI engine, or its name on the PATH.
        depth: if given, the engine searches each position to this many plies.
        nodes: if given, the engine searches this many nodes for each position.
        max_games: the number of stored games at which the work stops. By default all is read.
        workers: the number of engines that run at once. The default is the number of available
            cores. The result does not depend on it.
        overwrite: whether to replace a store that is already at `out`. By default that is an error.
        progress: whether to show progress on stderr, as it does by default.

    Returns:
        The store, as from `prepare`. Its `engine` holds the engine's "name" and its "limit", which
        is "static", "depth N" or "nodes N". A store of `prepare` has None there.

    Example:
        >>> from torch_gmlm.chess import label
        >>> store = label("games.pgn", "store", engine="stockfish", depth=8)  # doctest: +SKIP
        >>> store.engine  # doctest: +SKIP
        {'name': 'Stockfish 15.1', 'limit': 'depth 8'}
    """
    check_counts(depth=depth, nodes=nodes, max_games=max_games, workers=workers)
    if depth and nodes:
        raise InputError("depth and nodes are both given, but a search takes only one limit")
    limit = Limit("depth", depth) if depth else Limit("nodes", nodes) if nodes else None
    if limit and limit.amount > (most := _LARGEST_LIMITS[limit.kind]):
        raise InputError(f"{limit.kind} is {limit.amount}, but must be at most {most}")
    keep, workers = position_filter or PositionFilter(), workers or available_cores()
    with contextlib.closing(_Engines(engine, limit, keep, workers)) as engines:
        engines.start()
        options = TableOptions(response="none")
        return write_store(paths, out, keep, options, max_games, 1, overwrite, progress, engines)


class _Piece(NamedTuple):
    """Some games, the places of the records that engines were asked about, and their answers."""

    games: Games
    asked: np.ndarray
    answers: list[Future[np.ndarray]]


class _Engines:
    """A `Labeller` that spreads positions over several engines."""

    def __init__(
        self, path: PathLike, limit: Limit | None, keep: PositionFilter, workers: int
    ) -> None:
        self._path, self._limit, self._keep, self._workers = path, limit, keep, workers
        self._share = _SEARCH_SHARE if limit else _STATIC_SHARE
        self._engines, self._idle = list[Engine](), queue.SimpleQueue[Engine]()
        self._threads = ThreadPoolExecutor(workers)
        self.engine: dict[str, str] = {}
        self.identity = describe_input(find_program(os.fspath(path)))

    def start(self) -> None:
        for _ in range(self._workers):
            self._engines.append(Engine(self._path))
        for engine in self._engines:
            engine.set_up()
            self._idle.put(engine)
        if not self._limit:
            self._engines[0].check_static(_NEEDS_STOCKFISH)
        self.engine = {"name": self._engines[0].name, "limit": str(self._limit or "static")}

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for engine in self._engines:
            engine.close()
        self._threads.shutdown()

    def cut(self, games: Games) -> Iterator[Games]:
        """Into pieces of about one engine's share, so that little work is lost to a kill."""
        asked = np.flatnonzero(self._wanted(games)).searchsorted(games.lengths.cumsum())
        return games.split(np.flatnonzero(np.diff(asked // self._share, prepend=0)) + 1)

    def label(self, pieces: Iterable[Games]) -> Iterator[Games]:
        pending = deque[_Piece]()
        for games in pieces:
            asked = np.flatnonzero(self._wanted(games))
            count = len(asked) and max(round(len(asked) / self._share), 1)
            shares = np.array_split(games.records.take(asked), count) if count else []
            answers = [self._threads.submit(self._score, fens_of(share)) for share in shares]
            pending.append(_Piece(games, asked, answers))
            while len(pending) > _MOST_PIECES_AHEAD or (
                sum(len(piece.answers) for piece in itertools.islice(pending, 1, None))
                >= _SHARES_AHEAD * self._workers
            ):
                yield _with_scores(pending.popleft())
        yield from map(_with_scores, pending)

    def _wanted(self, games: Games) -> np.ndarray:
        """The positions that may pass the filter, and those whose scores decide whether they do."""
        records, keep = games.records.copy(), self._keep
        records["score"] = 0
        records["flags"] &= ~np.uint8(rec.MATE)
        is_open = ~rec.has_flag(records, rec.QUIET | rec.SETTLED)
        rec.mark_settled(records, games.lengths)
        wanted = keep.passes(records)
        # A store that is not limited to quiet positions can be asked for the settled ones too.
        may_settle = np.flatnonzero(wanted & is_open & rec.has_flag(records, rec.SETTLED))
        wanted[may_settle + 1] = wanted[may_settle + 2] = True
        return wanted

    def _score(self, fens: list[str]) -> np.ndarray:
        engine = self._idle.get()
        try:
            if self._limit:
                return np.array([engine.search(fen, self._limit) for fen in fens], _ANSWER)
            return np.array([(_static_score(k), False) for k in engine.evaluate(fens)], _ANSWER)
        finally:
            self._idle.put(engine)


def _static_score(kinds: dict[str, float]) -> float:
    """The network's own, where there is one. It is nearer to a deep search than the final one."""
    return kinds["NNUE"] if "NNUE" in kinds else kinds.get("Final", kinds.get("Total", math.nan))


def _with_scores(piece: _Piece) -> Games:
    """A position without an answer gets NaN."""
    games, records = piece.games, piece.games.records
    answers = np.concatenate([np.empty(0, _ANSWER), *(part.result() for part in piece.answers)])
    records["score"] = np.nan
    records["score"][piece.asked] = answers["pawns"] + 0.0  # −0.0 becomes 0.0
    records["flags"] &= ~np.uint8(rec.MATE)
    records["flags"][piece.asked[answers["is_mate"]]] |= rec.MATE
    games.keys = _keys(games)
    return games


def _keys(games: Games) -> np.ndarray:
    """As `prepare` finds them in an analysed game, whose final mate or stalemate has no score."""
    lengths = games.lengths[games.lengths > 0]
    last = lengths.cumsum() - 1
    last -= (lengths > 1) & ~have_moves(games.records.take(last))
    keys = np.zeros(len(games.lengths), np.uint32)
    keys[games.lengths > 0] = game_keys(games.records.take(last))
    return keys
