"""Operations that Numba cannot be talked into from Python, written as portable LLVM IR."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32


def _call(builder: Any, name: str, values: list[Any]) -> Any:
    kind = values[0].type
    function = builder.module.declare_intrinsic(name, [kind], ir.FunctionType(kind, [kind] * len(values)))
    return builder.call(function, values)


def _load_lanes(context: Any, builder: Any, array_type: Any, array: Any, start: Any, lanes: int) -> Any:
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [start])
    vector = ir.VectorType(context.get_data_type(array_type.dtype), lanes)
    return builder.load(builder.bitcast(first, vector.as_pointer()), align=4, typ=vector)


def _lane_numbers(numbers: Any) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(numbers)), list(numbers))


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c in float32, rounded alike in vector and scalar code, which `fastmath` does not promise."""
    signature = types.float32(types.float32, types.float32, types.float32)
    return signature, lambda context, builder, signature, values: _call(builder, "llvm.fmuladd", list(values))


@intrinsic
def hash31(_: Any, number: Any, first_key: Any, second_key: Any) -> Any:
    """31 random bits, never all 0: MurmurHash3's finaliser, with a key mixed in before each multiplication.

    Numba would widen every step to 64 bits, which halves the lanes and has no vector multiplication.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def word(value: int) -> Any:
            return ir.Constant(ir.IntType(32), value)

        def fold(x: Any, bits: int) -> Any:
            return builder.xor(x, builder.lshr(x, word(bits)))

        x = builder.add(builder.mul(values[0], word(0x9E3779B9)), values[1])
        x = builder.xor(builder.mul(fold(x, 16), word(0x85EBCA6B)), values[2])
        x = builder.mul(fold(x, 13), word(0xC2B2AE35))
        return builder.or_(builder.lshr(x, word(1)), word(1))

    return types.int32(types.uint32, types.uint32, types.uint32), emit


@intrinsic
def count_below(_: Any, values: Any, start: Any, limit: Any) -> Any:
    """How many of the LANES int32 values from `start` on are below `limit`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _load_lanes(context, builder, signature.args[0], arguments[0], arguments[1], LANES)
        empty = ir.Constant(lanes.type, ir.Undefined)
        limits = builder.insert_element(empty, arguments[2], ir.IntType(32)(0))
        below = builder.icmp_signed("<", lanes, builder.shuffle_vector(limits, empty, _lane_numbers([0] * LANES)))
        return _call(builder, "llvm.ctpop", [builder.bitcast(below, ir.IntType(LANES))])

    return types.int32(values, types.intp, types.int32), emit


@intrinsic
def sum_in_float64(_: Any, values: Any, count: Any) -> Any:
    """The sum of `count` float32 values, a multiple of 8, in an order that is the same on every processor."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.VectorType(ir.DoubleType(), 8)
        sums = cgutils.alloca_once_value(builder, ir.Constant(wide, [0.0] * 8))
        index = arguments[1].type
        with cgutils.for_range_slice(builder, index(0), arguments[1], index(8)) as (start, _):
            lanes = _load_lanes(context, builder, signature.args[0], arguments[0], start, 8)
            builder.store(builder.fadd(builder.load(sums), builder.fpext(lanes, wide)), sums)
        total = builder.load(sums)
        for half in (4, 2, 1):
            low, high = (builder.shuffle_vector(total, total, _lane_numbers(range(s, s + half))) for s in (0, half))
            total = builder.fadd(low, high)
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(values, types.intp), emit


@intrinsic
def copy_floats(_: Any, target: Any, source: Any, count: Any) -> Any:
    """`target[:count] = source[:count]`, which Numba would do one by one, after allocating."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        to, start = (context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1))
        cgutils.raw_memcpy(builder, to, start, arguments[2], 4)
        return context.get_dummy_value()

    return types.none(target, source, types.intp), emit
