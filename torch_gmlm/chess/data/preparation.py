"""From files to a store.

All is written into `STORE.partial`, which is renamed once it is complete. Until then it holds a
record of progress, from which the same command continues.
"""

import dataclasses
import itertools
import json
import logging
import os
import shutil
import time
import zlib
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from torch_gmlm._support.cores import available_cores
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm._support.files import PathLike, exclusive, sync_directory, user_path, write_json
from torch_gmlm._support.progress import progress_bar
from torch_gmlm._support.sources import Source, find_files, open_sources
from torch_gmlm.chess import readers
from torch_gmlm.chess.data.counts import Counts, describe_counts
from torch_gmlm.chess.data.review import ScoreCheck, review
from torch_gmlm.chess.data.store import (
    FORMAT_VERSION,
    MANIFEST,
    UNFINISHED,
    ShardWriter,
    Store,
    is_store,
)
from torch_gmlm.chess.data.workers import in_order
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.positions.records import RECORD
from torch_gmlm.chess.readers.base import Games, TableOptions, TooManyFaults, UnknownFormatError
from torch_gmlm.chess.readers.conventions import Conventions, results

logger = logging.getLogger(__name__)

_PROGRESS = "progress.json"
_SECONDS_PER_SYNC = 3.0
_SHORT_INPUT_BYTES = 2**18
_BATCH_POSITIONS, _BATCH_TASKS = 20_000, 32


class EngineError(InputError):
    """An engine failed. What it had scored until then is kept, to continue from."""


class Labeller(Protocol):
    """Gives positions their scores, in place of those in the files."""

    engine: dict[str, str]
    """For the manifest."""
    identity: Any
    """What else changes when the scores would."""

    def cut(self, games: Games) -> Iterator[Games]:
        """The pieces between which progress is saved. They depend on the games alone."""

    def label(self, pieces: Iterable[Games]) -> Iterator[Games]:
        """The same pieces in order, with their scores and keys. It may read ahead."""


