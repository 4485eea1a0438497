"""Small array operations on wide vectors."""

import itertools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel
from dualmode_env.kernels.lanes import DOUBLE, FLOAT, INT, Buffer, Lanes, each_vector, intrinsic

RANKED_AT_ONCE = 16
MARKS_AT_ONCE = 64
SUMMED_AT_ONCE = 8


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
def sum_phasors(_: Any, phasors: Any, spectra: Any, powers: Any) -> Any:
    """Write |Σ phasor × spectrum|² for each column. Their number must be a multiple of SUMMED_AT_ONCE.

    `phasors` is (2, terms) and `spectra` (terms, 2, columns), with the real part before the imaginary one.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        phasors, spectra, powers = (
            Buffer(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True)
        )
        terms, columns = builder.extract_value(phasors.shape, 1), powers.size
        zeros = ir.Constant(ir.VectorType(FLOAT, SUMMED_AT_ONCE), None)
        sums = [cgutils.alloca_once(builder, zeros.type) for _ in range(4)]  # Apart, so that none waits on another.
        with each_vector(builder, columns, SUMMED_AT_ONCE) as start:
            for total in sums:
                builder.store(zeros, total)
            with cgutils.for_range(builder, terms) as term:
                first = builder.add(start, builder.mul(builder.add(term.index, term.index), columns))
                parts = [spectra.load(place, SUMMED_AT_ONCE) for place in (first, builder.add(first, columns))]
                factors = [phasors.item(place) for place in (term.index, builder.add(term.index, terms))]
                for total, (part, factor) in zip(sums, itertools.product(parts, factors), strict=True):
                    builder.store(part.multiply_add(factor, Lanes(builder, builder.load(total))).value, total)
            real_real, real_imaginary, imaginary_real, both = (Lanes(builder, builder.load(total)) for total in sums)
            real, imaginary = real_real - both, real_imaginary + imaginary_real
            powers.store(start, real * real + imaginary * imaginary)
        return context.get_dummy_value()

    return types.none(phasors, spectra, powers), emit


@kernel
def all_within(values: Array, low: float, high: float) -> bool:
    """Whether every value lies in the range; a NaN does not."""
    flat = values.flat
    outside = False
    for index in range(values.size):
        outside |= not ((flat[np.uint64(index)] >= low) & (flat[np.uint64(index)] <= high))
    return not outside
