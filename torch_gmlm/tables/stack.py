"""Samples that are arrays already: which array of a file holds them, and along which axis."""

import dataclasses
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables import bundles
from torch_gmlm.tables.bundles import contents, find, length, pieces
from torch_gmlm.tables.facts import columns_of, facts_table, names_in, words_in
from torch_gmlm.tables.files.content import Array, Bundle
from torch_gmlm.tables.options import Options
from torch_gmlm.tables.spelling import column_key, listing, spell
from torch_gmlm.tables.table import Table

Shape = tuple[int, ...]

_AXIS = re.compile(r"axis ?(\d+)", re.IGNORECASE)


@dataclass
class Stack:
    x: np.ndarray
    """With the samples first."""
    modes: list[str | None]
    levels: list[list[str] | None]
    """None for a mode whose levels have no names."""
    table: Table
    """What else is known of each sample. A column without a name holds their names."""
    options: Options
    """With the names of arrays replaced by those of the table's columns."""
    is_typed: bool = False
    is_series: bool = False
    any_length: bool = False
    remembered: dict[str, Any] = field(default_factory=dict)
    """Options that were worked out, and that hold for new data too."""


def stack_of(
    bundle: Bundle, options: Options, metadata: Table | None, shape: Shape | None
) -> Stack:
    """`shape` is that of an earlier table's samples, if this is new data."""
    is_absent = options.response is None or (shape and not _source(bundle, options.response))
    if is_absent and find(bundle, bundle.response):
        options = dataclasses.replace(options, response=bundle.response)
    facts = pieces([options.response, *options.covariates, options.groups or None, *options.sample])
    sources = {name: found for name in facts if (found := _source(bundle, name))}
    guide = next(iter(sources.items()), None)
    named = {name: p for name in [*facts, *pieces(options.modes)] if (p := find(bundle, name))}
    paths = _values(
        bundle, options, set(named.values()), length(guide[1]) if guide else None, shape
    )
    array, title = _joined(bundle, paths), f"{bundle.name}: {paths[0]}"
    if shape and len(array.shape) == len(shape) and not array.parts:
        array = _one_sample(array)
    if len(array.shape) < 2 or 0 in array.shape:
        raise InputError(f"{title} has the shape {array.shape}, but needs samples and a mode")
    asked = _asked_axis(title, array, options, is_new=bool(shape))
    fitting = _fitting_axes(title, array, asked, guide, metadata, shape)
    is_counted = guide or (metadata and not shape and array.shape[fitting[0]] == len(metadata))
    is_first = fitting[0] == 0 and (bundle.samples_first or array.parts)
    if len(fitting) > 1 and is_counted and not is_first:
        choices = listing((array.axes and array.axes[k]) or f"axis {k}" for k in fitting)
        raise InputError(
            f"{title} has the shape {array.shape}, in which several axes could count the samples: "
            f"{choices}. Set sample to one of these"
        )
    axis = fitting[0] if fitting[0] == 0 else fitting[-1]

    x = np.moveaxis(_checked(title, array.read(title)), axis, 0)
    modes, levels = [name or None for name in array.axes] or [None] * x.ndim, _levels(array)
    del modes[axis]
    names = levels.pop(axis)
    if names is None and metadata is not None:
        names = names_in(bundle, len(x), metadata)
    table = facts_table(bundle, named, names, len(x), title)
    _name_levels(bundle, named, options, table, x.shape[1:], modes, levels)
    shapes = {
        (max(part.shape),) if x.ndim == 2 else part.shape for part in array.parts if part.shape
    }
    is_ragged = len(shapes) > 1 and None in levels
    any_length = len({sizes[-1] for sizes in shapes}) > 1 and levels[-1] is None
    unused = bundles.arrays_in(bundle).keys() - {*paths, *named.values()}
    table.notes += [
        f"The array {paths[0]} has the shape {array.shape}, and axis {axis} counts the samples.",
        *["The samples differ in length, and the shorter ones end in gaps."] * is_ragged,
        *[f"Arrays that were not used: {listing(sorted(unused))}."] * bool(unused),
        *bundle.notes,
    ]
    covariates = [own for name in pieces(options.covariates) for own in columns_of(table, name)]
    is_axis = asked is not None or any(map(_AXIS.fullmatch, options.sample))
    sample = [] if is_axis else options.sample
    remembered = {"sample": [f"axis {axis}"]} if axis and not options.sample else {}
    options = dataclasses.replace(options, values=[], covariates=covariates, sample=sample)
    is_series = bundle.is_series or any_length
    return Stack(
        x, modes, levels, table, options, bundle.is_typed, is_series, any_length, remembered
    )


