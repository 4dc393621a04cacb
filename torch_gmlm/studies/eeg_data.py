"""The UCI EEG database (Henri Begleiter, donated by Lester Ingber), as `.npz` or as downloaded."""

import gzip
import io
import logging
import re
import tarfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from torch_gmlm._support.errors import InputError

logger = logging.getLogger(__name__)

CREDIT = (
    "EEG data: Henri Begleiter, Neurodynamics Laboratory, SUNY Health Center (UCI EEG Database)"
)

_TRIAL = re.compile(r"(co\d([ac])\d+)\.rd\.(\d+)(\.gz)?")
_ARCHIVES = (".tar", ".tar.gz", ".tgz", ".zip")
_SAMPLES = 256


@dataclass
class Eeg:
    """`x` is subject × time × channel, and `y` is 1 for alcoholic and 0 for control."""

    x: np.ndarray
    y: np.ndarray
    channels: list[str]
    skipped: dict[str, int] = field(default_factory=dict)


def load_eeg(path: Path) -> Eeg:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; data/README.md says how to get the data")
    try:
        return _from_npz(path) if path.suffix == ".npz" else _from_trials(path)
    except (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} holds an archive that is damaged or cut off: {error}") from None


def _from_npz(path: Path) -> Eeg:
    try:
        with np.load(path) as data:
            x, y, names = data["x"].astype(float), data["y"], data.get("channels")
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} must hold plain arrays x and y: {error}") from None
    if x.ndim != 3 or y.shape != x.shape[:1] or not np.isin(y, (0, 1)).all():
        raise InputError(
            f"{path}: x {x.shape} must be subject × time × channel, and y {y.shape} must be 0 or 1 "
            "for each subject"
        )
    channels = [str(name) for name in (range(x.shape[2]) if names is None else names)]
    return Eeg(x, y.astype(int), channels)


def _from_trials(path: Path) -> Eeg:
    """Each subject's mean over its trials of a single stimulus, as in the paper."""
    totals: dict[str, np.ndarray] = {}
    used: Counter[str] = Counter()
    skipped: Counter[str] = Counter()
    seen = set()
    channels: list[str] = []
    for match, content in _trial_files(path):
        trial = "duplicate" if (match[1], match[3]) in seen else _parse_trial(content)
        seen.add((match[1], match[3]))
        if not isinstance(trial, str) and trial[1] != (channels := channels or trial[1]):
            trial = "other channels"
        if isinstance(trial, str):
            skipped[trial] += 1
        else:
            totals[match[1]] = totals.get(match[1], 0) + trial[0]
            used[match[1]] += 1
    if not totals:
        raise InputError(f"{path} has no usable `S1 obj` trial; skipped: {dict(skipped)}")
    logger.info("%d trials of %d subjects; skipped: %s", used.total(), len(used), dict(skipped))
    subjects = sorted(totals)
    x = np.stack([totals[subject] / used[subject] for subject in subjects])
    y = np.array([int(subject[3] == "a") for subject in subjects])
    return Eeg(x, y, channels, dict(skipped))


def _trial_files(path: Path) -> Iterator[tuple[re.Match[str], bytes]]:
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb") as stream:
                yield from _trials_in(file.name, stream)


def _trials_in(name: str, stream: IO[bytes]) -> Iterator[tuple[re.Match[str], bytes]]:
    name = name.rpartition("/")[2]
    if match := _TRIAL.fullmatch(name):
        yield match, stream.read()
    elif name.startswith(".") or not name.endswith(_ARCHIVES):
        return
    elif name.endswith(".zip"):
        with zipfile.ZipFile(stream if stream.seekable() else io.BytesIO(stream.read())) as bundle:
            for member in bundle.namelist():
                yield from _trials_in(member, bundle.open(member))
    else:
        with tarfile.open(fileobj=stream, mode="r:*") as archive:
            for entry in archive:
                if entry.isfile() and (inner := archive.extractfile(entry)):
                    yield from _trials_in(entry.name, inner)


def _parse_trial(content: bytes) -> tuple[np.ndarray, list[str]] | str:
    """Time × channel with the channels' names, or the reason to skip the trial."""
    try:
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (EOFError, zlib.error, gzip.BadGzipFile):
        return "damaged"
    lines = [line for line in content.decode("utf-8-sig", "replace").splitlines() if line.strip()]
    if all(line.startswith("#") for line in lines):
        return "empty"
    condition = "".join(lines[3:4])
    if "err" in condition:
        return "err"
    if "S1 obj" not in condition:
        return "other condition"
    words = " ".join(line for line in lines if not line.startswith("#")).split()
    channels = list(dict.fromkeys(words[1::4]))
    try:
        values = np.array(words[3::4], float).reshape(len(channels), _SAMPLES).T
    except ValueError:
        return "damaged"
    return (values, channels) if np.isfinite(values).all() else "damaged"
