"""From a trace file to its links: which samples are blocked."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.files.text import read_text
from dualmode_env.traces import names
from dualmode_env.traces.columns import CHOOSE, are_flags, cell_error, choose_columns, known_values
from dualmode_env.traces.fields import SAMPLE_KINDS, Kind, TraceError
from dualmode_env.traces.layout import find_layout
from dualmode_env.traces.table import Column, Table, read_table

TRACE_LIMIT_BYTES = 500_000_000
_MISLEADING_SPREAD_DB = 10.0
_IMPLAUSIBLE_RISE_DB = 40.0  # some loggers write 0 or 255 for "no reading"
_ROUNDING_DB = 1e-9  # −76.1 is 10 dB below −66.1, whatever floats make of it
_POWER_RANGE_DB = 500.0  # beyond it a value is a logger's code for "no reading", such as −999, or a total


@dataclass(frozen=True, eq=False)
class Link:
    name: str
    blocked: Array  # bool, one a sample
    missing_samples: int
    rule: str  # how the values were read, in words
    power_dbm: Array | None = None  # NaN where missing; None for flags
    blocked_at_dbm: float | None = None  # this power or less is blocked


@dataclass(frozen=True, eq=False)
class Reading:
    """A file's links, and how they were found."""

    links: list[Link]
    left_out: list[tuple[str, str]]  # the other columns: name and reason
    first_line: int  # of samples


def read_trace(
    path: Path,
    *,
    columns: Sequence[str | int] | None = None,
    threshold_db: float = 10.0,
    reference_dbm: float | None = None,
) -> list[Link]:
    """The links of a trace file, or those in `columns`: names, or positions counted from 1.

    Power is blocked at `threshold_db` or more below `reference_dbm`, which is each link's median unless given.
    """
    return inspect_trace(path, columns=columns, threshold_db=threshold_db, reference_dbm=reference_dbm).links


def inspect_trace(
    path: Path,
    *,
    columns: Sequence[str | int] | None = None,
    threshold_db: float = 10.0,
    reference_dbm: float | None = None,
) -> Reading:
    """As `read_trace`, with what was left out."""
    if not 0 < threshold_db < math.inf:
        raise InputError(f"threshold_db is the drop that counts as blocked and must be above 0, not {threshold_db}")
    if reference_dbm is not None and not math.isfinite(reference_dbm):
        raise InputError(f"reference_dbm must be a finite number, not {reference_dbm}")
    try:
        table = _load_table(Path(path))
        chosen, left_out = choose_columns(table, [columns] if isinstance(columns, str) else columns or None)
        uses = Counter(column.title for column in chosen)
        links = []
        for column in chosen:
            name = column.title if uses[column.title] == 1 else f"{column.title} (column {column.number})"
            links.append(_link(name, column, table, threshold_db, reference_dbm))
    except TraceError as error:
        raise InputError(f"trace file {path}{', ' if str(error).startswith('line ') else ': '}{error}") from None
    return Reading(links, left_out, table.layout.first_line)


def _load_table(path: Path) -> Table:
    text = read_text(path, "trace file", TRACE_LIMIT_BYTES)
    return read_table(text, find_layout(text))


def _link(name: str, column: Column, table: Table, threshold_db: float, reference_dbm: float | None) -> Link:
    _refuse_foreign_cells(column, table)
    values, known = column.values, known_values(column)
    missing_samples = len(values) - len(known)
    if column.kind in (Kind.SIGHT, Kind.STATE):
        return Link(name, _hold_over_gaps(values == 0, values), missing_samples, column.kind.value)
    if are_flags(known):
        one_is_blocked = _one_is_blocked(column, table)
        rule = f"{'true' if column.kind is Kind.BOOLEAN else '1'} is {'blocked' if one_is_blocked else 'clear'}"
        return Link(name, _hold_over_gaps(values == int(one_is_blocked), values), missing_samples, rule)
    if reference_dbm is None:
        reference_dbm = _trusted_median_dbm(known, column, table)
    is_code = (values > _POWER_RANGE_DB) | ((values < -_POWER_RANGE_DB) & np.isfinite(values))
    _refuse_any(is_code, column, table, "is no power in dBm; leave a missing sample empty, and remove totals")
    limit_dbm = reference_dbm - threshold_db
    blocked = _hold_over_gaps(values <= limit_dbm + _ROUNDING_DB, values)
    return Link(name, blocked, missing_samples, f"blocked at {limit_dbm:g} dBm or less", values, limit_dbm)


