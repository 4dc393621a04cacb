"""Files that are whole or absent, and directories that one process uses at a time."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from torch_gmlm._support.errors import InputError

PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    return Path(path).expanduser()


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` in one step, so that a crash or a full disk leaves the old file as it was."""
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)
    sync_directory(path.parent)


def write_json(path: Path, content: object) -> None:
    write_atomically(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_json_lines(path: Path, rows: Iterable[dict[str, Any]]) -> None:
    write_atomically(path, "".join(f"{json.dumps(row)}\n" for row in rows))


def read_json_lines(path: Path) -> list[dict[str, Any]]:
    """All whole lines of a log, if it exists. A killed process may have left half of one."""
    rows = []
    for line in path.read_bytes().splitlines() if path.exists() else ():
        with suppress(ValueError):
            rows.append(json.loads(line))
    return rows


def sync_directory(directory: Path) -> None:
    """Make a rename in `directory` survive a power cut. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def exclusive(directory: Path, *, wait: bool = False) -> Iterator[None]:
    """Hold `directory` against other processes. The system frees it when the holder dies."""
    directory.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(directory.resolve() / ".lock", is_singleton=True)
    try:
        held = lock.acquire(blocking=wait)
    except filelock.Timeout:
        raise InputError(f"{directory} is in use by another process") from None
    with held:
        yield


def check_format_version(path: Path, found: object, supported: int) -> None:
    if not isinstance(found, int):
        raise InputError(f"{path} has no format_version, so torch-gmlm did not write it")
    if found > supported:
        raise InputError(
            f"{path} has format version {found}, but this release reads up to version "
            f"{supported}. Upgrade torch-gmlm to open it"
        )
