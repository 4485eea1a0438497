"""A recorded stream's jobs: when each comes, and its size."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.traces.columns import find_columns, interleavings
from dualmode_env.traces.fields import Kind, TraceError, warn_of
from dualmode_env.traces.table import Column, Table, open_table
from dualmode_env.traces.times import UNITS_MS
from dualmode_env.traces.values import refuse_foreign_fields

UNITS_MBIT = {"bit": 1e-6, "byte": 8e-6, "kbit": 1e-3, "kbyte": 8e-3, "mbit": 1.0}


class Quantity(NamedTuple):
    column: Any  # a name, or a position from 1
    unit: Any


class Stream(NamedTuple):
    times_ms: Array  # from 0
    sizes_mbit: Array
    period_ms: float  # after which it repeats


def read_stream(path: Path, times: Quantity, sizes: Quantity, are_gaps: bool, most_mbit: float) -> Stream:
    """A gap is the time to the next row. With times, the mean gap follows the last row."""
    with open_table(path) as table:
        time, size = columns = find_columns(table, [times.column, sizes.column])
        for column in columns:
            refuse_foreign_fields(column, table, "a plain number")
            if column.kind is not Kind.NUMBER:
                raise TraceError(f"{column.title!r} holds {column.kind.value}, not numbers")
            table.refuse_any(
                ~np.isfinite(column.values), column, "is missing or not finite; every job needs both values"
            )
        _refuse_thousands(size, sizes.unit, time, table)
        sizes_mbit = size.values * UNITS_MBIT[sizes.unit]
        gaps = time.values if are_gaps else np.diff(time.values, prepend=time.values[0])
        table.refuse_any(
            gaps < 0, time, "is a negative gap" if are_gaps else "is earlier than the row before; sort the rows"
        )
        table.refuse_any(
            (sizes_mbit < 0) | (sizes_mbit > most_mbit),
            size,
            f"is no size from 0 to {most_mbit:g} Mbit, in {sizes.unit}s",
        )
        if not 0 < gaps.sum() < 1e20 or not sizes_mbit.any():
            raise TraceError("a stream needs a job with a size, and rows that span some time")
        doubts = [table.misfit] if table.misfit else []
        doubts += interleavings(table, [column for column in table.columns if column not in columns], [])
    warn_of(doubts, path)
    gaps_ms = (gaps if are_gaps else np.append(gaps[1:], gaps[1:].mean())) * UNITS_MS[times.unit]
    ends_ms = np.cumsum(gaps_ms)
    return Stream(np.append(0, ends_ms[:-1])[sizes_mbit > 0], sizes_mbit[sizes_mbit > 0], float(ends_ms[-1]))


def _refuse_thousands(size: Column, unit: str, time: Column, table: Table) -> None:
    """`41,000` reads as 41. The times show which mark is this file's decimal one; bits and bytes need none."""
    decimal_mark = "" if unit in ("bit", "byte") else "," if "," in "".join(time.first_fields) else "."
    marked = {row: field for row, field in enumerate(size.first_fields) if re.search("[.,]", field)}
    if marked and all(re.fullmatch(rf"\s*[1-9]\d?\d?[^\d{decimal_mark}]\d{{3}}\s*", one) for one in marked.values()):
        row = min(marked)
        raise table.error(size, row, marked[row], "seems to have a thousands separator; save the numbers without")
