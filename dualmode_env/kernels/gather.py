"""Copying named fields of any dtype into one float32 array."""

from collections.abc import Callable, Sequence
from typing import Any

from numba import types
from numba.core import cgutils

from dualmode_env.kernels.lanes import DOUBLE, FLOAT, Buffer, each_vector, intrinsic

_AT_ONCE = 16


def gatherer(paths: Sequence[str], most: float) -> Callable[..., None]:
    """For compiled code: `gather(source, places, index, target)`, which copies the field at each dotted path.

    A field is a number, or a contiguous array of one or two axes. `places` has (start, rows, columns) for each: that
    corner of the field becomes the index-th of the like blocks from `target[start]` on. Integers are read as signed,
    and float64 arrays are clipped to `most`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places, target = (Buffer(context, builder, signature.args[place], arguments[place]) for place in (1, 3))
        index = arguments[2]
        for number, path in enumerate(paths):
            kind, field = signature.args[0], arguments[0]
            for name in path.split("."):
                field = context.get_getattr(kind, name)(context, builder, kind, field, name)
                kind = context.typing_context.resolve_getattr(kind, name)
            start, rows, columns = (places.item(index.type(3 * number + part)) for part in range(3))
            with cgutils.for_range(builder, rows) as row:
                to = builder.add(start, builder.mul(builder.add(builder.mul(index, rows), row.index), columns))
                if isinstance(kind, types.Array):
                    source = Buffer(context, builder, kind, field)
                    first = builder.mul(row.index, builder.extract_value(source.shape, kind.ndim - 1))
                    _emit_copy(builder, source, first, target, to, columns, most)
                else:
                    target.set_item(to, context.cast(builder, field, kind, types.float32))
        return context.get_dummy_value()

    @intrinsic
    def gather(_: Any, source: Any, places: Any, index: Any, target: Any) -> Any:
        return types.none(source, places, types.intp, target), emit

    return gather


def _emit_copy(builder: Any, source: Buffer, first: Any, target: Buffer, to: Any, count: Any, most: float) -> None:
    def copy(offset: Any, lanes: int) -> None:
        values = source.load(builder.add(first, offset), lanes)
        if source.element == DOUBLE:
            values = values.cast("fptrunc", FLOAT).at_most(most)
        target.store(builder.add(to, offset), values if values.is_float else values.cast("sitofp", FLOAT))

    with builder.if_else(builder.icmp_signed("<", count, count.type(_AT_ONCE))) as (is_short, is_long):
        with is_short, each_vector(builder, count, 1) as offset:
            copy(offset, 1)
        with is_long:
            last = builder.sub(count, count.type(_AT_ONCE))
            with each_vector(builder, last, _AT_ONCE) as offset:
                copy(offset, _AT_ONCE)
            copy(last, _AT_ONCE)  # It may overlap the one before, which is quicker than a scalar tail.
