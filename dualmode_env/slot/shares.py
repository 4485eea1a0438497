"""Dividing a step's cells among threads.

Each thread works through a share of its own, which stays in its core's cache from step to step. Then it takes cells
from the far end of the others' shares, so that a thread that starts late or has harder cells keeps nobody waiting.

Waking a sleeping thread costs a tenth of a step, so threads watch for each other a little while before they sleep.
That only saves time: `threads.py` still hands over the work and the results.
"""

import numpy as np

from dualmode_env.arrays import CACHE_LINE_BYTES, Array
from dualmode_env.compiled import inlined, kernel
from dualmode_env.intrinsics import add_atomically, read_atomically
from dualmode_env.threads import usable_cores

_TAKEN, _START, _STOP, _CELLS_AT_ONCE = range(4)
_RESTING, _LOOKS = 4, 5  # In the first row only: the threads that are done, and how long one watches for another.
_LOOKS_BEFORE_SLEEP = 400_000  # 0.1 to 0.3 ms
_FROM_FRONT, _FROM_BACK = 1, 1 << 32  # Both counts are in one number, so that one atomic step takes cells.
_TAKES_PER_SHARE = 32  # An atomic step waits for all earlier writes, so one for every cell would be slower.


def new_shares(cells: int, threads: int) -> Array:
    """A row for each thread, far enough apart to share no cache line; or none, as one thread has nothing to share."""
    if threads == 1:
        return np.empty((0, 0), np.int64)
    shares = np.zeros((threads, 2 * CACHE_LINE_BYTES // 8), np.int64)
    bounds = np.arange(threads + 1) * cells // threads
    shares[:, _START], shares[:, _STOP] = bounds[:-1], bounds[1:]
    shares[:, _CELLS_AT_ONCE] = max(cells // (threads * _TAKES_PER_SHARE), 1)
    shares[0, _LOOKS] = _LOOKS_BEFORE_SLEEP if threads <= usable_cores() else 0  # Or it keeps a worker from its core.
    return shares


def renew(shares: Array) -> None:
    """Before each step."""
    shares[:, _TAKEN] = 0


def is_mostly_left(shares: Array, thread: int) -> bool:
    """Whether the others have taken less than half of a share that its own thread has not begun."""
    taken, start, stop, at_once = shares[thread, :4].tolist()
    return bool(2 * (taken // _FROM_BACK) * at_once < stop - start)


@inlined
def take_cells(shares: Array, thread: int) -> tuple[int, int]:
    """The start and stop of some cells that no other thread will get; they are equal once all cells are taken."""
    for turn in range(len(shares)):
        share = shares[thread - turn]
        from_back, from_front = divmod(add_atomically(share, _TAKEN, _FROM_BACK if turn else _FROM_FRONT), _FROM_BACK)
        at_once = share[_CELLS_AT_ONCE]
        start, stop = share[_START] + from_front * at_once, share[_STOP] - from_back * at_once
        if start < stop:
            return (max(stop - at_once, start), stop) if turn else (start, min(start + at_once, stop))
    return 0, 0


@inlined
def rouse_others(shares: Array) -> None:
    """The first thread does this in compiled code, so that the others find the GIL free."""
    add_atomically(shares[0], _RESTING, -read_atomically(shares[0], _RESTING))


@inlined
def watch_others_finish(shares: Array) -> None:
    first = shares[0]
    for _ in range(first[_LOOKS]):
        if read_atomically(first, _RESTING) >= len(shares) - 1:
            return


@kernel
def rest(shares: Array) -> None:
    """Every thread but the first does this once it has handed in its result: it watches for the next step."""
    first = shares[0]
    add_atomically(first, _RESTING, 1)
    for _ in range(first[_LOOKS]):
        if not read_atomically(first, _RESTING):
            return
