"""Telling a table's links from its time, index and note columns."""

from collections.abc import Sequence

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import shorten, unknown
from dualmode_env.traces import names
from dualmode_env.traces.fields import SAMPLE_KINDS, Kind, TraceError
from dualmode_env.traces.layout import IN_ROWS
from dualmode_env.traces.table import Column, Table

TIME = "time or index"
CHOOSE = "if it is no link, name the links with `columns`"


def choose_columns(table: Table, wanted: Sequence[str | int] | None) -> tuple[list[Column], list[tuple[str, str]]]:
    """The links' columns, and the others' names, each with the reason why it is left out."""
    _refuse_links_in_rows(table)
    reasons = {column.number: _why_no_link(column, table) for column in table.columns}
    times = [column for column in table.columns if reasons[column.number] == TIME]
    _refuse_interleaved_links(table, times)
    for column in times:
        _check_time(column, table)
    if wanted is None:
        chosen = [column for column in table.columns if not reasons[column.number]]
        for column in chosen:
            if names.says_other_quantity(column.name):
                raise TraceError(f"{column.title!r} does not sound like received power; name the links with `columns`")
    else:
        chosen = [_find(name, table.columns) for name in wanted]
        if len({column.number for column in chosen}) < len(chosen):
            raise TraceError("`columns` names one column twice")
        for column in chosen:
            if column.kind is Kind.STAMP or (reasons[column.number] == TIME and column.title not in wanted):
                raise TraceError(f"{column.title!r} is a {TIME} column, not a link; columns are counted from 1")
    numbers = {column.number for column in chosen}
    left_out = [
        (column.title, reasons[column.number] or "not in `columns`")
        for column in table.columns
        if column.number not in numbers and (column.name or column.kind is not Kind.MISSING)
    ]
    if not chosen:
        found = ", ".join(f"{title!r} ({reason})" for title, reason in left_out)
        raise TraceError(f"no column holds power in dBm or flags; it has {shorten(found, 300) or 'only empty ones'}")
    return chosen, left_out


def known_values(column: Column) -> Array:
    values = column.values
    return values[~np.isnan(values)]


def are_flags(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _why_no_link(column: Column, table: Table) -> str | None:
    if table.layout.one_line:
        return None
    if names.says_notes(column.name):
        return "notes"
    if column.kind is Kind.MISSING:
        return None if column.name and not names.says_time(column.name) else "empty"
    if column.kind is Kind.STAMP or (column.kind is Kind.NUMBER and _is_time(column, table)):
        return TIME
    if column.kind not in SAMPLE_KINDS and names.says_time_or_counter(column.name):
        return TIME if names.says_time(column.name) else None if column.kind is Kind.DAMAGED else "text"
    holds_samples = 10 * sum(column.counts[kind] for kind in SAMPLE_KINDS) > column.counts[Kind.TEXT]
    return "text" if column.kind is Kind.TEXT and not holds_samples else None


def _is_time(column: Column, table: Table) -> bool:
    values = known_values(column)
    is_index = column.number == 1 and not column.name and any(table.layout.names)
    is_named = is_index or names.says_time_or_counter(column.name)
    rises = bool(values[-1] > values[0] and (values[1:] >= values[:-1]).all())
    if are_flags(values):
        is_coarse_time = names.says_only_time(column.name) and (rises or names.says_time(column.name))
        return is_coarse_time or (is_named and len(column.values) <= 2)
    if np.count_nonzero(values < 0) > len(values) / 2:
        return rises and (is_index or names.says_only_time(column.name))
    if is_named:
        return True
    # Flags with one stray value may rise too, but hardly ever change.
    changes = np.count_nonzero(values[1:] != values[:-1])
    return bool(len(table.columns) > 1 and rises and (changes > 2 or changes == len(values) - 1))


def _check_time(column: Column, table: Table) -> None:
    """A time column shows what the links' own cells cannot: a row of totals, or rows out of order."""
    if column.kind not in (Kind.NUMBER, Kind.STAMP):
        return
    values = column.values
    if Kind.TEXT in column.examples:
        row, cell = column.examples[Kind.TEXT]
        raise cell_error(table, column, row, cell, "is no time or index; if the row is no sample, put # before it")
    filled = sum(count for kind, count in column.counts.items() if kind is not Kind.MISSING)
    last_is_empty = column.examples.get(Kind.MISSING, (-1,))[0] == len(values) - 1 or (
        column.kind is Kind.NUMBER and np.isnan(values[-1])
    )
    if filled == len(values) - 1 and last_is_empty:
        raise cell_error(table, column, len(values) - 1, "", "is no time or index; if the row sums up, remove it")
    falls = values[1:] < values[:-1]
    if names.says_time(column.name) and np.count_nonzero(falls) > len(values) / 3:
        row = int(falls.argmax()) + 1
        raise cell_error(
            table, column, row, f"{values[row]:g}", "is earlier than the row before; sort the rows by time"
        )


def _refuse_links_in_rows(table: Table) -> None:
    filled = [column for column in table.columns if column.kind is not Kind.MISSING]
    named = sum(any(letter.isalpha() for letter in column.name) for column in filled)
    if filled and named <= 1 and len(filled) > len(filled[0].values):
        has_labels = filled[0].kind is Kind.TEXT and len(filled) > 2
        if len(filled) > 8 or has_labels or (len(filled) > 2 and len(filled[0].values) == 1):
            raise TraceError(f"{table.place(0)}: {IN_ROWS}")


def _refuse_interleaved_links(table: Table, times: list[Column]) -> None:
    """A long table (time, user, power) would read as one link that jumps between users."""
    numeric_times = [known_values(column) for column in times if column.kind is Kind.NUMBER]
    times_repeat = any((values[1:] <= values[:-1]).any() for values in numeric_times)
    for column in table.columns:
        if column.kind is Kind.TEXT and not names.says_notes(column.name):
            is_full = column.counts[Kind.TEXT] == len(column.values)
            tells_links_apart = len(column.labels) > 1 and (
                names.says_which_link(column.name) or (times_repeat and is_full)
            )
        elif column.kind is Kind.NUMBER and names.says_which_link(column.name):
            values = known_values(column)
            is_id = times_repeat or len(names.words(column.name)) > 1 or not are_flags(values)
            tells_links_apart = is_id and len(table.columns) > 1 and 0 <= values.min() < values.max()
        else:
            continue
        if tells_links_apart:
            raise TraceError(
                f"{table.place(0)}: {column.title!r} seems to say which link each row belongs to; "
                "give each link its own column or file, or remove this column"
            )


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
            titles = {column.title.lower(): column.title for column in columns}
            raise TraceError(unknown("column", wanted, titles))
    if not 1 <= int(wanted) <= len(columns):
        raise TraceError(f"there is no column {wanted}; columns are counted from 1 to {len(columns)}")
    return columns[int(wanted) - 1]


def cell_error(table: Table, column: Column, row: int, cell: str, problem: str) -> TraceError:
    return TraceError(f"{table.place(row)}: {shorten(cell.strip(), 40)!r} in {shorten(column.title, 40)!r} {problem}")
