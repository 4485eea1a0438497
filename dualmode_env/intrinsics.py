"""Small array operations on wide vectors."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dualmode_env.lanes import DOUBLE, FLOAT, INT, LANES, Buffer, Lanes, intrinsic

RANKED_AT_ONCE = 16
MARKS_AT_ONCE = 64


@intrinsic
def place_by_rank(_: Any, values: Any, keys: Any, count: Any, target: Any) -> Any:
    """Write each key to the place in `target` that is the number of the first `count` values below its own.

    Does so for `count` rounded up to whole RANKED_AT_ONCE, and returns the sum of the places.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, keys, target = (Buffer(context, builder, signature.args[i], arguments[i]) for i in (0, 1, 3))
        count = arguments[2]
        zeros = ir.Constant(ir.VectorType(values.element, RANKED_AT_ONCE), None)
        total, ranks = cgutils.alloca_once_value(builder, count.type(0)), cgutils.alloca_once(builder, zeros.type)
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(RANKED_AT_ONCE)) as (start, _):
            own = values.load(start, RANKED_AT_ONCE)
            builder.store(zeros, ranks)
            with cgutils.for_range(builder, count) as other:
                is_smaller = own.filled(values.item(other.index)).below(own)
                builder.store(builder.sub(builder.load(ranks), builder.sext(is_smaller, zeros.type)), ranks)
            moved = [keys.item(builder.add(start, start.type(lane))) for lane in range(RANKED_AT_ONCE)]
            for lane, key in enumerate(moved):
                place = builder.zext(builder.extract_element(builder.load(ranks), INT(lane)), count.type)
                target.set_item(place, key)
                builder.store(builder.add(builder.load(total), place), total)
        return builder.load(total)

    return types.int64(values, keys, types.int64, target), emit


@intrinsic
def as_bits(_: Any, marks: Any, start: Any) -> Any:
    """MARKS_AT_ONCE booleans from `start` on as the bits of one number, the first lowest."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded = Buffer(context, builder, signature.args[0], arguments[0]).load(arguments[1], MARKS_AT_ONCE)
        return builder.not_(builder.bitcast(loaded.below(1), ir.IntType(MARKS_AT_ONCE)))

    return types.uint64(marks, types.intp), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return types.uint64(types.uint64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def add_atomically(_: Any, values: Any, place: Any, term: Any) -> Any:
    """Add to an int64 that other threads use too, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = Buffer(context, builder, signature.args[0], arguments[0]).address(arguments[1])
        return builder.atomic_rmw("add", pointer, arguments[2], "acq_rel")

    return types.int64(values, types.intp, types.int64), emit


@intrinsic
def read_atomically(_: Any, values: Any, place: Any) -> Any:
    """An int64 that other threads may change at any time."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = Buffer(context, builder, signature.args[0], arguments[0]).address(arguments[1])
        return builder.load_atomic(pointer, "acquire", 8)

    return types.int64(values, types.intp), emit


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
def write_floats(_: Any, target: Any, source: Any, most: Any) -> Any:
    """Fill a float32 array from the start of any other. Only float64 values can be above `most`, and are clipped."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, source = (Buffer(context, builder, signature.args[place], arguments[place]) for place in (0, 1))
        whole = target.size.type

        def write(start: Any, count: int) -> None:
            values = source.load(start, count)
            if source.element == DOUBLE:
                values = values.cast("fptrunc", FLOAT).at_most(arguments[2])
            target.store(start, values if values.is_float else values.cast("sitofp", FLOAT))

        with builder.if_else(builder.icmp_signed("<", target.size, whole(16))) as (is_short, is_long):
            with is_short, cgutils.for_range(builder, target.size) as loop:
                write(loop.index, 1)
            with is_long:
                last = builder.sub(target.size, whole(16))
                with cgutils.for_range_slice(builder, whole(0), last, whole(16)) as (start, _):
                    write(start, 16)
                write(last, 16)  # It may overlap the one before, which is quicker than a scalar tail.
        return context.get_dummy_value()

    return types.none(target, source, types.float32), emit


@intrinsic
def fill_floats(_: Any, target: Any, start: Any, count: Any, value: Any) -> Any:
    """Write `count` times a float32 from `start` on, and then 8 zeros. Up to LANES more places are overwritten."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer = Buffer(context, builder, signature.args[0], arguments[0])
        start, stop = arguments[1], builder.add(arguments[1], arguments[2])
        zeros = Lanes(builder, ir.Constant(ir.VectorType(FLOAT, LANES), None))
        with cgutils.for_range_slice(builder, start, stop, start.type(LANES)) as (place, _):
            buffer.store(place, zeros.filled(arguments[3]))
        buffer.store(stop, zeros.pick(range(8)))
        return context.get_dummy_value()

    return types.none(target, types.intp, types.intp, types.float32), emit