def prepare(
    paths: PathLike | Iterable[PathLike],
    out: PathLike,
    position_filter: PositionFilter | None = None,
    *,
    unit: str = "auto",
    perspective: str = "auto",
    response: str = "score",
    max_games: int | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Store:
    """Read scored chess positions from files, filter them, and pack them into a store.

    A store is a folder of compact records that training reads without parsing. If the work is
    interrupted, the same call on unchanged files continues from its last record of progress.

    Args:
        paths: a file, a folder, "-" for standard input, or several of these. The files may be PGN,
            JSON, Parquet, EPD, tuning sets, or tables of FENs or of games, and may be compressed.
        out: the folder that is to hold the store.
        position_filter: which positions to keep. The default is `PositionFilter()`, the paper's.
        unit: the unit of the scores, "pawns" or "centipawns". The default, "auto", infers it for
            each game or table.
        perspective: whom a positive score favours: "white" or "side-to-move", which in a game is
            the side that made the commented move. "next-to-move" is that side's opponent. The
            default, "auto", infers it for each game or table.
        response: what to store with each position: the engine's "score" (the default), or White's
            "result" in the game, which is 0, 0.5 or 1.
        max_games: the number of stored games at which reading stops. By default all is read.
        workers: the number of threads that parse. The default is the number of available cores. The
            result does not depend on it.
        overwrite: whether to replace a store that is already at `out`. By default that is an error.
        progress: whether to show a progress bar on stderr for large inputs, as it does by default.

    Returns:
        The store. Its `path` is the folder, and its `manifest` counts the "games", the "positions"
        and what was "skipped". Its scores are in pawns from White's side.

    Example:
        >>> from pathlib import Path
        >>> from torch_gmlm.chess import PositionFilter, prepare
        >>> _ = Path("scores.csv").write_text(
        ...     "fen,cp\\n"
        ...     "4k3/8/8/8/8/8/4P3/4K3 w - - 0 40,150\\n"
        ...     "4k3/8/8/8/8/8/8/3QK3 w - - 0 40,900\\n"
        ... )
        >>> store = prepare("scores.csv", "store", PositionFilter(max_score=3.0))
        >>> store.manifest["positions"], store.manifest["skipped"]
        (1, {'beyond_max_score': 1})
    """
    check_choice("unit", unit, ("auto", "pawns", "centipawns"))
    check_choice("perspective", perspective, ("auto", "white", "side-to-move", "next-to-move"))
    check_choice("response", response, ("score", "result"))
    if response == "result" and position_filter and position_filter.max_score < 1:
        raise InputError("max_score is below 1, which would drop every game that White won")
    check_counts(max_games=max_games, workers=workers)
    options = TableOptions(unit, perspective, response)  # type: ignore[arg-type]
    keep, workers = position_filter or PositionFilter(), workers or available_cores()
    return write_store(paths, out, keep, options, max_games, workers, overwrite, progress)


def check_counts(**counts: int | None) -> None:
    for name, count in counts.items():
        if count is not None and count < 1:
            raise InputError(f"{name} is {count}, but must be at least 1")


def write_store(
    paths: PathLike | Iterable[PathLike],
    out: PathLike,
    keep: PositionFilter,
    options: TableOptions,
    max_games: int | None,
    workers: int,
    overwrite: bool,
    progress: bool,
    labeller: Labeller | None = None,
) -> Store:
    files = find_files([paths] if isinstance(paths, str | os.PathLike) else paths)
    out = user_path(out).resolve()
    _check_destination(out, overwrite)
    partial = out.with_name(out.name + UNFINISHED)
    if partial.exists() and not all(_is_ours(path) for path in partial.iterdir()):
        raise InputError(f"{partial} is in the way, and holds files that prepare did not write")

    with exclusive(partial):
        job = _Job(partial, files, keep, options, max_games, labeller)
        try:
            job.run(workers, progress)
        except InputError as error:
            if not (isinstance(error, EngineError) and (partial / _PROGRESS).exists()):
                shutil.rmtree(partial, ignore_errors=True)
            raise
        _check_destination(out, overwrite)
    _publish(partial, out)
    return Store(out)


def describe_input(path: Path) -> list[Any] | None:
    """What changes when the file does. None for a stream, which cannot be read again."""
    if not path.is_file():
        return None
    status = path.stat()
    with path.open("rb") as file:
        checksum = zlib.crc32(file.read(2**22))
        file.seek(max(status.st_size - 2**22, file.tell()))
        checksum = zlib.crc32(file.read(), checksum)
    return [str(path.resolve()), status.st_size, status.st_mtime_ns, checksum]


@dataclasses.dataclass
class _Job:
    directory: Path
    files: dict[Path, bool]
    keep: PositionFilter
    options: TableOptions
    max_games: int | None
    labeller: Labeller | None

    def __post_init__(self) -> None:
        inputs, options = [describe_input(path) for path in self.files], self.options
        self.identity = [FORMAT_VERSION, inputs, self.keep.to_json(), vars(options), self.max_games]
        if self.labeller:
            self.identity += [self.labeller.engine, self.labeller.identity]
        saved = self._saved_progress() if all(inputs) else {}
        self.counts = Counts(**saved.get("tally", {}))
        self.tasks_done = saved.get("tasks_done", 0)  # of the last source counted
        self.pieces_done = saved.get("pieces_done", 0)  # of the task after those, by a labeller
        self.writer = ShardWriter(self.directory, saved)
        self.conventions = Conventions(options, *map(Counter, saved.get("conventions", [])))
        self.synced_at = time.monotonic()
        if saved:
            logger.info("continuing an interrupted preparation after %d games", self.counts.games)

    def run(self, workers: int, progress: bool) -> None:
        sizes = [path.stat().st_size if path.is_file() else None for path in self.files]
        total = None if None in sizes else sum(filter(None, sizes))
        sources_done = max(len(self.counts.sources) - 1, 0)
        shown = progress and not self.labeller and (total is None or total >= _SHORT_INPUT_BYTES)
        # Without a delay, since the reader may first have to be compiled.
        with (
            progress_bar(
                "preparing", shown, total=total, unit="B", unit_scale=True, delay=0
            ) as bar,
            progress_bar(
                "labelling",
                progress and bool(self.labeller),
                total=self.max_games,
                initial=self.counts.games,
                unit=" games",
            ) as self.stored_bar,
        ):
            sources = itertools.chain.from_iterable(
                open_sources(path, is_found, bar.update) for path, is_found in self.files.items()
            )
            for number, source in itertools.islice(enumerate(sources), sources_done, None):
                if self.counts.games == self.max_games:
                    break
                try:
                    self._read(source, number, workers)
                except TooManyFaults as error:
                    raise InputError(f"{source.name} is {error}") from None
        self._finish()

    def _read(self, source: Source, number: int, workers: int) -> None:
        try:
            format_name, tasks = readers.read(source, self.options)
        except UnknownFormatError as error:
            if not source.is_found:
                raise
            logger.warning("%s; the file is skipped", error)
            format_name, tasks = "unknown", iter(())
        if number == len(self.counts.sources):
            self.counts.start_source(source.name, format_name)
            self.counts.count("unknown_file", format_name == "unknown")
            self.tasks_done, self.pieces_done, self.conventions = 0, 0, Conventions(self.options)
        check = ScoreCheck()
        parsed = in_order(itertools.islice(tasks, self.tasks_done, None), workers)
        labeller = self.labeller
        for games in (
            self._labelled(parsed, labeller) if labeller else self._converted(parsed, check)
        ):
            self.writer.append(*self.counts.add(games, self.keep, self.max_games))
            self.stored_bar.update(self.counts.games - self.stored_bar.n)
            if self.counts.games == self.max_games:
                break
            if time.monotonic() - self.synced_at >= _SECONDS_PER_SYNC:
                self._save_progress()
        review(self.counts.sources[-1], self.conventions)
        if self.options.response == "score":
            check.warn(source.name)
        if source.is_cut_off:
            self.counts.sources[-1]["cut_off"] = True
            logger.warning("%s is cut off; all that is whole before the cut is kept", source.name)

    def _converted(self, parsed: Iterable[Games], check: ScoreCheck) -> Iterator[Games]:
        for games, count in _in_batches(parsed):
            self.conventions.apply(games)
            check.add(games.records)
            self.tasks_done += count
            yield games

    def _labelled(self, parsed: Iterable[Games], labeller: Labeller) -> Iterator[Games]:
        """A task can take an engine hours, so progress is counted in its pieces."""
        places, (first_task, done) = deque[tuple[int, int]](), (self.tasks_done, self.pieces_done)

        def pieces() -> Iterator[Games]:
            for task, games in enumerate(parsed, first_task):
                for count, piece in enumerate(labeller.cut(games), 1):
                    if task > first_task or count > done:
                        places.append((task, count))
                        yield piece

        for games in labeller.label(pieces()):
            self.tasks_done, self.pieces_done = places.popleft()
            yield games

    def _finish(self) -> None:
        counts = self.counts
        if not counts.positions:
            names = ", ".join(source["name"] for source in counts.sources[:3]) or "the input"
            hint = ""
            if counts.skipped.keys() & self.keep.failures(np.empty(0, RECORD)).keys():
                hint = " The filter can be widened, by prepare's options or in a run's config."
            elif "no_scores" in counts.skipped and not self.labeller:
                hint = (
                    " Games need engine scores, such as [%eval] comments; `torch-gmlm label` lets "
                    f"an engine add them. To use their results instead, pass {results.OPTION}."
                )
            raise InputError(
                f"no position to keep in {names}. Skipped: {describe_counts(counts.skipped)}.{hint}"
            )
        is_untested = counts.without_ply and self.keep.min_ply
        manifest = {
            "format_version": FORMAT_VERSION,
            "response": "score" if self.labeller else self.options.response,
            **({"engine": self.labeller.engine} if self.labeller else {}),
            "games": counts.games,
            "positions": counts.positions,
            "skipped": dict(sorted(counts.skipped.items())),
            "filter": self.keep.to_json(),
            "filter_not_applied": {"min_ply": counts.without_ply} if is_untested else {},
            "sources": [s | {"name": Path(s["name"]).name} for s in counts.sources],
            **self.writer.sync(),
        }
        write_json(self.directory / MANIFEST, manifest)

    def _saved_progress(self) -> dict[str, Any]:
        path = self.directory / _PROGRESS
        saved = json.loads(path.read_bytes()) if path.exists() else {}
        if saved.get("identity") == self.identity:
            return saved
        path.unlink(missing_ok=True)
        return {}

    def _save_progress(self) -> None:
        state = {"identity": self.identity, "tasks_done": self.tasks_done, **self.writer.sync()}
        state["pieces_done"] = self.pieces_done
        state["conventions"] = [self.conventions.votes, self.conventions.decided]
        write_json(self.directory / _PROGRESS, state | {"tally": dataclasses.asdict(self.counts)})
        self.synced_at = time.monotonic()


def _in_batches(parsed: Iterable[Games]) -> Iterator[tuple[Games, int]]:
    """Each with its number of tasks. A file's first games are judged with those that follow."""
    batch: list[Games] = []
    for games in parsed:
        batch.append(games)
        size = sum(len(part.records) + len(part.faults) for part in batch)
        if size >= _BATCH_POSITIONS or len(batch) == _BATCH_TASKS:
            yield Games.joined(batch), len(batch)
            batch = []
    if batch:
        yield Games.joined(batch), len(batch)


def _is_ours(path: Path) -> bool:
    ours = (MANIFEST, _PROGRESS, ".lock", f".{MANIFEST}.tmp", f".{_PROGRESS}.tmp")
    return path.name in ours or path.name.startswith("shard-")


def _check_destination(out: Path, overwrite: bool) -> None:
    if not out.exists() or (out.is_dir() and not any(out.iterdir())):
        return
    if not is_store(out) or not all(_is_ours(path) for path in out.iterdir()):
        raise InputError(f"{out} exists and is not just a store; choose another place")
    if not overwrite:
        raise InputError(f"{out} already holds a store; choose another place, or pass --overwrite")


def _publish(partial: Path, out: Path) -> None:
    for name in (_PROGRESS, f".{_PROGRESS}.tmp", ".lock"):
        (partial / name).unlink(missing_ok=True)
    replaced = out.with_name(f"{out.name}.replaced-{os.getpid()}")
    if out.exists():
        out.rename(replaced)
    partial.rename(out)
    sync_directory(out.parent)
    shutil.rmtree(replaced, ignore_errors=True)
