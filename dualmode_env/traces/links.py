"""From a trace file to its links: which samples are blocked."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.traces import names
from dualmode_env.traces.columns import are_flags, ask_for_columns, choose_links
from dualmode_env.traces.fields import Kind, TraceError, warn_of
from dualmode_env.traces.plausible import POWER_RANGE_DB, refuse_no_readings, require_level_db
from dualmode_env.traces.table import Column, Table, open_table
from dualmode_env.traces.times import timing_doubts
from dualmode_env.traces.values import Missing, filled_in, gap_doubts, refuse_foreign_fields

_MISLEADING_SPREAD_DB = 10.0
_ROUNDING_DB = 1e-9  # −76.1 is 10 dB below −66.1, whatever floats make of it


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
    missing: Missing | None = None,
    sample_ms: float | None = None,
) -> list[Link]:
    """The links of a trace file, or those in `columns`: names, or positions counted from 1.

    Power is blocked at `threshold_db` or more below `reference_dbm`, which is each link's median unless given.
    A missing sample is as the one before it, unless `missing` is "blocked". `sample_ms` is only held against the
    file's time column, for a warning.
    """
    return inspect_trace(
        path,
        columns=columns,
        threshold_db=threshold_db,
        reference_dbm=reference_dbm,
        missing=missing,
        sample_ms=sample_ms,
    ).links


def inspect_trace(
    path: Path,
    *,
    columns: Sequence[str | int] | None = None,
    threshold_db: float = 10.0,
    reference_dbm: float | None = None,
    missing: Missing | None = None,
    sample_ms: float | None = None,
) -> Reading:
    """As `read_trace`, with what was left out."""
    if not 0 < threshold_db < math.inf:
        raise InputError(f"threshold_db is the drop that counts as blocked and must be above 0, not {threshold_db}")
    if reference_dbm is not None and not math.isfinite(reference_dbm):
        raise InputError(f"reference_dbm must be a finite number, not {reference_dbm}")
    if missing not in (None, "hold", "blocked"):
        raise InputError(f"missing must be 'hold' or 'blocked', not {missing!r}")
    with open_table(Path(path)) as table:
        choice = choose_links(table, [columns] if isinstance(columns, str) else columns or None, reference_dbm)
        uses, links = Counter(column.title for column in choice.links), []
        doubts = choice.doubts + timing_doubts(choice.times, sample_ms)
        for column in choice.links:
            try:
                blocked, rule, power_dbm, limit_dbm = _read_link(column, table, threshold_db, reference_dbm)
            except TraceError as error:
                if columns or len(choice.links) == 1:
                    raise
                raise TraceError(f"{error}; if it is no link, {ask_for_columns(table)}") from None
            name = column.title if uses[column.title] == 1 else f"{column.title} (column {column.number})"
            is_known = ~np.isnan(column.values)
            blocked = filled_in(blocked, is_known, missing, False, True)
            links.append(Link(name, blocked, int(np.count_nonzero(~is_known)), rule, power_dbm, limit_dbm))
            doubts += gap_doubts(name, ~is_known & ~blocked) if missing is None else ()
    warn_of(doubts, path)
    return Reading(links, choice.left_out, table.layout.first_line)


def _read_link(
    column: Column, table: Table, threshold_db: float, reference_dbm: float | None
) -> tuple[Array, str, Array | None, float | None]:
    """Which known samples are blocked, and the last three fields of a `Link`."""
    refuse_foreign_fields(
        column, table, "a power in dBm, a flag (1/0, true/false, LOS/NLOS) or a missing sample (empty, NaN)"
    )
    values, known = column.values, column.known
    if column.kind in (Kind.SIGHT, Kind.STATE):
        return values == 0, column.kind.value, None, None
    refuse_no_readings(column, table, reference_dbm)
    if are_flags(known):
        one_is_blocked = _one_is_blocked(column, table)
        rule = f"{'true' if column.kind is Kind.BOOLEAN else '1'} is {'blocked' if one_is_blocked else 'clear'}"
        return values == int(one_is_blocked), rule, None, None
    if reference_dbm is None:
        reference_dbm = _trusted_median_dbm(known, column, table)
    else:
        require_level_db(column, table, reference_dbm)
    limit_dbm = reference_dbm - threshold_db
    return values <= limit_dbm + _ROUNDING_DB, f"blocked at {limit_dbm:g} dBm or less", values, limit_dbm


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
        table.refuse_any(is_stray, column, "is no flag (1 or 0); if the link is power, give `reference_dbm`")
    if known.min() >= 0:
        raise TraceError(
            f"{table.place(0)}: the values of {column.title!r} are all positive, so hardly power in dBm; "
            "turn watts into dBm, negate a path loss, or give an SNR's clear level as `reference_dbm`"
        )
    np.maximum(known, -POWER_RANGE_DB, out=known)
    median_dbm, high_dbm = np.percentile(known, [50, 90], overwrite_input=True)
    if high_dbm - median_dbm >= _MISLEADING_SPREAD_DB - _ROUNDING_DB or median_dbm == -POWER_RANGE_DB:
        raise TraceError(
            f"{column.title!r} seems mostly blocked: its 90th percentile is {high_dbm:g} and its median "
            f"{median_dbm:g} dBm, so the median is not its clear level; give that level as `reference_dbm`"
        )
    require_level_db(column, table)
    return float(median_dbm)
