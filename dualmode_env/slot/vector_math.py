"""Random numbers and logarithms in plain arithmetic, which the compiler turns into vector instructions.

A random number is a hash of where it is used (episode, slot, user, block). So it never depends on the actions or on
the order of the cells, and can be computed again instead of being stored.
"""

from typing import Any

import numpy as np

from dualmode_env.compiled import inlined
from dualmode_env.intrinsics import hash31, multiply_add

f32, u32, u64 = np.float32, np.uint32, np.uint64

_SQRT_HALF_BITS = 0x3F3504F3
_LN_2 = f32(np.log(2))


@inlined
def subkey(key: Any, number: Any) -> Any:
    """An unrelated 64-bit key for each number: a step of the SplitMix64 generator."""
    x = key + u64(number + 1) * u64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
    return x ^ (x >> u64(31))


@inlined
def uniform(key: Any, number: Any) -> Any:
    """Uniform in (0, 1]."""
    return f32(hash31(u32(number), u32(key), u32(key >> u64(32)))) * f32(2.0**-31)


@inlined
def log2(x: Any) -> Any:
    """Of a positive float32, to about one part in a million, and exactly 0 at 1."""
    bits = f32(x).view(np.int32)
    exponent_bits = np.int32((bits - _SQRT_HALF_BITS) & ~0x7FFFFF)
    f = np.int32(bits - exponent_bits).view(np.float32) - f32(1)
    # Chebyshev interpolation of log2(1 + f) ÷ f between √½ − 1 and √2 − 1.
    p = multiply_add(f, f32(0.16818659), f32(-0.26796386))
    p = multiply_add(f, p, f32(0.29611957))
    p = multiply_add(f, p, f32(-0.35952446))
    p = multiply_add(f, p, f32(0.48061311))
    p = multiply_add(f, p, f32(-0.72136021))
    p = multiply_add(f, p, f32(1.44269657))
    return multiply_add(f, p, f32(exponent_bits) * f32(2.0**-23))


@inlined
def exponential(uniform_number: Any) -> Any:
    return log2(uniform_number) * -_LN_2


@inlined
def normal(key: Any, number: Any) -> Any:
    """Box and Muller's method, with the sine of an angle in ±π/2 as a Taylor series. Uses two numbers of the key."""
    angle = (uniform(key, 2 * number + 1) - f32(0.5)) * f32(np.pi)
    square = angle * angle
    p = multiply_add(square, f32(1 / 362880), f32(-1 / 5040))
    p = multiply_add(square, p, f32(1 / 120))
    p = multiply_add(square, p, f32(-1 / 6))
    p = multiply_add(square, p, f32(1))
    return np.sqrt(f32(2) * exponential(uniform(key, 2 * number))) * angle * p
