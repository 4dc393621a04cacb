"""A numba type for one value per chain, held in vector registers.

LLVM splits a `Lanes` value into the vectors that the processor has, so the kernel is vectorised
by construction, on any machine. Scalars broadcast, as in NumPy.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 64
TILE = 8


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


def _row_pointer(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(Lanes(array_type.dtype))
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous (rows, WIDTH) array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, *args), align=4)

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, array, *args[:2]), align=4)

    return types.none(array, types.intp, Lanes(array.dtype)), generate


@intrinsic
def transpose_tile(
    _: Any, source: Any, start: Any, step: Any, target: Any, to: Any, to_step: Any
) -> Any:
    """Transpose TILE rows of TILE entries, given by flat offsets into two contiguous arrays."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(context.get_value_type(source.dtype), TILE)

        def pointers(kind: Any, array: Any, first: Any, stride: Any) -> list[Any]:
            data = context.make_array(kind)(context, builder, array).data
            offsets = (builder.add(first, builder.mul(stride, stride.type(k))) for k in range(TILE))
            return [builder.bitcast(builder.gep(data, [k]), vector.as_pointer()) for k in offsets]

        # Interleaving the first half of the rows with the second, log2(TILE) times, transposes.
        half, order = TILE // 2, [k // 2 + k % 2 * TILE for k in range(2 * TILE)]
        masks = [ir.VectorType(cgutils.int32_t, TILE)(m) for m in (order[:TILE], order[TILE:])]
        rows = [builder.load(pointer, align=4) for pointer in pointers(source, *args[:3])]
        for _ in range(half.bit_length()):
            rows = [
                builder.shuffle_vector(rows[k], rows[half + k], m)
                for k in range(half)
                for m in masks
            ]
        for row, pointer in zip(rows, pointers(target, *args[3:]), strict=True):
            builder.store(row, pointer, align=4)

    return types.none(source, types.intp, types.intp, target, types.intp, types.intp), generate


def _operation(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """An intrinsic of two operands, of which one may be a scalar."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, Lanes) else right

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def broadcast(value: Any, kind: Any) -> Any:
                if isinstance(kind, Lanes):
                    return value
                empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
                scalar = context.cast(builder, value, kind, lanes.dtype)
                first = builder.insert_element(empty, scalar, cgutils.int32_t(0))
                zeros = ir.Constant(ir.VectorType(cgutils.int32_t, WIDTH), None)
                return builder.shuffle_vector(first, empty, zeros)

            return emit(builder, *map(broadcast, args, signature.args))

        return lanes(left, right), generate

    return apply


def _define(symbol: Any, integer: str, floating: str | None = None) -> None:
    """Give a Python operator the meaning of an LLVM instruction."""
    on_integers = _operation(lambda builder, a, b: getattr(builder, integer)(a, b))
    # "contract" lets LLVM fuse a multiplication and an addition, and reorders nothing.
    on_floats = _operation(
        lambda builder, a, b: getattr(builder, str(floating))(a, b, flags=("contract",))
    )

    def implement(left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, Lanes) else right
        if not isinstance(lanes, Lanes):
            return None
        apply = on_floats if isinstance(lanes.dtype, types.Float) else on_integers
        return lambda left, right: apply(left, right)

    overload(symbol, strict=False)(implement)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.xor, "xor")
_define(operator.or_, "or_")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")

maximum = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
one_if_at_most = _operation(
    lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<=", a, b), a.type)
)


def _conversion(instruction: str, dtype: Any) -> Any:
    @intrinsic
    def convert(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(args[0], context.get_value_type(Lanes(dtype)))

        return Lanes(dtype)(value), generate

    return convert


float_bits = _conversion("bitcast", types.uint32)
float_from_bits = _conversion("bitcast", types.float32)
float_from_integer = _conversion("sitofp", types.float32)


@intrinsic
def with_dtype_of(_: Any, value: Any, array: Any) -> Any:
    """Floating `value` in the precision of `array`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if value.dtype == array.dtype:
            return args[0]
        resize = builder.fpext if array.dtype.bitwidth > value.dtype.bitwidth else builder.fptrunc
        return resize(args[0], context.get_value_type(signature.return_type))

    return Lanes(array.dtype)(value, array), generate
