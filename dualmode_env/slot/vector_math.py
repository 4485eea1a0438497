"""Random numbers and logarithms in plain arithmetic, which the compiler turns into vector instructions.

A random number is a hash of where it is used (episode, slot, user, block). So it never depends on the actions or on
the order of the cells, and can be computed again instead of being stored.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from dualmode_env.compiled import inlined

f32, u32, u64 = np.float32, np.uint32, np.uint64

_SQRT_HALF_BITS = 0x3F3504F3
_LN_2 = f32(np.log(2))


@intrinsic  # type: ignore[untyped-decorator]
def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded alike in vector and scalar code, which `fastmath` does not promise."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        from llvmlite import ir

        kind = values[0].type
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [kind], ir.FunctionType(kind, [kind] * 3)), values
        )

    return types.float32(types.float32, types.float32, types.float32), emit


@inlined
def subkey(key: Any, number: Any) -> Any:
    """An unrelated 64-bit key for each number: a step of the SplitMix64 generator."""
    x = key + u64(number + 1) * u64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
    return x ^ (x >> u64(31))


@inlined
def uniform(key: Any, number: Any) -> Any:
    """Uniform in (0, 1]: MurmurHash3's 32-bit finaliser, with half of the key mixed in before each multiplication."""
    x = u32(u32(key) + u32(u32(number) * u32(0x9E3779B9)))
    x = u32(u32(x ^ u32(x >> u32(16))) * u32(0x85EBCA6B))
    x = u32(x ^ u32(key >> u64(32)))
    x = u32(u32(x ^ u32(x >> u32(13))) * u32(0xC2B2AE35))
    x = u32(x ^ u32(x >> u32(16)))
    return f32(np.int32(u32(x >> u32(1)) | u32(1))) * f32(2.0**-31)


@inlined
def log2(x: Any) -> Any:
    """Of a positive float32, to about one part in a million, and exactly 0 at 1."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    f = np.int32(bits - np.int32(exponent << 23)).view(np.float32) - f32(1)
    # Chebyshev interpolation of log2(1 + f) ÷ f between √½ − 1 and √2 − 1.
    p = _multiply_add(f, f32(0.16818659), f32(-0.26796386))
    p = _multiply_add(f, p, f32(0.29611957))
    p = _multiply_add(f, p, f32(-0.35952446))
    p = _multiply_add(f, p, f32(0.48061311))
    p = _multiply_add(f, p, f32(-0.72136021))
    p = _multiply_add(f, p, f32(1.44269657))
    return _multiply_add(f, p, f32(exponent))


@inlined
def exponential(key: Any, number: Any) -> Any:
    return log2(uniform(key, number)) * -_LN_2


@inlined
def normal(key: Any, number: Any) -> Any:
    """Box and Muller's method, with the sine of an angle in ±π/2 as a Taylor series. Uses two numbers of the key."""
    angle = (uniform(key, 2 * number + 1) - f32(0.5)) * f32(np.pi)
    square = angle * angle
    p = _multiply_add(square, f32(1 / 362880), f32(-1 / 5040))
    p = _multiply_add(square, p, f32(1 / 120))
    p = _multiply_add(square, p, f32(-1 / 6))
    p = _multiply_add(square, p, f32(1))
    return np.sqrt(f32(2) * exponential(key, 2 * number)) * angle * p
