"""Models and checkpoints on disk: torch's zip archive, sealed with a checksum.

torch verifies nothing when it loads, so the zip comment holds a SHA-256 of all bytes before it.
"""

import hashlib
import io
import pickle
import struct
import zipfile
from pathlib import Path
from typing import Any

import torch

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import check_format_version, write_atomically
from torch_gmlm._support.plain_data import load_with_stand_ins, plain

FORMAT_VERSION = 1

_NO_COMMENT = struct.pack("<H", 0)
_DIGEST_LENGTH = 64
_END_RECORD = b"PK\x05\x06"
_END_RECORD_LENGTH = 22


class DamagedFileError(InputError):
    """The file is cut off, or its bytes have changed since it was written."""


def write_archive(path: Path, content: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save({"format_version": FORMAT_VERSION, **plain("", content)}, buffer)
    body = buffer.getvalue().removesuffix(_NO_COMMENT) + struct.pack("<H", _DIGEST_LENGTH)
    write_atomically(path, body + _digest(body))


def read_archive(path: Path) -> dict[str, Any]:
    """Load tensors and plain data onto the CPU. No code in the file is ever run."""
    data = path.read_bytes()
    if not _is_intact(data):
        raise DamagedFileError(f"{path} is damaged, cut off, or not a file of torch-gmlm")
    try:
        content = _load(data)
    except (pickle.UnpicklingError, AttributeError, RuntimeError, TypeError, ValueError):
        raise InputError(
            f"{path} holds something other than tensors and plain data, and is not opened"
        ) from None
    version = content.get("format_version") if isinstance(content, dict) else None
    check_format_version(path, version, FORMAT_VERSION)
    return content


def _load(data: bytes) -> Any:
    try:
        return torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:  # release 0.1 wrote NumPy's numbers and paths as they came
        return load_with_stand_ins(data)


def _digest(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()


def _is_intact(data: bytes) -> bool:
    if not (data[-_END_RECORD_LENGTH:].startswith(_END_RECORD) and data.endswith(_NO_COMMENT)):
        return _digest(data[:-_DIGEST_LENGTH]) == data[-_DIGEST_LENGTH:]
    # Saved again with torch.save, which drops the seal but keeps a CRC for each entry.
    try:
        return zipfile.ZipFile(io.BytesIO(data)).testzip() is None
    except (zipfile.BadZipFile, NotImplementedError, EOFError, ValueError):
        return False
