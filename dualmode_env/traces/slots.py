"""From a link's samples to slots, and the Markov blockage that is most like them."""

import math
from dataclasses import dataclass

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.limits import require_memory

_SLOTS_AT_ONCE = 1 << 18
# Relative: 3 samples of 0.1 ms end where a slot of 0.3 ms does, whatever floats make of it.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class MarkovFit:
    clear_share: float
    mean_blocked_ms: float | None  # None for a link that is never blocked
    blockages: int


def _duration_slots(samples: int, sample_ms: float, slot_ms: float, slot_bytes: int) -> float:
    for name, value in (("sample_ms", sample_ms), ("slot_ms", slot_ms)):
        if not 0 < value < math.inf:
            raise InputError(f"{name} must be a number above 0, not {value}")
    if samples == 0:
        raise InputError("a link needs at least one sample")
    duration_slots = samples * (sample_ms / slot_ms) * (1 + _ROUNDING)
    require_memory(
        slot_bytes * duration_slots + 8 * samples,
        f"a trace of {duration_slots:.3g} slots",
        "check that sample_ms and slot_ms are in milliseconds",
    )
    return duration_slots


def slot_means(samples: Array, sample_ms: float, slot_ms: float) -> Array:
    """Each sample counts for as long as it overlaps the slot. There are as many slots as `clear_slots` gives."""
    slots = max(int(_duration_slots(len(samples), sample_ms, slot_ms, 40)), 1)
    edges = np.minimum(np.arange(slots + 1) * (slot_ms / sample_ms), len(samples))
    sums = np.interp(edges, np.arange(len(samples) + 1), np.append(0, np.cumsum(samples)))
    return np.asarray(np.diff(sums) / np.diff(edges), np.float32)


def clear_slots(blocked: Array, sample_ms: float, slot_ms: float) -> Array:
    """Whether each slot is clear, which it is unless a blocked sample overlaps it.

    Samples after the last whole slot are left out, but a trace shorter than a slot gives one.
    """
    duration_slots = _duration_slots(len(blocked), sample_ms, slot_ms, 1)
    if duration_slots < 1:
        return np.array([not np.any(blocked)])
    blocked_before = np.zeros(len(blocked) + 1, dtype=np.uint32)
    np.cumsum(blocked, dtype=np.uint32, out=blocked_before[1:])
    clear = np.empty(int(duration_slots), dtype=bool)
    for start in range(0, len(clear), _SLOTS_AT_ONCE):
        stop = min(start + _SLOTS_AT_ONCE, len(clear))
        edges = np.arange(start, stop + 1) * (slot_ms / sample_ms)
        first = np.floor(edges[:-1] * (1 + _ROUNDING)).astype(np.intp)
        end = np.ceil(edges[1:] * (1 - _ROUNDING)).astype(np.intp)
        clear[start:stop] = blocked_before.take(end, mode="clip") == blocked_before.take(first, mode="clip")
    return clear


def fit_markov(clear: Array, slot_ms: float) -> MarkovFit:
    """The clear share and the mean length of a blockage, from `clear_slots`."""
    clear_count = int(np.count_nonzero(clear))
    blockages = int(np.count_nonzero(clear[:-1] > clear[1:])) + (not clear[0])
    mean_blocked_ms = (len(clear) - clear_count) * slot_ms / blockages if blockages else None
    return MarkovFit(clear_count / len(clear), mean_blocked_ms, blockages)
