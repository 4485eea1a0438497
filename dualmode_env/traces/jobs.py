"""A recorded stream's jobs: when each comes, and its size."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.traces import names
from dualmode_env.traces.bursts import first_rows_of_jobs
from dualmode_env.traces.columns import find_columns, interleavings
from dualmode_env.traces.fields import TraceError, warn_of
from dualmode_env.traces.plausible import require_unit
from dualmode_env.traces.table import Column, Table, open_table
from dualmode_env.traces.times import UNITS_MS
from dualmode_env.traces.values import require_numbers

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
            require_numbers(column, table)
            table.refuse_any(
                ~np.isfinite(column.values), column, "is missing or not finite; every job needs both values"
            )
        require_unit(time, {names.time_unit(time.label) or times.unit}, "time_unit", times.unit)
        require_unit(size, names.size_units(size.label) or {sizes.unit}, "size_unit", sizes.unit)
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
        gaps_ms = (gaps if are_gaps else gaps[1:]) * UNITS_MS[times.unit]
        first_rows = first_rows_of_jobs(gaps_ms, len(sizes_mbit))
        sizes_mbit = np.add.reduceat(sizes_mbit, first_rows)
        if sizes_mbit.max() > most_mbit:
            place = table.place(first_rows[sizes_mbit.argmax()])
            raise TraceError(f"{place}: the burst of packets from here on makes a job of over {most_mbit:g} Mbit")
        doubts = [table.misfit] if table.misfit else []
        doubts += interleavings(table, [column for column in table.columns if column not in columns], [])
    warn_of(doubts, path)
    rows_ms = np.append(0, np.cumsum(gaps_ms))
    times_ms = rows_ms[first_rows]
    period_ms = rows_ms[-1] if are_gaps else times_ms[-1] + np.diff(times_ms).mean()
    return Stream(times_ms[sizes_mbit > 0], sizes_mbit[sizes_mbit > 0], float(period_ms))


def _refuse_thousands(size: Column, unit: str, time: Column, table: Table) -> None:
    """`41,000` reads as 41. The times show which mark is this file's decimal one; bits and bytes need none."""
    decimal_mark = "" if unit in ("bit", "byte") else "," if "," in "".join(time.first_fields) else "."
    marked = {row: field for row, field in enumerate(size.first_fields) if re.search("[.,]", field)}
    if marked and all(re.fullmatch(rf"\s*[1-9]\d?\d?[^\d{decimal_mark}]\d{{3}}\s*", one) for one in marked.values()):
        row = min(marked)
        raise table.error(size, row, marked[row], "seems to have a thousands separator; save the numbers without")
