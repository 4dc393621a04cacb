"""The bytes of a file, or of each file in a folder or an archive, within the limits on size."""

import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.sources import STANDARD_INPUT, Source, find_files, open_sources
from torch_gmlm.tables.files.content import File, FileOptions
from torch_gmlm.tables.size import check_memory, check_unpacked

_KEPT_IN_MEMORY = 2**26


def unpacked(root: Path) -> dict[str, File]:
    """Each file by its path inside `root`. A plain file goes by its own name."""
    if root != STANDARD_INPUT and not root.exists():
        raise InputError(f"{root} does not exist")
    paths = list(find_files([root]))
    try:
        check_memory(str(root), sum(path.stat().st_size for path in paths if path.is_file()))
        # What is unpacked waits on the disk until all of it is known to fit.
        with tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY) as spool:
            found = [place for path in paths for place in _spooled(path, spool)]
            spool.seek(0)
            files = {}
            for source, size in found:
                data = _on_disk(source.path) if source.path else spool.read(size)
                file = File(source.name, data, FileOptions(), path=source.path)
                files[_inside(root, source.name)] = file
            return files
    except OSError as error:
        raise InputError(f"{error.filename or root} cannot be read: {error.strerror}") from None


def _spooled(path: Path, spool: IO[bytes]) -> Iterator[tuple[Source, int]]:
    """The files in `path`, and how many bytes each added to the `spool`."""
    packed, before = _checked_archive(path), spool.tell()

    def count(size: int) -> None:
        nonlocal packed
        packed += size

    with closing(open_sources(path, on_read=count, documents=True)) as sources:  # type: ignore[type-var]
        for source in sources:
            start = spool.tell()
            for block in source.blocks() if source.path is None else ():
                spool.write(block)
                check_unpacked(str(path), packed, spool.tell() - before)
                check_memory(str(path), spool.tell())
            if source.is_cut_off:
                raise InputError(f"{source.name} is cut off: its compressed data ends too early")
            yield source, spool.tell() - start


def _checked_archive(path: Path) -> int:
    """The size of a zip archive, which says in advance what it holds. Otherwise 0."""
    if not path.is_file():
        return 0
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, UnicodeError),
        zipfile.ZipFile(path) as archive,
    ):
        members = [m for m in archive.infolist() if not m.filename.endswith(".npy")]
        check_unpacked(str(path), path.stat().st_size, sum(m.file_size for m in members))
        return path.stat().st_size
    return 0


def _on_disk(path: Path) -> bytes:
    with path.open("rb") as file:
        for _ in Source(str(path), file).blocks():  # which refuses endless blank lines
            pass
    return path.read_bytes()


def _inside(root: Path, name: str) -> str:
    path = Path(name)
    return path.relative_to(root).as_posix() if root in path.parents else path.name
