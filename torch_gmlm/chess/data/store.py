"""The store: a folder of memory-mapped shards of records, with a manifest. See docs/data.md."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import PathLike, check_format_version, user_path
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.positions.records import RECORD

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
UNFINISHED = ".partial"
POSITIONS_PER_SHARD = 2**24

GAME = np.dtype(
    [
        ("end", "<u4"),  # one past the game's last record in its shard
        ("key", "<u4"),  # a hash of the game, which decides its side of a split
    ]
)
_DTYPES = {"positions": RECORD, "games": GAME}


def is_store(path: Path) -> bool:
    return (path / MANIFEST).is_file() or (path / _shard_name(0, "positions")).is_file()


def _shard_name(number: int, kind: str) -> str:
    return f"shard-{number:05d}.{kind}"


class Store:
    def __init__(self, path: PathLike) -> None:
        self.path = user_path(path)
        manifest = self.path / MANIFEST
        if not manifest.is_file() or self.path.resolve().name.endswith(UNFINISHED):
            why = (
                "`torch-gmlm prepare` makes one"
                if self.path.exists()
                else "there is no such folder"
            )
            raise InputError(f"{self.path} is not a complete store; {why}")
        try:
            self.manifest: dict[str, Any] = json.loads(manifest.read_bytes())
            check_format_version(manifest, self.manifest.get("format_version"), FORMAT_VERSION)
            self.filter = PositionFilter.from_json(self.manifest["filter"])
            self.fingerprint = "{positions} positions, checksum {checksum:08x}".format(
                **self.manifest
            )
            self.shards, self.games = self._map("positions"), self._map("games")
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{manifest} is damaged: {error!r}") from None

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        # A loader's worker maps the files again, and is not sent a copy of them.
        return Store, (self.path,)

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


class ShardWriter:
    """Appends whole games to the shards in `directory`.

    It continues from `shards` and `checksum`, as an earlier `sync` gave them, and drops whatever
    was written after that.
    """

    def __init__(self, directory: Path, shards: list[dict[str, int]], checksum: int) -> None:
        self._directory = directory
        self._shards = [dict(counts) for counts in shards]
        self._checksum = checksum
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
        counts = self._shards[-1]
        games = np.empty(len(lengths), GAME)
        games["end"], games["key"] = counts["positions"] + lengths.cumsum(), keys
        for kind, array in (("positions", records), ("games", games)):
            with (self._directory / _shard_name(len(self._shards) - 1, kind)).open("ab") as file:
                file.write(array.data)
            counts[kind] += len(array)
        self._checksum = zlib.crc32(records.data, self._checksum)

    def sync(self) -> dict[str, Any]:
        """Force all onto the disk, and say what is there."""
        for path in self._directory.glob("shard-*"):
            with path.open("ab") as file:
                os.fsync(file.fileno())
        return {"shards": [dict(counts) for counts in self._shards], "checksum": self._checksum}
