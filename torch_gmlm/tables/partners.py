"""Which name of a second table each name of the first one stands for."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from torch_gmlm._support.numerals import without_point
from torch_gmlm.tables.labels import ABSENT
from torch_gmlm.tables.spelling import fold, without_zeros

_WORD = re.compile(r"[^\W_]+")
_SUFFIX = re.compile(
    r"(\.(csv|tsv|txt|dat|asc|xlsx?|mat|npy|raw|wiff|mzx?ml|bam|fastq|fq|cel|d|gz))+$",
    re.IGNORECASE,
)


def partners(
    ours: Sequence[str], theirs: Sequence[str], match_case: bool, inside: bool = False
) -> np.ndarray:
    """The position in `theirs` of each of our names, or `ABSENT`.

    Names that are left over may differ in leading zeros, which a spreadsheet drops, and one may be
    a file's path. With `inside`, as for headings and the names of files, ours may have more around
    it, as "Intensity S-1" and R's "X12" have.
    """
    spelling = without_point if match_case else fold
    found = _by_key(ours, theirs, str)
    if (found == ABSENT).any():
        found = np.where(found == ABSENT, _by_key(ours, theirs, spelling), found)
    if (found == ABSENT).any():
        loose = _by_key(ours, theirs, lambda name: without_zeros(_stem(spelling(name))))
        is_alone = np.bincount(loose + 1)[loose + 1] == 1  # beside 7, 007 is someone else
        found = np.where((found == ABSENT) & is_alone, loose, found)
    for key in (str, without_zeros) if inside else ():
        if (found == ABSENT).any():
            taken = set(found.tolist())
            places = _places([_words(key(spelling(name))) for name in theirs])
            longest = max(map(len, places), default=0)
            for k in np.flatnonzero(found == ABSENT).tolist():
                place = _longest(_words(key(spelling(ours[k]))), places, longest)
                found[k] = ABSENT if place in taken else place
    return found


def _stem(name: str) -> str:
    return re.split(r"[/\\]", _SUFFIX.sub("", name))[-1] if _SUFFIX.search(name) else name


def _by_key(ours: Sequence[str], theirs: Sequence[str], key: Callable[[str], str]) -> np.ndarray:
    places = _places(list(map(key, theirs)))
    return np.array([places.get(key(name), ABSENT) for name in ours], int)


def _places(keys: list) -> dict:
    """A key that two names share stands for neither."""
    places: dict = {}
    for k, key in enumerate(keys):
        places[key] = ABSENT if key in places else k
    return places


def _words(name: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(re.sub(r"^[xX](?=\d)", "", _SUFFIX.sub("", name))))


def _longest(words: tuple[str, ...], places: dict, longest: int) -> int:
    for size in range(min(longest, len(words)), 0, -1):
        runs = {words[start : start + size] for start in range(len(words) - size + 1)}
        if found := [places[run] for run in runs if run in places]:
            return found[0] if len(found) == 1 else ABSENT
    return ABSENT