def single_array(bundle: Bundle, options: Options) -> tuple[np.ndarray, list[list[str] | None]]:
    """The array of a file that holds one sample, and its levels."""
    only = list(bundle.objects) if len(bundle.objects) == 1 else None
    array = _joined(bundle, only or _values(bundle, options, set(), None, None))
    x = _checked(bundle.name, array.read(bundle.name))
    return (x.ravel(), [None]) if array.is_vector and x.ndim != 1 else (x, _levels(array))


def _source(bundle: Bundle, name: str) -> Array | Table | None:
    """The array of this name, or the table that has such a column."""
    if path := find(bundle, name):
        if isinstance(one := bundle.objects[path], Array) and not one.shape:
            one.read(bundle.name)  # which says why, if it cannot be read
        return one
    return next((t for t in bundles.tables_in(bundle).values() if t.find(name) is not None), None)


def _values(
    bundle: Bundle, options: Options, taken: set[str], count: int | None, shape: Shape | None
) -> list[str]:
    """The paths of the arrays of values. `count` is the number of samples, if that is known."""
    named = {name: find(bundle, name) for name in pieces(options.values)}
    if named and all(named.values()):
        return list(filter(None, named.values()))
    if named and not shape:
        absent = next(name for name, path in named.items() if not path)
        raise InputError(f"{bundle.name} has no array {absent!r}. {contents(bundle)}")
    arrays = bundles.arrays_in(bundle)
    if own := arrays.keys() & {"x", "X"}:
        return [max(own)]
    sizes = {p: a.shape for p, a in bundles.matrices_in(bundle).items() if p not in taken}
    found = [path for path in sizes if count in sizes[path]] or list(sizes)
    found = [path for path in found if _without_one(sizes[path], shape)] or found
    if len(found) != 1:
        for array in arrays.values() if not found else ():
            if not array.is_numeric and not array.shape:
                array.read(bundle.name)
        fault = f"several arrays that fit: {listing(found, 20)}" if found else "no array of samples"
        raise InputError(f"{bundle.name} has {fault}. {contents(bundle)}. Set values to one")
    return found


def _without_one(sizes: Shape, shape: Shape | None) -> list[int]:
    """The axes without which `sizes` is `shape`."""
    return [k for k in range(len(sizes)) if sizes[:k] + sizes[k + 1 :] == shape]


def _joined(bundle: Bundle, paths: list[str]) -> Array:
    """Several arrays make one more mode, the last."""
    arrays = [one for path in paths if isinstance(one := bundle.objects[path], Array)]
    if len(arrays) < len(paths) or len({array.shape for array in arrays}) > 1:
        raise InputError(f"the values {listing(paths)} differ in shape. {contents(bundle)}")
    first, none = arrays[0], [None] * len(arrays[0].shape)
    if len(arrays) == 1:
        return _with_matched_parts(bundle.name, first)
    return Array(
        (*first.shape, len(arrays)),
        True,
        lambda: np.stack([array.load() for array in arrays], axis=-1),
        [*(first.axes or none), "variable"],
        [*(first.levels or none), paths],
    )


