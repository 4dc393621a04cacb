"""The .ts files of aeon and sktime: a line for each sample, with a colon after each channel."""

import re

import numpy as np

from torch_gmlm._support import numerals
from torch_gmlm._support.code_pages import as_utf8
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.text import uniform
from torch_gmlm.tables.files.content import Array, Bundle, File
from torch_gmlm.tables.files.nested import list_of
from torch_gmlm.tables.size import check_memory
from torch_gmlm.tables.spelling import level_key

_TAGS = "problemname|timestamps|univariate|equallength|serieslength|classlabel|targetlabel"
_FIRST_TAG = re.compile(rf"^\s*@(?:{_TAGS})\s", re.IGNORECASE | re.MULTILINE)
_COLON = re.compile(r":(?![^()]*\))")  # a time of day stands in brackets
_PAIR = re.compile(r"\(([^()]*),([^(),]*)\)")


def recognises(data: bytes) -> bool:
    head = data[:100_000].replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return b"@" in head and bool(_FIRST_TAG.search(head.decode("latin-1")))


def read(file: File) -> Bundle:
    text = uniform(as_utf8(file.name, file.data, file.options.encoding)[0]).decode()
    tags: dict[str, list[str]] = {}
    samples: list[np.ndarray] = []
    labels = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        place = f"{file.name}, line {number}"
        if line.startswith("@"):
            tag, *words = line.split()
            tags[tag[1:].lower()] = words
        elif line and "data" in tags and not line.startswith(("#", "%")):
            channels = _COLON.split(line) if "(" in line else line.split(":")
            if _says(tags, "classlabel") or _says(tags, "targetlabel"):
                labels.append(_label(place, channels.pop().strip(), tags))
            samples.append(_sample(place, channels, tags, samples[0] if samples else None))
    if not samples:
        raise InputError(f"{file.name} is a .ts file with no sample after @data. Is it cut off?")
    objects = {"x": list_of([Array.of(sample) for sample in samples], None, may_be_flat=False)}
    if labels:
        objects["y"] = Array.of(np.array(labels, object if _says(tags, "classlabel") else float))
    bundle = Bundle(file.name, dict(objects), is_typed=True, samples_first=True, is_series=True)
    if _says(tags, "timestamps"):
        bundle.notes.append("The time stamps were left out, and the values kept in their order.")
    return bundle


def _says(tags: dict[str, list[str]], tag: str) -> bool:
    return [word.lower() for word in tags.get(tag, ())][:1] == ["true"]


def _label(place: str, label: str, tags: dict[str, list[str]]) -> str | float | None:
    if not _says(tags, "classlabel"):
        return float(_numbers(place, [label])[0])
    classes = {level_key(name): name for name in tags["classlabel"][1:]}
    if label in ("?", "") or label in tags["classlabel"][1:]:
        return None if label in ("?", "") else label
    if "," in label or (classes and level_key(label) not in classes):
        raise InputError(
            f"{place} ends in {label[:30]!r}, which is no class that the header lists. "
            "Is the file cut off?"
        )
    return classes.get(level_key(label), label)


def _sample(
    place: str, channels: list[str], tags: dict[str, list[str]], first: np.ndarray | None
) -> np.ndarray:
    rows = [_channel(place, text, _says(tags, "timestamps")) for text in channels]
    lengths = set(map(len, rows))
    declared = "".join(tags.get("dimensions", tags.get("dimension", ())))
    count = len(first) if first is not None else int(declared) if declared.isdecimal() else None
    if not rows or len(rows) != (count or len(rows)):
        raise InputError(f"{place} has {len(rows)} channels, but {count or 'some'} are expected")
    if _says(tags, "equallength") and not _says(tags, "timestamps"):
        expected = len(rows[0]) if first is None else first.shape[1]
        if others := lengths - {expected, 0}:
            raise InputError(
                f"{place} has a series of {others.pop()} values, but @equalLength calls for "
                f"{expected}. Is the file cut off?"
            )
    check_memory(place, 8 * len(rows) * max(lengths))
    return list_of([Array.of(row) for row in rows], None).load()


def _channel(place: str, text: str, has_times: bool) -> np.ndarray:
    if not has_times or not text.strip():
        return _numbers(place, text.split(",") if text.strip() else [])
    if _PAIR.sub("", text).strip(", "):
        raise InputError(f"{place} must hold pairs such as (time,value), as @timeStamps says")
    return _numbers(place, [cell for _, cell in _PAIR.findall(text)])


def _numbers(place: str, cells: list[str]) -> np.ndarray:
    values, left = numerals.quick_floats(cells, "".join(cells), ".")
    if faults := [cells[k] for k in left if not numerals.is_missing(cells[k])]:
        fault = next((cell for cell in faults if numerals.literal(cell.strip()) is None), faults[0])
        raise InputError(f"{place}: {fault[:60]!r} is not a number")
    return values
