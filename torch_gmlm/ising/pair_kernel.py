"""The compiled sums of a table's rows over the pairs of ones of binary samples.

A row is handled as one vector. Its length must be known at compilation, so it is passed as the
length of the tuple `columns`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from torch_gmlm._support.compiled import kernel


@intrinsic
def _zeros(_: Any, like: Any, columns: Any) -> Any:
    """A row on the stack, which the compiler can keep in registers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = context.get_value_type(like.dtype)
        row = cgutils.alloca_once(builder, ir.VectorType(number, len(columns)), zfill=True)
        return builder.bitcast(row, number.as_pointer())

    return types.CPointer(like.dtype)(like, columns), generate


@intrinsic
def _row(_: Any, array: Any, number: Any, columns: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.gep(data, [builder.mul(args[1], args[1].type(len(columns)))])

    return types.CPointer(array.dtype)(array, types.intp, columns), generate


@intrinsic
def _add(_: Any, target: Any, source: Any, columns: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(context.get_value_type(target.dtype), len(columns))
        ours, theirs = (builder.bitcast(row, vector.as_pointer()) for row in args[:2])
        total = builder.fadd(builder.load(ours, align=4), builder.load(theirs, align=4))
        builder.store(total, ours, align=4)

    return types.none(target, source, columns), generate


@kernel
def add_pairs(
    table: np.ndarray,
    sums: np.ndarray,
    codes: np.ndarray,
    sites: np.ndarray,
    counts: np.ndarray,
    columns: tuple[int, ...],
    backward: bool,
) -> None:
    """Add to each sample's row of `sums` the table's rows of its pairs, or the other way round."""
    end = 0
    for sample in range(len(counts)):
        start, end = end, end + counts[sample]
        own = _zeros(sums, columns)
        if backward:
            _add(own, _row(sums, sample, columns), columns)
        for later in range(start, end):
            site = np.uintp(sites[later])
            for earlier in range(start, later + 1):
                row = _row(table, codes[site, np.uintp(sites[np.uintp(earlier)])], columns)
                if backward:
                    _add(row, own, columns)
                else:
                    _add(own, row, columns)
        if not backward:
            _add(_row(sums, sample, columns), own, columns)


def warm_up() -> None:
    rows, none = np.zeros((1, 16), np.float32), np.zeros(0, np.int64)
    add_pairs(rows, rows, np.zeros((1, 1), np.int16), none, none, (0,) * 16, False)
