"""What a policy is to learn from one slot's leeway: in which ranges its noise could have lain."""

from typing import NamedTuple

import numpy as np

from agents.apps.networks import Rows
from agents.apps.policy import AppPolicy
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel

_ENDLESS = 1e4


class Choices(NamedTuple):
    """`means` and `ends` are in units of the noise with which they were made."""

    numbers: Array  # env × A + app
    rows: Rows
    noise: float
    means: Array  # (rows, D)
    ends: Array  # (2, rows, D) of the leeway; endless for entries that are left out


def choices_of(
    policy: AppPolicy, numbers: Array, rows: Rows, noise: float, means: Array, leeway: Array, entries: Array
) -> Choices:
    """Of the marked entries. Rows in which none made a difference are left out, unless the actor joins rows."""
    kept, ends = np.empty(len(numbers), np.int64), np.empty((2, *means.shape), np.float32)
    by_row, scales = leeway.reshape(-1, 2, policy.entries), np.array([policy.offsets, 1 / (policy.units * noise)])
    count = _write_ends(by_row, numbers, entries, not policy.reads_rows_alone, scales, kept, ends)
    kept = kept[:count]
    return Choices(numbers[kept], rows.taken(kept), noise, means.take(kept, axis=0) / noise, ends[:, :count].copy())


@kernel
def _write_ends(
    leeway: Array, numbers: Array, entries: Array, keeps_all: bool, scales: Array, kept: Array, ends: Array
) -> int:
    """The environment clips to its box, so an end there is none."""
    count = 0
    for place in range(len(numbers)):
        low, high, is_kept = leeway[numbers[place], 0], leeway[numbers[place], 1], keeps_all
        for entry in range(len(low)):
            is_kept |= entries[entry] & (high[entry] - low[entry] < 2)
        if is_kept:
            for entry in range(len(low)):
                offset, factor, is_own = scales[0, entry], scales[1, entry], entries[entry]
                ends[0, count, entry] = (low[entry] - offset) * factor if is_own and low[entry] > -1 else -_ENDLESS
                ends[1, count, entry] = (high[entry] - offset) * factor if is_own and high[entry] < 1 else _ENDLESS
            kept[count] = place
            count += 1
    return count
