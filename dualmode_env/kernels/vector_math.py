"""Logarithms and angles in plain arithmetic, for one number or many at once."""

from typing import Any

import numpy as np
from numba import types

from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.lanes import FLOAT, INT, Buffer, Lanes, each_vector, intrinsic

_SQRT_HALF_BITS = 0x3F3504F3
# Chebyshev interpolation of log2(1 + f) ÷ f between √½ − 1 and √2 − 1, lowest power first.
_LOG2_POLYNOMIAL = (1.44270039, -0.72119576, 0.47992557, -0.36692578, 0.31689820, -0.20228927)
# atan(t) ÷ t in powers of t² between 0 and 1, lowest first (Abramowitz and Stegun).
_ATAN_POLYNOMIAL = tuple(map(np.float32, (0.9998660, -0.3302995, 0.1801410, -0.0851330, 0.0208351)))


def emit_log2(x: Lanes, minus: int = 0) -> Lanes:
    """log2(x) − `minus`, of a positive float32, to one part in 100,000. A power of two comes out exact."""
    bits = x.cast("bitcast", INT) - (_SQRT_HALF_BITS + (minus << 23))
    f = ((bits & 0x7FFFFF) + _SQRT_HALF_BITS).cast("bitcast", FLOAT) - 1
    # Estrin's scheme: its steps wait on each other less than Horner's do.
    low, middle, high = (f.multiply_add(_LOG2_POLYNOMIAL[i + 1], _LOG2_POLYNOMIAL[i]) for i in (0, 2, 4))
    square = f * f
    ratio = square.multiply_add(square.multiply_add(high, middle), low)
    return f.multiply_add(ratio, bits.signed_shift(23).cast("sitofp", FLOAT))


def _emit_capacity(snr: Lanes, scale: Any, most: Any) -> Any:
    return (emit_log2(snr + 1) * scale).at_most(most)


@intrinsic
def log2(_: Any, x: Any) -> Any:
    return types.float32(types.float32), lambda context, builder, _, values: emit_log2(Lanes(builder, values[0])).value


@intrinsic
def capacity(_: Any, snr: Any, scale: Any, most: Any) -> Any:
    """Shannon's formula with a cap: min(scale × log2(1 + snr), most)."""
    signature = types.float32(*[types.float32] * 3)
    return signature, lambda context, builder, _, values: _emit_capacity(Lanes(builder, values[0]), *values[1:]).value


@intrinsic
def write_capacities(_: Any, snrs: Any, count: Any, scale: Any, most: Any, target: Any) -> Any:
    """`capacity` of the first `count` SNRs, rounded up to whole LANES."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        snrs, target = (Buffer(context, builder, signature.args[place], arguments[place]) for place in (0, 4))
        with each_vector(builder, arguments[1]) as place:
            target.store(place, _emit_capacity(snrs.load(place), *arguments[2:4]))
        return context.get_dummy_value()

    return types.none(snrs, types.intp, types.float32, types.float32, target), emit


@inlined
def arctan2(y: Any, x: Any) -> Any:
    """Of float32s with y from 0 up, to about 10⁻⁵. A loop round it runs on vectors."""
    ratio = min(y, abs(x)) / max(y, abs(x), np.float32(1e-30))
    square, (first, second, third, fourth, fifth) = ratio * ratio, _ATAN_POLYNOMIAL
    angle = ratio * (first + square * (second + square * (third + square * (fourth + square * fifth))))
    angle = np.float32(np.pi / 2) - angle if y > abs(x) else angle
    return np.float32(np.pi) - angle if x < 0 else angle
