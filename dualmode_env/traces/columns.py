"""Telling a table's links from its time, index and note columns."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import shorten, unknown
from dualmode_env.traces import names
from dualmode_env.traces.fields import IN_ROWS, SAMPLE_KINDS, Kind, TraceError
from dualmode_env.traces.plausible import is_no_reading
from dualmode_env.traces.table import Column, Table
from dualmode_env.traces.times import time_faults

TIME, NO_POWER, COUNTER = "time or index", "not near a link's power", "perhaps a counter"
_NEAR_DB = 40.0


class Choice(NamedTuple):
    links: list[Column]
    times: list[Column]
    left_out: list[tuple[str, str]]  # name and reason
    doubts: list[TraceError]  # to warn of


def ask_for_columns(table: Table) -> str:
    return f"name the links with `columns`, among {table.titles}"


def choose_links(table: Table, wanted: Sequence[str | int] | None, reference_dbm: float | None = None) -> Choice:
    """A fault outside the links' own columns is refused, but only a doubt if they are named."""
    reasons = {column: _why_no_link(column, table, reference_dbm) for column in table.columns}
    links = (
        [column for column in table.columns if not reasons[column]] if wanted is None else find_columns(table, wanted)
    )
    for column in links:
        if column.kind is Kind.STAMP or (reasons[column] == TIME and column.title not in (wanted or ())):
            raise TraceError(f"{column.title!r} is a {TIME} column, not a link; columns are counted from 1")
    others = [column for column in table.columns if column not in links]
    times = [column for column in others if reasons[column] == TIME]
    doubts = [table.misfit] if table.misfit else []
    doubts += interleavings(table, table.columns if wanted is None else others, times)
    doubts += [fault for column in times for fault in time_faults(column, table)]
    left_out = [
        (one.title, reasons[one] or "not in `columns`") for one in others if one.name or one.kind is not Kind.MISSING
    ]
    if wanted is not None:
        return Choice(links, times, left_out, doubts[:1])
    _refuse_links_in_rows(table)
    for doubt in doubts:
        raise doubt
    if not links:
        found = ", ".join(f"{title!r} ({reason})" for title, reason in left_out)
        advice = "; for a quantity in dB, give its clear level as `reference_dbm`" * (NO_POWER in reasons.values())
        raise TraceError(
            f"no column holds power in dBm or flags; it has {shorten(found, 600) or 'only empty ones'}{advice}"
        )
    for column in links:
        if names.says_other_quantity(column.name):
            raise TraceError(f"{column.title!r} does not sound like received power; {ask_for_columns(table)}")
    problems = [
        f"{column.title!r} is left out ({reason})"
        for column, reason in reasons.items()
        if reason == COUNTER or (reason == NO_POWER and names.says_signal(column.name))
    ]
    if mixed := names.mixed_kinds([column.name for column in links]):
        problems.append(f"the links seem to mix {mixed}")
    return Choice(links, times, left_out, [TraceError(f"{problem}; {ask_for_columns(table)}") for problem in problems])


