"""The store: a folder of memory-mapped shards of records, with a manifest."""

import json
import os
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from torch_gmlm._support.cores import available_cores
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import PathLike, check_format_version, user_path
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.positions.records import RECORD

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
UNFINISHED = ".partial"
POSITIONS_PER_SHARD = 2**24
HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_READING_THREADS = 4

GAME = np.dtype(
    [
        ("end", "<u4"),  # one past the game's last record in its shard
        ("key", "<u4"),  # a hash of the game, which decides its side of a split
    ]
)
_DTYPES = {"positions": RECORD, "games": GAME}


def is_store(path: Path) -> bool:
    return (path / MANIFEST).is_file() or (path / _shard_name(0, "positions")).is_file()


def hashed(records: np.ndarray, *parts: np.ndarray) -> np.ndarray:
    """A hash of each board with its entries of `parts`. Stored keys rest on it, so it is fixed."""
    pieces, result = records["pieces"].copy().view("<u8"), records["occupied"]
    for part in (pieces[:, 0], pieces[:, 1], *parts):
        result = (result ^ result >> 31) * HASH_MULTIPLIER + part.astype(np.uint64)
    return result


def game_keys(last: np.ndarray) -> np.ndarray:
    """From a game's last scored position, so that no filter and no file order changes its key."""
    return ((hashed(last, last["ply"]) * np.uint64(0xBF58476D1CE4E5B9)) >> 32).astype(np.uint32)


def _shard_name(number: int, kind: str) -> str:
    return f"shard-{number:05d}.{kind}"


class Store:
    def __init__(self, path: PathLike) -> None:
        self.path = user_path(path)
        manifest = self.path / MANIFEST
        if not manifest.is_file() or self.path.resolve().name.endswith(UNFINISHED):
            exists = self.path.exists()
            why = "`torch-gmlm prepare` makes one" if exists else "there is no such folder"
            raise InputError(f"{self.path} is not a complete store; {why}")
        try:
            self.manifest: dict[str, Any] = json.loads(manifest.read_bytes())
            check_format_version(manifest, self.manifest.get("format_version"), FORMAT_VERSION)
            self.filter = PositionFilter.from_json(self.manifest["filter"])
            positions, checksum = self.manifest["positions"], self.manifest["checksum"]
            self.fingerprint = f"{positions} positions, checksum {checksum:08x}"
            self.response: str = self.manifest.get("response", "score")
            self.engine: dict[str, str] | None = self.manifest.get("engine")
            """The "name" and the "limit" of the engine, if `label` made the store."""
            self.shards, self.games = self._map("positions"), self._map("games")
            self._checks = self._planned_checks()
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{manifest} is damaged: {error!r}") from None

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        # A loader's worker maps the files again, and is not sent a copy of them.
        return Store, (self.path,)

    def verify(self) -> None:
        """Read every shard, the first time only, and raise `InputError` if one is damaged."""
        if not self._checks:
            return
        with ThreadPoolExecutor(min(available_cores(), _READING_THREADS)) as pool:
            intact = pool.map(_is_intact, *zip(*self._checks, strict=True))
        damaged = [paths for (paths, *_), ok in zip(self._checks, intact, strict=True) if not ok]
        for number, (records, games) in enumerate(zip(self.shards, self.games, strict=True)):
            ends = games["end"]
            if not ends[0] or ends[-1] != len(records) or (ends[1:] <= ends[:-1]).any():
                damaged.append([self.path / _shard_name(number, "games")])
        if damaged:
            names = " or ".join(map(str, damaged[0]))
            raise InputError(
                f"the store is damaged: {names} is not what was written. Copy or prepare it again"
            )
        self._checks = []

    def _planned_checks(self) -> list[tuple[list[Path], int, int]]:
        """The first release wrote one checksum for all the records, and none for the games."""
        numbers, sums = range(len(self.shards)), self.manifest.get("shard_checksums")
        paths = {kind: [self.path / _shard_name(n, kind) for n in numbers] for kind in _DTYPES}
        if not sums or sums[-1]["positions"] != self.manifest["checksum"]:
            return [(paths["positions"], 0, self.manifest["checksum"])]
        return [
            ([paths[kind][n]], sums[n - 1][kind] if n else 0, sums[n][kind])
            for n in numbers
            for kind in _DTYPES
        ]

    def _map(self, kind: str) -> list[np.ndarray]:
        arrays = []
        for number, counts in enumerate(self.manifest["shards"]):
            path = self.path / _shard_name(number, kind)
            expected = counts[kind] * _DTYPES[kind].itemsize
            found = path.stat().st_size if path.exists() else 0
            if found != expected:
                raise InputError(
                    f"the store is damaged: {path} has {found:,} bytes, not {expected:,}"
                )
            arrays.append(np.asarray(np.memmap(path, _DTYPES[kind], mode="r")))
        return arrays


def _is_intact(paths: list[Path], checksum: int, expected: int) -> bool:
    """Whether a CRC-32 that begins as `checksum` is as `expected` at the end of these files."""
    # Read and not mapped, since every mapped page would count as memory in use.
    buffer = memoryview(bytearray(2**20))
    for path in paths:
        with path.open("rb", buffering=0) as file:
            while size := file.readinto(buffer):
                checksum = zlib.crc32(buffer[:size], checksum)
    return checksum == expected


class ShardWriter:
    """Appends whole games to the shards in `directory`.

    It continues from `saved`, which an earlier `sync` gave, and drops whatever was written after
    that. Each shard's checksums run on from those of the shard before it.
    """

    def __init__(self, directory: Path, saved: dict[str, Any]) -> None:
        self._directory, shards = directory, saved.get("shards", [])
        self._shards = [dict(counts) for counts in shards]
        self._sums = [dict(sums) for sums in saved.get("shard_checksums", [])]
        sizes = {
            _shard_name(number, kind): count * _DTYPES[kind].itemsize
            for number, counts in enumerate(shards)
            for kind, count in counts.items()
        }
        for path in directory.glob("shard-*"):
            if path.name in sizes:
                os.truncate(path, sizes[path.name])
            else:
                path.unlink()

    def append(self, records: np.ndarray, lengths: np.ndarray, keys: np.ndarray) -> None:
        if not len(records):
            return
        if not self._shards or self._shards[-1]["positions"] >= POSITIONS_PER_SHARD:
            self._shards.append({"positions": 0, "games": 0})
            self._sums.append(dict(self._sums[-1] if self._sums else self._shards[-1]))
        counts = self._shards[-1]
        games = np.empty(len(lengths), GAME)
        games["end"], games["key"] = counts["positions"] + lengths.cumsum(), keys
        for kind, array in (("positions", records), ("games", games)):
            with (self._directory / _shard_name(len(self._shards) - 1, kind)).open("ab") as file:
                file.write(array.data)
            counts[kind] += len(array)
            self._sums[-1][kind] = zlib.crc32(array.data, self._sums[-1][kind])

    def sync(self) -> dict[str, Any]:
        """Force all onto the disk, and say what is there."""
        for path in self._directory.glob("shard-*"):
            with path.open("ab") as file:
                os.fsync(file.fileno())
        return {
            "shards": [dict(counts) for counts in self._shards],
            "shard_checksums": [dict(sums) for sums in self._sums],
            "checksum": self._sums[-1]["positions"] if self._sums else 0,
        }
