"""A column's samples: which fields cannot be any, and what a gap stands for."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.traces.fields import SAMPLE_KINDS, Kind, TraceError
from dualmode_env.traces.table import Column, Table

Missing = Literal["hold", "blocked"]
_LONG_GAP_SAMPLES, _GAP_SHARE_THAT_MATTERS = 5, 0.01


def refuse_foreign_fields(column: Column, table: Table, expected: str) -> None:
    if column.kind is Kind.MISSING:
        raise TraceError(f"{column.title!r} has no samples")
    own_kind = max(SAMPLE_KINDS, key=lambda kind: column.counts[kind])
    foreign = [(*example, kind) for kind, example in column.examples.items() if kind not in (own_kind, Kind.MISSING)]
    if foreign:
        row, text, kind = min(foreign, key=lambda example: example[0])
        expected = f"{own_kind.value}, as the link's other samples are" if kind in SAMPLE_KINDS else expected
        raise table.error(column, row, text, f"is not {expected}")


def require_numbers(column: Column, table: Table) -> None:
    refuse_foreign_fields(column, table, "a plain number")
    if column.kind is not Kind.NUMBER:
        raise TraceError(f"{column.title!r} holds {column.kind.value}, not numbers")


def filled_in(samples: Array, is_known: Array, missing: Missing | None, clear: float, blocked: float) -> Array:
    """By default a missing sample is as the one before it, or clear at the start."""
    if is_known.all():
        return samples
    if missing == "blocked":
        return np.where(is_known, samples, blocked).astype(samples.dtype)
    held: Array = np.append(clear, samples[is_known]).astype(samples.dtype)[np.cumsum(is_known, dtype=np.int32)]
    return held


def gap_doubts(title: str, is_held_clear: Array) -> Iterator[TraceError]:
    """Phones leave the field empty while mmWave is lost, and other loggers when they only miss a reading."""
    edges = np.flatnonzero(np.diff(is_held_clear, prepend=False, append=False))
    lengths = edges[1::2] - edges[::2]
    if (count := lengths[lengths >= _LONG_GAP_SAMPLES].sum()) >= _GAP_SHARE_THAT_MATTERS * len(is_held_clear):
        yield TraceError(
            f"{title!r} has gaps of up to {lengths.max():,} samples, {count / len(is_held_clear):.0%} of all, which "
            'are read as the sample before; set missing="blocked" if the link was lost there, or else missing="hold"'
        )
