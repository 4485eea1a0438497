"""Received power on two bands, as each slot's change from its column's median."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.traces.columns import are_flags, choose_links
from dualmode_env.traces.fields import TraceError, warn_of
from dualmode_env.traces.plausible import require_level_db
from dualmode_env.traces.slots import slot_means
from dualmode_env.traces.table import Column, Table, open_table
from dualmode_env.traces.times import timing_doubts
from dualmode_env.traces.values import Missing, filled_in, gap_doubts, refuse_foreign_fields

LOST_DB = -200.0


def read_changes_db(
    path: Path, columns: Sequence[str | int], sample_ms: float, slot_ms: float, missing: Missing | None
) -> Array:
    """(columns, slots), as float32."""
    with open_table(path) as table:
        choice = choose_links(table, columns)
        doubts, changes_db = choice.doubts + timing_doubts(choice.times, sample_ms), []
        for column in choice.links:
            is_known = ~np.isnan(column.values)
            changes_db.append(
                slot_means(filled_in(_changes_db(column, table), is_known, missing, 0, LOST_DB), sample_ms, slot_ms)
            )
            doubts += gap_doubts(column.title, ~is_known) if missing is None else ()
    warn_of(doubts, path)
    return np.array(changes_db)


def _changes_db(column: Column, table: Table) -> Array:
    refuse_foreign_fields(column, table, "a power in dB or a missing sample (empty, NaN)")
    if are_flags(column.known) and column.known.any():
        raise TraceError(f"{column.title!r} holds flags, not power; those are for blockage.kind = 'trace'")
    require_level_db(column, table)
    if not np.isfinite(median_db := float(np.median(column.known))):
        raise TraceError(f"{column.title!r} is mostly -inf, so it has no median to measure changes from")
    changes_db: Array = np.maximum(column.values - median_db, LOST_DB)
    return changes_db
