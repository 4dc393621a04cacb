"""From paths to streams of bytes: folders, archives and compression, known by their content."""

import bz2
import gzip
import io
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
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
_ZSTD_WINDOW_LOG = 31
_DOCUMENT_PARTS = {"[Content_Types].xml", "META-INF/manifest.xml"}
_DAMAGE = (zstd.ZstdError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)


class _Watched(io.RawIOBase):
    """A stream that reports the bytes read from it, and whose start can be looked at first."""

    def __init__(self, stream: IO[bytes], on_read: Callable[[int], object]) -> None:
        self._stream, self._on_read = stream, on_read
        self._read = getattr(stream, "read1", stream.read)
        self._ahead = b""

    def readable(self) -> bool:
        return True

    def start(self) -> bytes:
        try:
            while len(self._ahead) < 16 and (more := self._read(16)):
                self._ahead += more
        except EOFError:
            pass  # the next read meets it again, once the bytes before it are delivered
        return self._ahead

    def read(self, size: int = -1) -> bytes:
        if self._ahead:
            data = self._ahead[:size] if size >= 0 else self._ahead
            self._ahead = self._ahead[len(data) :]
        else:
            data = self._read(size)
        self._on_read(len(data))
        return data


@dataclass
class Source:
    """One file's content, decompressed. `path` is set if it lies on the disk as it is."""

    name: str
    start: bytes
    path: Path | None
    is_found: bool
    """It was found in a folder or an archive, and not named by the user."""
    _stream: _Watched
    is_cut_off: bool = False

    def blocks(self) -> Iterator[bytes]:
        """Blocks of `BLOCK_BYTES`, however the bytes arrive, so that no result depends on that."""
        blank = others = 0
        while True:
            parts, missing = [], BLOCK_BYTES
            try:
                while missing and (part := self._stream.read(missing)):
                    parts.append(part)
                    missing -= len(part)
            except EOFError:
                self.is_cut_off = True
            except (*_DAMAGE, OSError) as error:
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
    def seekable(self) -> Iterator[IO[bytes]]:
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
            inside = [
                p for p in path.rglob("*") if p.is_file() and _is_visible(p.relative_to(path))
            ]
            if not inside:
                raise InputError(f"the folder {path} has no files")
            files |= dict.fromkeys(sorted(inside), True)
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
        stream = _Watched(sys.stdin.buffer, on_read)
        yield from _unwrap("standard input", stream, None, False, 0, documents)
        return
    with path.open("rb") as file:
        on_disk = path if path.is_file() else None  # a named pipe cannot be read twice
        yield from _unwrap(str(path), _Watched(file, on_read), on_disk, is_found, 0, documents)


def _unwrap(
    name: str, stream: _Watched, path: Path | None, is_found: bool, layers: int, documents: bool
) -> Iterator[Source]:
    if layers > _MAX_LAYERS:
        raise InputError(f"{name} is packed more than {_MAX_LAYERS} times over")
    try:
        start = stream.start()
    except (*_DAMAGE, OSError) as error:
        raise InputError(f"{name} is damaged: {error}") from None
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _zip_members(name, stream, path, is_found, layers, documents)
    elif inner := _decompressed(start, stream):
        content = _Watched(inner, lambda _: None)
        yield from _unwrap(name, content, None, is_found, layers + 1, documents)
    else:
        yield Source(name, start, path, is_found, stream)


def _decompressed(start: bytes, stream: Any) -> Any:
    is_skippable_frame = start[1:4] == b"\x2a\x4d\x18" and start[0] >> 4 == 5
    if start.startswith(b"\x28\xb5\x2f\xfd") or is_skippable_frame:
        options = {zstd.DecompressionParameter.window_log_max.value: _ZSTD_WINDOW_LOG}
        return zstd.ZstdFile(stream, options=options)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if start.startswith(b"BZh"):
        return bz2.BZ2File(stream)
    if start.startswith(b"\xfd7zXZ\x00"):
        return lzma.LZMAFile(stream)
    return None


def _zip_members(
    name: str, stream: _Watched, path: Path | None, is_found: bool, layers: int, documents: bool
) -> Iterator[Source]:
    with ExitStack() as stack:
        file: IO[bytes]
        if path is None:  # a zip's index is at its end
            file = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, file)
        else:
            file = stack.enter_context(path.open("rb"))
        try:
            archive = zipfile.ZipFile(file)
            if documents and _is_document(archive.namelist()):
                file.seek(0)
                whole = _Watched(file, lambda _: None)
                yield Source(name, whole.start(), path, is_found, whole)
                return
            for member in sorted(archive.infolist(), key=lambda member: Path(member.filename)):
                if member.is_dir() or not _is_visible(Path(member.filename)):
                    continue
                content = _Watched(archive.open(member), lambda _: None)
                inner_name = f"{name}/{member.filename}"
                yield from _unwrap(inner_name, content, None, True, layers + 1, documents)
        except (zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
            raise InputError(
                f"{name} is a zip archive that is cut off, damaged or encrypted: {error}"
            ) from None


def _is_document(members: list[str]) -> bool:
    are_arrays = bool(members) and all(member.endswith(".npy") for member in members)
    return are_arrays or not _DOCUMENT_PARTS.isdisjoint(members)


def _is_visible(path: Path) -> bool:
    return not any(part.startswith(".") or part == "__MACOSX" for part in path.parts)
