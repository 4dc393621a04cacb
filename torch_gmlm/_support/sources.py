"""From paths to streams of bytes: folders, archives and compression, known by their content."""

import bz2
import functools
import gzip
import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import PathLike, user_path

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

STANDARD_INPUT = Path("-")
BLOCK_BYTES = 2**21

_MAX_LAYERS = 4
_MAX_BLANK_BYTES = 4 * 2**20
_FILLER = b" \t\r\n,;|"
_ZSTD_OPTIONS = {zstd.DecompressionParameter.window_log_max.value: 31}
_ZSTD_START = rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"  # a frame, or a skippable frame
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    _ZSTD_START: functools.partial(zstd.open, options=_ZSTD_OPTIONS),
    rb"\x1f\x8b": gzip.open,
    rb"BZh": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DOCUMENT_PARTS = {"[Content_Types].xml", "META-INF/manifest.xml"}
_DAMAGE = (OSError, zstd.ZstdError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass
class Source:
    """A stream of bytes whose `start` can be looked at before it is read."""

    name: str
    _stream: IO[bytes]
    is_found: bool = False
    """It was found in a folder or an archive, and not named by the user."""
    path: Path | None = None
    """Set if the content lies on the disk as it is."""
    on_read: Callable[[int], object] = lambda _: None
    """Is told how many bytes each read gave."""

    def __post_init__(self) -> None:
        self._read = getattr(self._stream, "read1", self._stream.read)
        self.start, self.is_cut_off = b"", False
        try:
            while len(self.start) < 16 and (more := self._read(16)):
                self.start += more
        except EOFError:
            pass  # the next read meets it again, once the bytes before it are delivered
        except _DAMAGE as error:
            raise InputError(f"{self.name} is damaged: {error}") from None
        self._ahead = self.start

    def read(self, size: int) -> bytes:
        data, self._ahead = self._ahead[:size] or self._read(size), self._ahead[size:]
        self.on_read(len(data))
        return data

    def blocks(self) -> Iterator[bytes]:
        """Blocks of `BLOCK_BYTES`, however the bytes arrive, so that no result depends on that."""
        blank = others = 0
        while True:
            parts, missing = [], BLOCK_BYTES
            try:
                while missing and (part := self.read(missing)):
                    parts.append(part)
                    missing -= len(part)
            except EOFError:
                self.is_cut_off = True
            except _DAMAGE as error:
                raise InputError(f"{self.name} is damaged: {error}") from None
            block = b"".join(parts)
            if _is_blank(block):
                blank += len(block)
            else:
                others += len(block)
            if blank > _MAX_BLANK_BYTES + others // 100:
                raise InputError(
                    f"{self.name} is past the limit of {_MAX_BLANK_BYTES >> 20} MiB of blank "
                    "lines and empty cells, so it is not read further"
                )
            if block:
                yield block
            if missing:
                return

    @contextmanager
    def as_file(self) -> Iterator[IO[bytes]]:
        """The content as a file, for formats that are not read from front to back."""
        with self.path.open("rb") if self.path else tempfile.TemporaryFile() as file:
            if not self.path:
                file.writelines(self.blocks())
                file.seek(0)
            yield file


def _is_blank(block: bytes) -> bool:
    """Judged by a sample, which costs no time. Zero bytes may be UTF-16's, or an array's."""
    sample = block[::1021]
    text = sample.replace(b"\0", b"")
    return 5 * len(text) > len(sample) and 200 * len(text.translate(None, _FILLER)) < len(text)


def find_files(paths: Iterable[PathLike]) -> dict[Path, bool]:
    """Each file in order, and whether it was found in a folder. Hidden files are left out."""
    files: dict[Path, bool] = {}
    for path in map(user_path, paths):
        if path.is_dir() and path != STANDARD_INPUT:
            visible = (p for p in path.rglob("*") if _is_visible(p.relative_to(path)))
            if not (inside := sorted(filter(Path.is_file, visible))):
                raise InputError(f"the folder {path} has no files")
            files |= dict.fromkeys(inside, True)
        elif path.exists() or path == STANDARD_INPUT:
            files[path] = False
        else:
            raise InputError(f"{path}: no such file or folder")
    return files


def open_sources(
    path: Path,
    is_found: bool = False,
    on_read: Callable[[int], object] = lambda _: None,
    *,
    documents: bool = False,
) -> Iterator[Source]:
    """The file itself, or each member of a zip archive.

    Workbooks and NumPy's .npz files are zip archives too. With `documents`, they stay whole.
    """
    if path == STANDARD_INPUT:
        yield from _unwrap(Source("standard input", sys.stdin.buffer, on_read=on_read), documents)
        return
    with path.open("rb") as file:
        on_disk = path if path.is_file() else None  # a named pipe cannot be read twice
        yield from _unwrap(Source(str(path), file, is_found, on_disk, on_read), documents)


def _unwrap(source: Source, documents: bool, layers: int = 0) -> Iterator[Source]:
    if layers > _MAX_LAYERS:
        raise InputError(f"{source.name} is packed more than {_MAX_LAYERS} times over")
    for start, decompressed in _DECOMPRESSORS.items():
        if re.match(start, source.start):
            content = Source(source.name, decompressed(source), source.is_found)
            return _unwrap(content, documents, layers + 1)
    is_zip = source.start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    return _zip_members(source, documents, layers) if is_zip else iter([source])


def _zip_members(source: Source, documents: bool, layers: int) -> Iterator[Source]:
    with source.as_file() as file:  # a zip's index is at its end
        try:
            archive = zipfile.ZipFile(file)
            if documents and _is_document(archive.namelist()):
                file.seek(0)
                yield Source(source.name, file, source.is_found, source.path)
                return
            for member in sorted(archive.infolist(), key=lambda member: Path(member.filename)):
                if not member.is_dir() and _is_visible(Path(member.filename)):
                    content = Source(f"{source.name}/{member.filename}", archive.open(member), True)
                    yield from _unwrap(content, documents, layers + 1)
        except (zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
            raise InputError(
                f"{source.name} is a zip archive that is cut off, damaged or encrypted: {error}"
            ) from None


def _is_document(members: list[str]) -> bool:
    are_arrays = bool(members) and all(member.endswith(".npy") for member in members)
    return are_arrays or not _DOCUMENT_PARTS.isdisjoint(members)


def _is_visible(path: Path) -> bool:
    return not any(part.startswith(".") or part == "__MACOSX" for part in path.parts)
