"""Dividing a step's cells among threads.

Each thread works through a share of its own, which stays in its core's cache from step to step. Then it takes cells
from the far end of the others' shares, so that a thread that starts late or has harder cells keeps nobody waiting.
"""

from typing import Any

import numpy as np

from dualmode_env.arrays import CACHE_LINE_BYTES, Array
from dualmode_env.compiled import inlined
from dualmode_env.intrinsics import add_atomically

NO_CELL = -1
_TAKEN, _START, _STOP = range(3)
_FROM_FRONT, _FROM_BACK = 1, 1 << 32  # Both counts are in one number, so that one atomic step takes a cell.


def new_shares(cells: int, threads: int) -> Array:
    """A row for each thread, far enough apart to share no cache line. A step uses up a copy."""
    shares = np.zeros((threads, 2 * CACHE_LINE_BYTES // 8), np.int64)
    bounds = np.arange(threads + 1) * cells // threads
    shares[:, _START], shares[:, _STOP] = bounds[:-1], bounds[1:]
    return shares


@inlined
def take_cell(shares: Array, thread: int) -> Any:
    """A cell that no other thread will get, or NO_CELL once all are taken."""
    for turn in range(len(shares)):
        share = shares[thread - turn]
        from_back, from_front = divmod(add_atomically(share, _TAKEN, _FROM_BACK if turn else _FROM_FRONT), _FROM_BACK)
        if from_front + from_back < share[_STOP] - share[_START]:
            return share[_STOP] - 1 - from_back if turn else share[_START] + from_front
    return NO_CELL
