"""Random numbers as a hash of where they are used (episode, slot, user, block).

So a number never depends on the actions or on the order in which environments are played.
"""

import math
from typing import Any

import numpy as np
from numba import types

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.lanes import FLOAT, INT, Buffer, Lanes, each_vector, intrinsic
from dualmode_env.kernels.vector_math import emit_log2, log2

f32, u64 = np.float32, np.uint64

_SPREAD = 0x9E3779B9  # Successive numbers are multiplied by this, so that they differ in many bits.
_MINUS_LN_2 = -math.log(2)


def _random_bits(key: Any, spread_number: Lanes) -> Lanes:
    """An odd number below 2³¹, as a float: MurmurHash3's finaliser, with half of the key before each multiplication."""
    builder = spread_number.builder
    x: Lanes = spread_number + builder.trunc(key, INT)
    x = (x ^ (x >> 16)) * 0x85EBCA6B ^ builder.trunc(builder.lshr(key, key.type(32)), INT)
    x = (x ^ (x >> 13)) * 0xC2B2AE35
    odd_bits: Lanes = (x >> 1) | 1
    return odd_bits.cast("sitofp", FLOAT)


@intrinsic
def uniform(_: Any, key: Any, number: Any) -> Any:
    """In (0, 1]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return (_random_bits(arguments[0], Lanes(builder, arguments[1]) * _SPREAD) * 2.0**-31).value

    return types.float32(types.uint64, types.uint32), emit


def as_counters(numbers: Array) -> Array:
    """The numbers in the form that `draw_exponentials` takes."""
    return numbers.astype(np.uint32) * np.uint32(_SPREAD)


@intrinsic
def draw_exponentials(_: Any, key: Any, counters: Any, count: Any, target: Any) -> Any:
    """Write −ln `uniform` for the first `count` counters, rounded up to whole LANES."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counters, target = (Buffer(context, builder, signature.args[place], arguments[place]) for place in (1, 3))
        with each_vector(builder, arguments[2]) as place:
            target.store(place, emit_log2(_random_bits(arguments[0], counters.load(place)), minus=31) * _MINUS_LN_2)
        return context.get_dummy_value()

    return types.none(types.uint64, counters, types.intp, target), emit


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
