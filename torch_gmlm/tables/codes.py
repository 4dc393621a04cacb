"""Numbers such as -999 that probably stand for a missing value."""

from collections.abc import Callable

import numpy as np

from torch_gmlm.tables.options import Options
from torch_gmlm.tables.spelling import counted, listing, spell
from torch_gmlm.tables.table import Table

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_CODES = np.array(
    [
        sign * code
        for nines in _NINES
        for code in (nines, nines + 0.9, nines + 0.99)
        for sign in (1, -1)
    ]
    + [
        sign * code
        for code in (77, 88, 666, 777, 888, 997, 998, 7777, 8888, 9997, 9998)
        for sign in (1, -1)
    ]
    + [-9, -98, -32768]
)
_FEWEST_OTHERS, _MANY_COLUMNS = 5, 50


def warn_of_codes(
    table: Table, values: np.ndarray, name: Callable[[int], str], options: Options
) -> None:
    """`values` has a column for each variable, and `name` gives its name."""
    ends = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)])
    found: dict[float, list[int]] = {}
    for k in np.flatnonzero(np.isin(ends, _CODES).any(axis=0)):
        column = values[:, k]
        is_code = np.isin(column, _CODES)
        others = column[~is_code & ~np.isnan(column)]
        if len(others) < _FEWEST_OTHERS:
            continue
        low, high = others.min(), others.max()
        reach = 2 * (high - low)
        for code in np.unique(column[is_code]):
            is_alone_below_zero = code < -10 and low >= 0
            if is_alone_below_zero or not low - reach <= code <= high + reach:
                found.setdefault(float(code), []).append(int(k))
    for code, columns in found.items():
        count = np.count_nonzero(values[:, columns] == code)
        # Among thousands of sparse counts, some column's largest is 99 by chance.
        is_chance = (
            values.shape[1] > _MANY_COLUMNS and count <= np.isin(values, (code - 3, code + 3)).sum()
        )
        if not is_chance and options.says_missing(spell(code)) is None:
            names, cells = listing(map(name, columns), 4), counted(int(count), "cell")
            table.warn(
                f"{spell(code)} stands far from all other values of {names} ({cells}), and was "
                "read as a measurement. If it means that a value is missing, set missing to "
                f"{spell(code)}."
            )