def _with_matched_parts(name: str, array: Array) -> Array:
    """The entries of a list are matched by their levels, along each axis at which all have some."""
    parts, own = array.parts, list(map(_levels, array.parts))
    if not parts or len(own[0]) != len(array.shape) - 1:
        return array
    unions = [
        None if None in axis else pd.Index(dict.fromkeys(n for names in axis for n in names))
        for axis in zip(*own, strict=True)
    ]
    sizes = (n if u is None else len(u) for u, n in zip(unions, array.shape[1:], strict=True))
    shape = (len(parts), *sizes)

    def load() -> np.ndarray:
        x = np.full(shape, np.nan)
        for k, part in enumerate(parts):
            axes = zip(unions, own[k], part.shape, strict=True)
            places = (np.arange(n) if u is None else u.get_indexer(names) for u, names, n in axes)
            x[k][np.ix_(*places)] = _checked(name, part.load())
        return x

    axes = [None, *parts[0].axes] if parts[0].axes else ()
    return Array(shape, True, load, axes, [array.levels[0], *unions], parts)


def _one_sample(array: Array) -> Array:
    axes, levels = ([None, *known] if known else [] for known in (array.axes, array.levels))
    return Array((1, *array.shape), array.is_numeric, lambda: array.load()[None], axes, levels)


def _asked_axis(title: str, array: Array, options: Options, is_new: bool) -> int | None:
    """The one that `sample` names."""
    given = options.sample[0] if len(options.sample) == 1 else ""
    if not (number := _AXIS.fullmatch(given)):
        return _axis_called(array, given)
    if int(number[1]) >= len(array.shape) and not is_new:
        raise InputError(f"{title} has the shape {array.shape}, and so no {given}, counting from 0")
    return int(number[1])


def _axis_called(array: Array, name: str | None) -> int | None:
    keys = [column_key(axis or "") for axis in array.axes]
    return keys.index(column_key(name)) if name and column_key(name) in keys else None


def _fitting_axes(
    title: str,
    array: Array,
    asked: int | None,
    guide: tuple[str, Array | Table] | None,
    metadata: Table | None,
    shape: Shape | None,
) -> list[int]:
    """Those that could count the samples. `guide` is the response, or something as long."""
    sizes = array.shape
    fitting = [asked] if asked is not None and not shape else list(range(len(sizes)))
    clues: list[list] = [_without_one(sizes, shape), [asked]]
    if guide:
        name, vector = guide
        if not (alike := [k for k in fitting if sizes[k] == length(vector)]):
            raise InputError(
                f"{title} has {sizes[fitting[0]]} samples along axis {fitting[0]} of its shape "
                f"{sizes}, but {name} has {length(vector)} entries"
            )
        fitting = alike
        clues += [[_axis_called(array, axis)] for axis in getattr(vector, "axes", ())]
    if metadata is not None:
        known = words_in(metadata)
        words = [{n for n in names or () if not n.isdecimal()} for names in _levels(array)]
        clues.append([k for k in fitting if 2 * len(known & words[k]) > sizes[k]])
        clues.append([k for k in fitting if sizes[k] == len(metadata) and not shape])
    for clue in clues:
        fitting = [k for k in fitting if k in clue] or fitting
    return fitting


def _checked(title: str, x: np.ndarray) -> np.ndarray:
    if x.dtype.kind not in "biuf":
        raise InputError(f"{title} must hold real numbers, but its type is {x.dtype}")
    if np.isinf(x).any():
        raise InputError(f"{title}{np.argwhere(np.isinf(x))[0].tolist()} is infinite")
    return x.astype(float, copy=False)


def _levels(array: Array) -> list[list[str] | None]:
    return list(map(_names, array.levels or [None] * len(array.shape)))


def _names(cells: Any) -> list[str] | None:
    """Names that repeat or are empty name nothing."""
    names = [] if cells is None else list(map(spell, cells))
    return names if names and all(names) and len(set(names)) == len(names) else None


def _name_levels(
    bundle: Bundle,
    named: dict[str, str],
    options: Options,
    table: Table,
    sizes: Shape,
    modes: list,
    levels: list,
) -> None:
    """A mode that names a vector, such as the wavelengths, gets its levels from it."""
    for position, name in enumerate(pieces(options.modes)):
        if name in named and table.find(name) is None:
            count = length(bundle.objects[named[name]])
            if fitting := [j for j, size in enumerate(sizes) if size == count]:
                j = position if position in fitting else fitting[0]
                modes[j], levels[j] = name, _names(bundles.cells_of(bundle, named[name]))
