"""Small array operations on wide vectors."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel
from dualmode_env.kernels.lanes import DOUBLE, INT, Buffer, Lanes, each_vector, intrinsic

RANKED_AT_ONCE = 16
MARKS_AT_ONCE = 64
SUMMED_AT_ONCE = 8
RAYS = 2 * SUMMED_AT_ONCE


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
        with each_vector(builder, count, RANKED_AT_ONCE) as start:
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
def sum_in_float64(_: Any, values: Any) -> Any:
    """The sum of float32 values, in a fixed order. Their number must be a multiple of SUMMED_AT_ONCE."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer = Buffer(context, builder, signature.args[0], arguments[0])
        sums = cgutils.alloca_once_value(builder, ir.Constant(ir.VectorType(DOUBLE, SUMMED_AT_ONCE), None))
        with each_vector(builder, buffer.size, SUMMED_AT_ONCE) as place:
            terms = buffer.load(place, SUMMED_AT_ONCE).cast("fpext", DOUBLE)
            builder.store((terms + Lanes(builder, builder.load(sums))).value, sums)
        total = Lanes(builder, builder.load(sums))
        for half in (4, 2, 1):
            total = total.pick(range(half)) + total.pick(range(half, 2 * half))
        return builder.extract_element(total.value, INT(0))

    return types.float64(values), emit


@intrinsic
def sum_phasors(_: Any, phasors: Any, shifts: Any, count: Any, powers: Any) -> Any:
    """Write |Σ phasor × shift^k|² for k up to `count`, rounded up to whole SUMMED_AT_ONCE.

    `phasors` and `shifts` are (2, RAYS), with the real part before the imaginary one.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        phasors, shifts, powers = (Buffer(context, builder, signature.args[i], arguments[i]) for i in (0, 1, 3))
        cosine, sine = (shifts.load(INT(start), RAYS) for start in (0, RAYS))
        kept = [cgutils.alloca_once_value(builder, phasors.load(INT(start), RAYS).value) for start in (0, RAYS)]
        with each_vector(builder, arguments[2], SUMMED_AT_ONCE) as start:
            real, imaginary = (Lanes(builder, builder.load(part)) for part in kept)
            terms = []
            for _ in range(SUMMED_AT_ONCE):
                terms += [real, imaginary]
                real, imaginary = real * cosine - imaginary * sine, real * sine + imaginary * cosine
            for part, value in zip(kept, (real, imaginary), strict=True):
                builder.store(value.value, part)
            while len(terms) > 1:  # In the end each vector's sum has one lane.
                terms = [_add_neighbours(*pair) for pair in zip(terms[::2], terms[1::2], strict=True)]
            squares = terms[0] * terms[0]
            powers.store(start, _add_neighbours(squares, squares).pick(range(SUMMED_AT_ONCE)))
        return context.get_dummy_value()

    return types.none(phasors, shifts, types.intp, powers), emit


def _add_neighbours(first: Lanes, second: Lanes) -> Lanes:
    return first.pick(range(0, 2 * RAYS, 2), second) + first.pick(range(1, 2 * RAYS, 2), second)


@kernel
def all_within(values: Array, low: float, high: float) -> bool:
    """Whether every value lies in the range; a NaN does not."""
    flat = values.flat
    outside = False
    for index in range(values.size):
        outside |= not ((flat[np.uint64(index)] >= low) & (flat[np.uint64(index)] <= high))
    return not outside
