"""Running a kernel on several threads. Plain threads, because Numba's own do not survive a fork."""

import os
import threading
from collections.abc import Callable, Sequence
from functools import cache
from queue import SimpleQueue
from typing import Any


def _serve(tasks: SimpleQueue[Any]) -> None:
    while True:
        function, arguments, done = tasks.get()
        try:
            done.put(function(*arguments))
        except Exception as error:
            done.put(error)


@cache
def _pool(process_id: int, workers: int) -> list[SimpleQueue[Any]]:
    """A queue for each thread. A forked child has none of its parent's threads, so each process has its own.

    `ThreadPoolExecutor` can deadlock after a Ctrl-C in `submit`, and takes no work once the main thread has ended.
    """
    queues: list[SimpleQueue[Any]] = [SimpleQueue() for _ in range(workers)]
    for tasks in queues:
        threading.Thread(target=_serve, args=(tasks,), name="dualmode-env", daemon=True).start()
    return queues


def split(count: int, threads: int) -> list[tuple[int, int]]:
    """A range for each thread. The first is a quarter longer, as the other threads have to wake."""
    stops = [count * (4 * thread + 5) // (4 * threads + 1) for thread in range(threads)]
    return list(zip([0, *stops], stops, strict=False))


def run_together(function: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
    """Make the first call on this thread, and the others beside it."""
    if len(calls) == 1:
        return function(*calls[0])
    queues = _pool(os.getpid(), len(calls) - 1)
    try:
        done = _hand_out(queues, function, calls[1:])
        function(*calls[0])
        for _ in queues:
            if error := done.get():
                raise error
    except BaseException:  # Even after Ctrl-C, no thread may go on writing.
        idle = _hand_out(queues, int, [()] * len(queues))
        for _ in queues:
            idle.get()
        raise


def _hand_out(queues: list[SimpleQueue[Any]], function: Any, calls: Sequence[tuple[Any, ...]]) -> SimpleQueue[Any]:
    done: SimpleQueue[Any] = SimpleQueue()
    for tasks, arguments in zip(queues, calls, strict=True):
        tasks.put((function, arguments, done))
    return done
