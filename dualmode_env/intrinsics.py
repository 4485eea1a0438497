"""Small array operations on wide vectors."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dualmode_env.lanes import DOUBLE, FLOAT, INT, LANES, Buffer, Lanes, intrinsic


@intrinsic
def count_below(_: Any, values: Any, start: Any, limit: Any) -> Any:
    """How many of the LANES int32 values from `start` on are below `limit`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        below = Buffer(context, builder, signature.args[0], arguments[0]).load(arguments[1]).below(arguments[2])
        return builder.ctpop(builder.bitcast(below, ir.IntType(LANES)))

    return types.int32(values, types.intp, types.int32), emit


@intrinsic
def sum_in_float64(_: Any, values: Any, start: Any, stop: Any) -> Any:
    """The sum of float32 values, read 8 at a time, so those just past `stop` must be 0. Its order is fixed."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer = Buffer(context, builder, signature.args[0], arguments[0])
        sums = cgutils.alloca_once_value(builder, ir.Constant(ir.VectorType(DOUBLE, 8), [0.0] * 8))
        with cgutils.for_range_slice(builder, arguments[1], arguments[2], arguments[1].type(8)) as (place, _):
            builder.store(
                (buffer.load(place, 8).cast("fpext", DOUBLE) + Lanes(builder, builder.load(sums))).value, sums
            )
        total = Lanes(builder, builder.load(sums))
        for half in (4, 2, 1):
            total = total.pick(range(half)) + total.pick(range(half, 2 * half))
        return builder.extract_element(total.value, INT(0))

    return types.float64(values, types.intp, types.intp), emit


@intrinsic
def copy_floats(_: Any, target: Any, source: Any, count: Any) -> Any:
    """`target[:count] = source[:count]` for float32, which Numba would do one by one, after allocating."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        to, start = (Buffer(context, builder, signature.args[place], arguments[place]).data for place in (0, 1))
        cgutils.raw_memcpy(builder, to, start, arguments[2], 4)
        return context.get_dummy_value()

    return types.none(target, source, types.intp), emit


@intrinsic
def fill_floats(_: Any, target: Any, start: Any, count: Any, value: Any) -> Any:
    """Write `count` times a float32 from `start` on, and then 8 zeros."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer, start, stop = (
            Buffer(context, builder, signature.args[0], arguments[0]),
            arguments[1],
            builder.add(*arguments[1:3]),
        )
        zeros = Lanes(builder, ir.Constant(ir.VectorType(FLOAT, 8), [0.0] * 8))
        filled = zeros + arguments[3]
        with cgutils.for_range_slice(builder, start, stop, start.type(8)) as (place, _):
            buffer.store(place, filled)
        buffer.store(stop, zeros)
        return context.get_dummy_value()

    return types.none(target, types.intp, types.intp, types.float32), emit