def _refuse_foreign_cells(column: Column, table: Table) -> None:
    if column.kind is Kind.MISSING:
        raise TraceError(f"{column.title!r} has no samples; {CHOOSE}")
    own_kind = max(SAMPLE_KINDS, key=lambda kind: column.counts[kind])
    foreign = [(*example, kind) for kind, example in column.examples.items() if kind not in (own_kind, Kind.MISSING)]
    if foreign:
        row, cell, kind = min(foreign, key=lambda example: example[0])
        problem = "is not a power in dBm, a flag (1/0, true/false, LOS/NLOS) or a missing sample (empty, NaN)"
        if kind in SAMPLE_KINDS:
            problem = f"is not {own_kind.value}, as the link's other samples are"
        raise cell_error(table, column, row, cell, problem)


def _one_is_blocked(column: Column, table: Table) -> bool:
    by_name = names.one_is_blocked(column.name)
    by_legend = names.stated_meaning(table.layout.preamble)
    heading_differs = not by_name and names.one_is_blocked(column.heading) is not False
    if by_name is None or heading_differs or by_legend not in (None, by_name):
        raise TraceError(
            f"{table.place(0)}: the text above {column.title!r} leaves open whether 1 is clear or blocked; "
            "name the column 'clear' or 'blocked', for what 1 means, and remove text that says otherwise"
        )
    return by_name


def _trusted_median_dbm(known: Array, column: Column, table: Table) -> float:
    """The link's median, where that can stand for its clear power. Reorders `known`."""
    values = column.values
    ones, zeros = np.count_nonzero(known == 1), np.count_nonzero(known == 0)
    if (ones and ones + zeros > 0.7 * len(known)) or ones + zeros + np.count_nonzero(known == -1) == len(known):
        is_stray = (values != 0) & (values != 1) & ~np.isnan(values)
        _refuse_any(is_stray, column, table, "is no flag (1 or 0); if the link is power, give `reference_dbm`")
    if known.min() >= 0:
        raise TraceError(
            f"{table.place(0)}: the values of {column.title!r} are all positive, so hardly power in dBm; "
            f"if they are in dB, give the clear level as `reference_dbm`; {CHOOSE}"
        )
    _refuse_any(values == math.inf, column, table, "is no power in dBm; leave a missing sample empty")
    np.maximum(known, -_POWER_RANGE_DB, out=known)
    median_dbm, high_dbm = np.percentile(known, [50, 90], overwrite_input=True)
    problem = f"is far above the median of {median_dbm:g} dBm; leave a missing sample empty, or give `reference_dbm`"
    _refuse_any(values >= max(0, median_dbm + _IMPLAUSIBLE_RISE_DB), column, table, problem)
    if high_dbm - median_dbm >= _MISLEADING_SPREAD_DB - _ROUNDING_DB or median_dbm == -_POWER_RANGE_DB:
        raise TraceError(
            f"{column.title!r} seems mostly blocked: its 90th percentile is {high_dbm:g} and its median "
            f"{median_dbm:g} dBm, so the median is not its clear level; give that level as `reference_dbm`"
        )
    return float(median_dbm)


def _refuse_any(is_wrong: Array, column: Column, table: Table, problem: str) -> None:
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise cell_error(table, column, row, f"{column.values[row]:g}", problem)


def _hold_over_gaps(blocked: Array, values: Array) -> Array:
    """A missing sample keeps the state before it, or clear at the start."""
    is_known = ~np.isnan(values)
    if is_known.all():
        return blocked
    states: Array = np.concatenate(([False], blocked[is_known]))
    return states[np.cumsum(is_known, dtype=np.int32)]
