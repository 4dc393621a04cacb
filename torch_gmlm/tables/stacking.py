"""The matrices of many files as one array, with their levels matched by value."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.numerals import to_float
from torch_gmlm.tables.blocks import level_name
from torch_gmlm.tables.labels import Labels
from torch_gmlm.tables.matrix import Matrix, Names, check_names
from torch_gmlm.tables.size import check_size
from torch_gmlm.tables.spelling import level_key, listing
from torch_gmlm.tables.table import Table

_TOKEN = re.compile(r"(?<![^\W_])-\d+(?:[.,]\d+)?|\d+(?:[.,]\d+)?|[^\W\d_]+|.")
_JITTER = 0.01  # of the smallest step


def stacked(
    about: Table, matrices: list[Matrix], known: Sequence[str]
) -> tuple[np.ndarray, list[list[str] | None]]:
    """The array and its levels. `about` gets the notes, and `known` has earlier levels."""
    forms = [tuple(names is not None for names in matrix.levels) for matrix in matrices]
    usual = Counter(forms).most_common(1)[0][0]
    if odd := [matrix for matrix, form in zip(matrices, forms, strict=True) if form != usual]:
        like = matrices[forms.index(usual)]
        raise _misfit(odd, f"it has {_shown(odd[0])}, but {like.key} has {_shown(like)}")
    if usual[1:] == (True,):
        _without_own_names(matrices, known)
    axes = [(_named if has else _numbered)(about, matrices, k) for k, has in enumerate(usual)]
    sizes = {
        f"mode {k}": 1 + max(own.max() for own in places) for k, (_, places) in enumerate(axes)
    }
    check_size(about.name, len(matrices), sizes, sum(matrix.values.size for matrix in matrices))
    x = np.full((len(matrices), *sizes.values()), np.nan)
    for k, matrix in enumerate(matrices):
        x[k][np.ix_(*(places[k] for _, places in axes))] = matrix.values
    return x, [names for names, _ in axes]


def _without_own_names(matrices: list[Matrix], known: Sequence[str]) -> None:
    """Headings such as S1_EX_250 lose what they share, if that lets the files agree."""
    own = [matrix.levels[1] or () for matrix in matrices]
    bare, keys = {names: _bare(names) for names in set(own)}, set(map(level_key, known))

    def merit(ways: Sequence[Names]) -> tuple[int, int]:
        union = set(map(level_key, set(itertools.chain(*ways))))
        return len(union & keys), -len(union)

    if merit(list(bare.values())) > merit(list(bare)):
        for matrix, names in zip(matrices, own, strict=True):
            matrix.levels[1] = bare[names]


def _bare(names: Names) -> Names:
    words = [_TOKEN.findall(name) for name in names]
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        while all(len(w) > 1 and w[end] == words[0][end] for w in words):
            words = [w[rest] for w in words]
    return tuple(level_name("".join(w)) for w in words)


def _numbered(about: Table, matrices: list[Matrix], k: int) -> tuple[None, list[np.ndarray]]:
    sizes = [matrix.values.shape[k] for matrix in matrices]
    usual, count = Counter(sizes).most_common(1)[0]
    if odd := [matrix for matrix, size in zip(matrices, sizes, strict=True) if size != usual]:
        if 2 * count >= len(matrices):
            raise _misfit(odd, f"it has {_shown(odd[0])}, where most have {usual}")
        about.warn("The files differ in length, and the shorter ones end in gaps.")
    return None, list(map(np.arange, sizes))


def _named(
    about: Table, matrices: list[Matrix], k: int
) -> tuple[list[str] | None, list[np.ndarray]]:
    """The levels of all files, and where each file's lie among them."""
    own = [matrix.levels[k] or () for matrix in matrices]
    for matrix, names in zip(matrices, own, strict=True):
        check_names(matrix.name, names)
    lists = Counter(own)
    spellings = _spellings(lists)
    labels = Labels.of(np.array(list(spellings.values()), object)).in_order()
    position = dict(zip(spellings, labels.codes, strict=True))
    by_list = {names: np.array([position[name] for name in names]) for names in lists}
    places = [by_list[names] for names in own]
    is_common = 2 * np.bincount(np.concatenate(places)) > len(matrices)
    if len(matrices) == 2 and not is_common.any():
        is_common[places[0]] = True
    common = list(itertools.compress(labels.names, is_common))
    if 2 * len(common) >= np.median(list(map(len, own))):  # else the levels are irregular
        shared = np.array([is_common[where].sum() for where in places])
        is_odd = 2 * shared < np.minimum(list(map(len, own)), len(common))
        if None not in map(to_float, common):  # a word among wavelengths
            is_word = np.array([to_float(name) is None for name in labels.names])
            is_odd |= [is_word[where].any() for where in places]
        if odd := list(itertools.compress(matrices, is_odd)):
            names = own[int(np.argmax(is_odd))]
            raise _misfit(
                odd, f"it has the levels {listing(names, 4)}, but most {listing(common, 4)}"
            )
        if short := [matrix.key for matrix in itertools.compress(matrices, shared < len(common))]:
            about.warn(f"These files lack levels that most have, which are gaps: {listing(short)}.")
    if len(lists) > 1:
        about.notes.append(f"The files' levels of mode {k} differ, and were matched by value.")
    return labels.names, places


def _spellings(lists: Counter[Names]) -> dict[str, str]:
    """For each name, its commonest spelling. An instrument's rounding makes no new level."""
    counts: Counter[str] = Counter()
    for names, count in lists.items():
        counts.update(dict.fromkeys(names, count))
    keys: dict[str, object] = {name: level_key(name) for name in counts}
    numbers = {name: number for name in counts if (number := to_float(name)) is not None}
    if len(lists) > 1 and len(numbers) == len(counts):
        steps = (np.diff(np.sort([numbers[name] for name in names])) for names in lists)
        reach = _JITTER * min((step.min() for step in steps if len(step)), default=0)
        start = -np.inf
        for name in sorted(numbers, key=numbers.__getitem__):
            keys[name] = start = start if numbers[name] - start <= reach else numbers[name]
    if any(len({keys[name] for name in names}) < len(names) for names in lists):
        return {name: name for name in counts}  # as with the alleles A and a
    commonest = {keys[name]: name for name, _ in counts.most_common()[::-1]}
    return {name: commonest[keys[name]] for name in counts}


def _shown(matrix: Matrix) -> str:
    sizes = zip(matrix.values.shape, matrix.levels, strict=True)
    return " × ".join(f"{n} {'named' if names else 'unnamed'}" for n, names in sizes) + " levels"


def _misfit(matrices: list[Matrix], reason: str) -> InputError:
    others = f" Nor do {listing((m.key for m in matrices[1:]), 4)}." if len(matrices) > 1 else ""
    return InputError(
        f"{matrices[0].name} does not fit the other files: {reason}.{others} Remove it, or to read "
        "one file as a table, set sheet to its name"
    )
