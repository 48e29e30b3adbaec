"""A vector of 16 float64 lanes as a numba type.

LLVM splits it over whatever registers the processor has. Spelling the vectors out is several times
faster than the auto-vectoriser, which also leaves `exp` scalar. Scalars broadcast in every operation.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
REALS = ir.VectorType(ir.DoubleType(), LANES)
BITS = ir.VectorType(ir.IntType(64), LANES)
FUSE = ("contract",)  # lets a multiplication and an addition become one instruction


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="twoway_lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, REALS)


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), len(order))(order))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(REALS(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * LANES)


def lanewise(build: Callable[..., Any]) -> Any:
    """Make `build(builder, *vectors)`, which emits LLVM instructions, callable from kernels."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_broadcast(context, builder, value, kind) for value, kind in pairs))

    typers = {  # numba reads the number of arguments from the typer's signature
        1: lambda _, a: (_LANES(a), generate),
        2: lambda _, a, b: (_LANES(a, b), generate),
        3: lambda _, a, b, c: (_LANES(a, b, c), generate),
        4: lambda _, a, b, c, d: (_LANES(a, b, c, d), generate),
    }
    return intrinsic(typers[build.__code__.co_argcount - 1])


def _define(instruction: str, *operators: Any) -> None:
    apply = lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=FUSE))
    for symbol in operators:
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)

splat = lanewise(lambda builder, value: value)
maximum = lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
# if_nan(x, a, b) is `a if isnan(x) else b`, and if_less(x, y, a, b) is `a if x < y else b`.
if_nan = lanewise(lambda builder, x, a, b: builder.select(builder.fcmp_unordered("uno", x, x), a, b))
if_less = lanewise(lambda builder, x, y, a, b: builder.select(builder.fcmp_ordered("<", x, y), a, b))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Where `array[index]` starts in a C-ordered array; an index may leave out trailing zeros."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    parts = [(values[1], kinds[1])]
    if isinstance(kinds[1], types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True))
    shape = cgutils.unpack_tuple(builder, array.shape)
    if len(parts) < len(shape):
        shape[-1] = ir.IntType(64)(LANES)  # a constant stride makes tighter loops
    offset = ir.IntType(64)(0)
    for axis, size in enumerate(shape):
        offset = builder.mul(offset, size)
        if axis < len(parts):
            offset = builder.add(offset, context.cast(builder, *parts[axis], types.intp))
    return builder.gep(array.data, [offset])


def _vector_at(builder: Any, address: Any, element: Any) -> Any:
    vector = ir.VectorType(element, LANES)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)


def _widened(builder: Any, vector: Any) -> Any:
    return vector if vector.type == REALS else builder.fpext(vector, REALS)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The 16 values from `array[index]` on, unchecked. A short index means the last axis is the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature.args, values)
        return _widened(builder, _vector_at(builder, address, context.get_value_type(array.dtype)))

    return (_LANES(array, index), generate) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature.args, values), REALS.as_pointer())
        builder.store(_broadcast(context, builder, values[2], value), address, align=8)

    return (types.void(array, index, value), generate) if array.layout == "C" else None


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` without numba's test for negative indices, which costs as much as the work."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.unpack_value(builder, array.dtype, _address(context, builder, signature.args, values))

    return (array.dtype(array, index), generate) if array.layout == "C" else None


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while (half := vector.type.count // 2) > 0:
            low, high = (_shuffle(builder, vector, vector, list(range(a, a + half))) for a in (0, half))
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(value), generate


@intrinsic
def transpose(_: Any, source: Any, origins: Any, step: Any, out: Any) -> Any:
    """`out[step + t, lane] = source[origins[lane] + step + t]` for 16 values of t."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _address(context, builder, (source, step), (values[0], values[2]))
        starts = context.make_array(origins)(context, builder, values[1]).data
        offsets = [builder.load(cgutils.gep(builder, starts, lane)) for lane in range(LANES)]
        element = context.get_value_type(source.dtype)
        rows = [_vector_at(builder, builder.gep(first, [offset]), element) for offset in offsets]
        half = LANES // 2
        low = [lane // 2 + LANES * (lane % 2) for lane in range(LANES)]
        for _ in range(LANES.bit_length() - 1):  # that many perfect shuffles transpose a square
            orders = (low, [lane + half for lane in low])
            rows = [
                _shuffle(builder, rows[i], rows[i + half], order) for i in range(half) for order in orders
            ]
        target = builder.bitcast(
            _address(context, builder, (out, step), (values[3], values[2])), REALS.as_pointer()
        )
        for t, row in enumerate(rows):
            builder.store(_widened(builder, row), cgutils.gep(builder, target, t), align=8)

    return types.void(source, origins, step, out), generate
