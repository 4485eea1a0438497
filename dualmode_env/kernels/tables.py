"""Tables of users or apps, stored column by column, so that a loop over one field runs on whole vectors.

A table's layout is a named tuple whose fields are annotated with their dtype, such as "f4", or "8i1" for eight
values a row. One array of bytes, (environments, bytes of a row, rows), holds the tables of a whole batch.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, get_type_hints

import numba
import numpy as np
from numba import types
from numba.np.arrayobj import populate_array

from dualmode_env.arrays import Array, aligned_zeros
from dualmode_env.kernels.lanes import LANES, Buffer, intrinsic


@cache
def _places(layout: Any) -> dict[str, tuple[np.dtype[Any], int]]:
    """Each field's dtype, and the bytes of a row that come before it."""
    places, offset = {}, 0
    for name, hint in get_type_hints(layout, include_extras=True).items():
        dtype = np.dtype(hint.__metadata__[0])
        places[name], offset = (dtype, offset), offset + dtype.itemsize
    return places


def row_bytes(layout: type) -> int:
    return sum(dtype.itemsize for dtype, _ in _places(layout).values())


def padded_rows(rows: int) -> int:
    return -(-rows // LANES) * LANES


def empty_tables(layout: type, count: int, rows: int) -> Array:
    """The spare rows stay 0, like a user with no rate or an app with no job."""
    return aligned_zeros((count, row_bytes(layout), padded_rows(rows)), np.uint8)


def column(layout: type, tables: Array, name: str) -> Array:
    """A view of one field in all tables: (tables, padded rows), and a further axis if a row has several values."""
    dtype, offset = _places(layout)[name]
    return np.ndarray(tables.shape[::2], dtype, tables, offset * tables.shape[2], (tables.strides[0], dtype.itemsize))


def columns_reader(layout: Any) -> Callable[[Array, int], Any]:
    """For compiled code: a function from the tables and an index to that table's columns, each flat."""
    fields = [(numba.from_dtype(dtype.base), math.prod(dtype.shape), at) for dtype, at in _places(layout).values()]
    bytes_per_row = row_bytes(layout)
    result = types.NamedTuple([element[::1] for element, _, _ in fields], layout)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tables = Buffer(context, builder, signature.args[0], arguments[0])
        rows, columns = builder.extract_value(tables.shape, 2), []
        first_byte = builder.mul(arguments[1], rows.type(bytes_per_row))
        for element, per_row, offset in fields:
            view = context.make_array(element[::1])(context, builder)
            data = builder.gep(tables.data, [builder.mul(builder.add(first_byte, rows.type(offset)), rows)])
            size = rows.type(context.get_abi_sizeof(context.get_data_type(element)))
            length = builder.mul(rows, rows.type(per_row))
            populate_array(view, builder.bitcast(data, view.data.type), [length], [size], size, None)
            columns.append(view._getvalue())
        return context.make_tuple(builder, result, columns)

    @intrinsic
    def read_columns(_: Any, tables: Any, index: Any) -> Any:
        return result(tables, types.intp), emit

    return read_columns
