"""Running a kernel on several threads. Plain threads, because Numba's own do not survive a fork."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any


@cache
def _pool(process_id: int, workers: int) -> ThreadPoolExecutor:
    """A forked child has none of its parent's threads, so each process has its own pool."""
    return ThreadPoolExecutor(workers, "dualmode-env")


def split(count: int, threads: int) -> list[tuple[int, int]]:
    """A range for each thread. The first is a quarter longer, as the other threads have to wake."""
    stops = [count * (4 * thread + 5) // (4 * threads + 1) for thread in range(threads)]
    return list(zip([0, *stops], stops, strict=False))


def run_together(function: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
    """Make the first call on this thread, and the others beside it."""
    pool, others = _pool(os.getpid(), len(calls) - 1), []
    try:
        for arguments in calls[1:]:
            others.append(pool.submit(function, *arguments))
        function(*calls[0])
        for other in others:
            other.result()
    except BaseException:
        wait(others)  # Even after Ctrl-C, no thread may go on writing.
        raise