def are_flags(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _why_no_link(column: Column, table: Table, reference_dbm: float | None) -> str | None:
    if table.layout.is_one_line:
        return None
    if names.says_notes(column.name):
        return "notes"
    if column.kind is Kind.MISSING:
        return None if column.name and not names.says_time(column.name) else "empty"
    if column.kind is Kind.NUMBER:
        return _why_no_power(column, table, reference_dbm)
    if column.kind is Kind.STAMP or (column.kind not in SAMPLE_KINDS and names.says_time(column.name)):
        return TIME
    holds_samples = 10 * sum(column.counts[kind] for kind in SAMPLE_KINDS) > column.counts[Kind.TEXT]
    is_label = not holds_samples or (names.hints_at_counter(column.name) and not names.says_signal(column.name))
    return "text" if column.kind is Kind.TEXT and is_label else None


def _why_no_power(column: Column, table: Table, reference_dbm: float | None) -> str | None:
    values, name = column.known, column.name
    if names.says_signal(name) and is_no_reading(column, reference_dbm).any():
        return None  # Its reader names the line.
    is_index = column.number == 1 and not name and any(other.name for other in table.columns)
    is_named, is_hinted = is_index or names.says_only_time(name), is_index or names.hints_at_counter(name)
    rises = bool(values[-1] > values[0] and (values[1:] >= values[:-1]).all())
    if are_flags(values):
        is_coarse_time = names.says_only_time(name) and (rises or names.says_time(name))
        return TIME if is_coarse_time or (is_named and len(column.values) <= 2) else None
    if np.count_nonzero(values < 0) > len(values) / 2:
        return TIME if rises and is_named else None
    # Flags with one stray value may rise too, but hardly ever change.
    changes = np.count_nonzero(values[1:] != values[:-1])
    if is_named or (len(table.columns) > 1 and rises and (changes > 2 or changes == len(values) - 1)):
        return TIME
    if is_hinted and (reference_dbm is None or abs(np.median(values) - reference_dbm) > _NEAR_DB):
        return TIME if names.says_time(name) and not names.says_signal(name) else NO_POWER
    return COUNTER if is_hinted and (names.says_counter(name) or not names.says_signal(name)) else None


def _refuse_links_in_rows(table: Table) -> None:
    filled = [column for column in table.columns if column.kind is not Kind.MISSING]
    named = sum(any(letter.isalpha() for letter in column.name) for column in filled)
    rows = len(table.columns[0].values)
    is_wide = named <= 1 and len(filled) > max(rows, 2)
    if is_wide and (len(filled) > 8 or filled[0].kind is Kind.TEXT or rows == 1):
        raise TraceError(f"{table.place(0)}: {IN_ROWS}")


def interleavings(table: Table, columns: list[Column], times: list[Column]) -> Iterator[TraceError]:
    """A long table (time, user, power) would read as one link that jumps between users. Raises where that is sure."""
    numeric = [time.known for time in times if time.kind is Kind.NUMBER and names.says_time(time.name)]
    restarts = bool(numeric) and all((known[1:] < known[:-1]).any() for known in numeric)
    # A counter, such as a subframe's, repeats in a log of one link too, and so does a date.
    clocks = [time for time in times if time.kind is Kind.STAMP or names.says_clock(time.name)]
    repeating = [time for time in clocks or times if len(set(time.first_fields)) <= 0.9 * len(time.first_fields)]
    if len(repeating) < len(clocks):
        repeating = []
    for column in columns:
        is_id = names.says_which_link(column.name) and len(table.columns) > 1
        if not column.varies or not (is_id or column.kind is Kind.TEXT) or (column.known < 0).any():
            continue
        shared = [time for time in repeating if _mostly_has_several(time, column)]
        is_key = any(len(_pairs(time, column)) >= 0.9 * len(time.first_fields) for time in shared)
        error = TraceError(
            f"{table.place(0)}: {column.title!r} seems to say which link each row belongs to; split the file by user "
            "and direction, or give each link its own column"
        )
        may_be_flags = column.kind in SAMPLE_KINDS and are_flags(column.known) and len(names.words(column.name)) == 1
        is_label = column.counts[Kind.TEXT] == len(column.values) and not names.says_notes(column.name)
        if (is_id and (restarts or (shared and not may_be_flags))) or (is_key and not names.says_notes(column.name)):
            raise error
        if (is_id and not may_be_flags) or (is_label and (restarts or any(one.kind is Kind.NUMBER for one in shared))):
            yield error


def _pairs(time: Column, label: Column) -> set[tuple[str, str]]:
    return set(zip(time.first_fields, label.first_fields, strict=True))


def _mostly_has_several(time: Column, label: Column) -> bool:
    """Whether most rows share their time with a row of another label, and the labels recur."""
    labels_at, rows = Counter(at for at, _ in _pairs(time, label)), len(time.first_fields)
    return 2 * len(set(label.first_fields)) <= rows < 2 * sum(labels_at[at] > 1 for at in time.first_fields)


def find_columns(table: Table, wanted: Sequence[str | int]) -> list[Column]:
    """By name, or by position from 1. Every row must reach them."""
    columns = [_find(one, table.columns) for one in wanted]
    if len(set(columns)) < len(columns):
        raise TraceError(f"the column {max(columns, key=columns.count).title!r} is named twice")
    if table.misfit and max(column.number for column in columns) > table.fewest_fields:
        raise table.misfit
    return columns


def _find(wanted: str | int, columns: list[Column]) -> Column:
    if isinstance(wanted, str):
        matches = [column for column in columns if column.title == wanted] or [
            column for column in columns if names.folded(column.title) == names.folded(wanted)
        ]
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = " and ".join(str(column.number) for column in matches)
            raise TraceError(f"columns {numbers} are named {wanted!r}; choose by number")
        if not (wanted.isdecimal() and len(wanted) < 10):
            raise TraceError(unknown("column", wanted, {column.title.lower(): column.title for column in columns}))
    if not 1 <= int(wanted) <= len(columns):
        raise TraceError(f"there is no column {wanted}; columns are counted from 1 to {len(columns)}")
    return columns[int(wanted) - 1]
