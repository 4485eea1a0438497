"""Random numbers and logarithms in plain arithmetic, for one number or many at once.

A random number is a hash of where it is used (episode, slot, user, block). So it never depends on the actions or on
the order of the cells, and can be computed again instead of being stored.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from dualmode_env.arrays import CACHE_LINE_BYTES
from dualmode_env.compiled import inlined
from dualmode_env.lanes import FLOAT, INT, LANES, Buffer, Lanes, intrinsic

f32, u64 = np.float32, np.uint64

SPREAD = 0x9E3779B9  # Successive numbers are multiplied by this, so that they differ in many bits.
_SQRT_HALF_BITS = 0x3F3504F3
# Chebyshev interpolation of log2(1 + f) ÷ f between √½ − 1 and √2 − 1, lowest power first.
_LOG2_POLYNOMIAL = (1.44270039, -0.72119576, 0.47992557, -0.36692578, 0.31689820, -0.20228927)
_MINUS_LN_2 = -math.log(2)


def _random_bits(key: Any, spread_number: Lanes) -> Lanes:
    """An odd number below 2³¹, as a float: MurmurHash3's finaliser, with half of the key before each multiplication."""
    builder = spread_number.builder
    x: Lanes = spread_number + builder.trunc(key, INT)
    x = (x ^ (x >> 16)) * 0x85EBCA6B ^ builder.trunc(builder.lshr(key, key.type(32)), INT)
    x = (x ^ (x >> 13)) * 0xC2B2AE35
    odd_bits: Lanes = (x >> 1) | 1
    return odd_bits.cast("sitofp", FLOAT)


def _log2(x: Lanes, minus: int = 0) -> Lanes:
    """log2(x) − `minus`, of a positive float32, to one part in 100,000. A power of two comes out exact."""
    bits = x.cast("bitcast", INT) - (_SQRT_HALF_BITS + (minus << 23))
    f = ((bits & 0x7FFFFF) + _SQRT_HALF_BITS).cast("bitcast", FLOAT) - 1
    # Estrin's scheme: its steps wait on each other less than Horner's do.
    low, middle, high = (f.multiply_add(_LOG2_POLYNOMIAL[i + 1], _LOG2_POLYNOMIAL[i]) for i in (0, 2, 4))
    square = f * f
    ratio = square.multiply_add(square.multiply_add(high, middle), low)
    return f.multiply_add(ratio, bits.signed_shift(23).cast("sitofp", FLOAT))


def _carried_mbit(snr: Lanes, mbit_per_bit: Any, max_block_mbit: Any) -> Any:
    return (_log2(snr + 1) * mbit_per_bit).at_most(max_block_mbit)


@intrinsic
def uniform(_: Any, key: Any, number: Any) -> Any:
    """In (0, 1]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return (_random_bits(arguments[0], Lanes(builder, arguments[1]) * SPREAD) * 2.0**-31).value

    return types.float32(types.uint64, types.uint32), emit


@intrinsic
def log2(_: Any, x: Any) -> Any:
    return types.float32(types.float32), lambda context, builder, _, values: _log2(Lanes(builder, values[0])).value


@intrinsic
def carried_mbit(_: Any, snr: Any, mbit_per_bit: Any, max_block_mbit: Any) -> Any:
    """What a block carries in a slot."""
    signature = types.float32(*[types.float32] * 3)
    return signature, lambda context, builder, _, values: _carried_mbit(Lanes(builder, values[0]), *values[1:]).value


@intrinsic
def rayleigh_rates(
    _: Any, snrs: Any, numbers: Any, first: Any, count: Any, key: Any, per_bit: Any, most: Any, upcoming: Any
) -> Any:
    """Replace `count` mean SNRs, rounded up to whole LANES, by `carried_mbit` under Rayleigh fading.

    The fade at place i is the key's random number `first + n`, where `numbers[i]` is n × SPREAD. This arithmetic
    leaves the memory idle, so meanwhile the starts of the `upcoming` arrays are fetched, a little in each round.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        snrs, numbers = (Buffer(context, builder, signature.args[place], arguments[place]) for place in (0, 1))
        first, count, key, mbit_per_bit, max_block_mbit = arguments[2:7]
        upcoming = zip(signature.args[7], cgutils.unpack_tuple(builder, arguments[7]), strict=True)
        fetched = [Buffer(context, builder, *array) for array in upcoming]
        for turn in range(2):
            with cgutils.for_range_slice(builder, count.type(0), count, count.type(LANES)) as (place, _):
                for buffer in fetched[turn::2]:
                    for byte in range(0, 4 * LANES, CACHE_LINE_BYTES):
                        buffer.prefetch(builder.add(builder.mul(place, place.type(4)), place.type(byte)))
                if turn == 0:
                    drawn = _random_bits(key, numbers.load(place) + builder.mul(first, INT(SPREAD)))
                    snrs.store(place, snrs.load(place) * (_log2(drawn, minus=31) * _MINUS_LN_2))
                else:
                    snrs.store(place, _carried_mbit(snrs.load(place), mbit_per_bit, max_block_mbit))
        return context.get_dummy_value()

    scalars = (types.uint32, types.intp, types.uint64, types.float32, types.float32)
    return types.none(snrs, numbers, *scalars, upcoming), emit


@inlined
def subkey(key: Any, number: Any) -> Any:
    """An unrelated 64-bit key for each number: a step of the SplitMix64 generator."""
    x = key + u64(number + 1) * u64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
    return x ^ (x >> u64(31))


@inlined
def normal(key: Any, number: Any) -> Any:
    """Box and Muller's method, with the sine of an angle in ±π/2 as a Taylor series. Uses two numbers of the key."""
    angle = (uniform(key, 2 * number + 1) - f32(0.5)) * f32(np.pi)
    square = angle * angle
    sine = angle * (
        f32(1) + square * (f32(-1 / 6) + square * (f32(1 / 120) + square * (f32(-1 / 5040) + square * f32(1 / 362880))))
    )
    return np.sqrt(f32(2 * _MINUS_LN_2) * log2(uniform(key, 2 * number))) * sine
