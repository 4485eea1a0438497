"""What a time column shows that the links cannot: stray rows, rows out of order, and the true time between samples."""

import math
import re
from collections.abc import Iterator

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.traces import names
from dualmode_env.traces.fields import Kind, TraceError, kind_of
from dualmode_env.traces.table import Column, Table

UNITS_MS = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}
_CLOCK = re.compile(r".*(?:^|[ T_\[])(\d\d?)[:.](\d\d)[:.](\d\d(?:[.,]\d+)?)(?!\d)")
_DAY_S = 86_400
_TOLERANCE, _MOST_UNEVEN_SHARE = 0.2, 0.1


def time_faults(column: Column, table: Table) -> Iterator[TraceError]:
    if column.kind not in (Kind.NUMBER, Kind.STAMP):
        return
    values, last = column.values, len(column.values) - 1
    if Kind.TEXT in column.examples:
        yield table.error(
            column, *column.examples[Kind.TEXT], "is no time or index; if the row is no sample, put # before it"
        )
    if column.examples.get(Kind.MISSING, (-1,))[0] == last:
        yield table.error(column, last, "", "is no time or index; if the row sums up, remove it")
    falls = values[1:] < values[:-1]
    if names.says_time(column.name) and np.count_nonzero(falls) > len(values) / 3:
        row = int(falls.argmax()) + 1
        yield table.error(column, row, f"{values[row]:g}", "is earlier than the row before; sort the rows by time")


def timing_doubts(times: list[Column], sample_ms: float | None) -> list[TraceError]:
    """None if any of the clocks bears out that samples are even, and `sample_ms` apart."""
    doubts = [_doubt(column.title, *clock, sample_ms) for column in times if (clock := _clock(column))]
    return [TraceError(doubts[0])] if doubts and all(doubts) else []


def _clock(column: Column) -> tuple[Array, list[float]] | None:
    """Its readings, and what their unit may be in ms. Of timestamps, only the first rows are read."""
    if column.kind is Kind.STAMP:
        found = [_CLOCK.match(field.strip()) if kind_of(field) is Kind.STAMP else None for field in column.first_fields]
        parts = [[float(part.replace(",", ".")) for part in one.groups()] if one else [np.nan] * 3 for one in found]
        readings, units_ms = np.dot(parts, [3600, 60, 1]), [UNITS_MS["s"]]
        readings[~np.isnan(readings)] = np.unwrap(readings[~np.isnan(readings)], period=_DAY_S)
    else:
        readings, unit = column.values, names.time_unit(column.label)
        if not unit and not names.says_clock(column.name):
            return None
        is_count = not unit and np.array_equal(readings[:3], [0, 1, 2])
        units_ms = [UNITS_MS[unit]] if unit else [] if is_count else list(UNITS_MS.values())
    return (readings, units_ms) if len(np.unique(readings[np.isfinite(readings)][:100_000])) > 3 else None


def _doubt(title: str, readings: Array, units_ms: list[float], sample_ms: float | None) -> str:
    # A coarse clock shows one time in several rows, so steps are taken between the rows in which it ticks.
    rows = np.flatnonzero(np.isfinite(readings))
    ticks = rows[1:][np.diff(readings[rows]) != 0]
    spans = np.diff(readings[ticks])
    steps = spans / np.diff(ticks)
    usual = float(np.median(steps))
    is_uneven = (steps < 0.4 * usual) | (steps > 2.5 * usual)
    if usual <= 0 or np.abs(spans[is_uneven]).sum() > _MOST_UNEVEN_SHARE * np.abs(spans).sum():
        unit = {1e3: " s", 1.0: " ms"}.get(units_ms[0], "") if len(units_ms) == 1 else ""
        return (
            f"the time in {title!r} is far from even, with steps from {steps.min():.4g} to {steps.max():.4g}{unit}; "
            "rows count as evenly spaced, so resample or split the file"
        )
    step = spans[~is_uneven].sum() / np.diff(ticks)[~is_uneven].sum()
    if (
        sample_ms is None
        or not units_ms
        or any(math.isclose(step * unit, sample_ms, rel_tol=_TOLERANCE) for unit in units_ms)
    ):
        return ""
    shown = f"{step * units_ms[0]:.4g} ms" if len(units_ms) == 1 else f"{step:.4g}"
    return f"the time in {title!r} advances by {shown} a row, but sample_ms is {sample_ms:g}, and that is what counts"
