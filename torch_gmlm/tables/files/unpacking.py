"""The bytes of a file, or of each file in a folder or an archive, within the limits on size."""

import tempfile
from contextlib import closing
from pathlib import Path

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
    places: list[tuple[Source, int]] = []
    try:
        packed = [sum(path.stat().st_size for path in paths if path.is_file())]
        check_memory(str(root), packed[0])
        count = (lambda _: None) if packed[0] else packed.append  # a pipe's size is not known
        # What is unpacked waits on the disk until all of it is known to fit.
        with tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY) as spool:
            for path in paths:
                with closing(open_sources(path, on_read=count, documents=True)) as sources:  # type: ignore[type-var]
                    for source in sources:
                        start = spool.tell()
                        for block in source.blocks() if source.path is None else ():
                            packed[:] = [sum(packed)]
                            check_unpacked(str(root), packed[0], spool.tell() + len(block))
                            spool.write(block)
                        if source.is_cut_off:
                            fault = "its compressed data ends too early"
                            raise InputError(f"{source.name} is cut off: {fault}")
                        places.append((source, spool.tell() - start))
            spool.seek(0)
            return {
                _inside(root, source.name): File(
                    source.name,
                    _on_disk(source.path) if source.path else spool.read(size),
                    FileOptions(),
                    path=source.path,
                )
                for source, size in places
            }
    except OSError as error:
        raise InputError(f"{error.filename or root} cannot be read: {error.strerror}") from None


def _on_disk(path: Path) -> bytes:
    with path.open("rb") as file:
        for _ in Source(str(path), file).blocks():  # which refuses endless blank lines
            pass
    return path.read_bytes()


def _inside(root: Path, name: str) -> str:
    path = Path(name)
    return path.relative_to(root).as_posix() if root in path.parents else path.name
