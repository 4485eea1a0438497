"""Running a compiled call on several threads. Plain threads, because Numba's own do not survive a fork."""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

_tasks: SimpleQueue[tuple[Callable[[int], Any], int, SimpleQueue[Any], Callable[[], Any]]]
_workers: list[threading.Thread]


def _forget_workers() -> None:
    global _tasks, _workers
    _tasks, _workers = SimpleQueue(), []


_forget_workers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _work() -> None:
    while True:
        function, number, results, afterwards = _tasks.get()
        try:
            results.put(function(number))
        except Exception as error:
            results.put(error)
        del function, number, results  # An idle worker must not keep a closed batch alive.
        afterwards()


def run_together(function: Callable[[int], Any], calls: int, afterwards: Callable[[], Any]) -> list[Any]:
    """Call `function(0)` on this thread, and `function(1)` and so on beside it. The results come in any order.

    The other threads then call `afterwards`, which nobody waits for.
    """
    while len(_workers) < calls - 1:
        _workers.append(threading.Thread(target=_work, daemon=True, name="dualmode-env"))
        _workers[-1].start()
    queue: SimpleQueue[Any] = SimpleQueue()
    for number in range(1, calls):
        _tasks.put((function, number, queue, afterwards))
    try:
        results = [function(0)]
    finally:
        others = [queue.get() for _ in range(1, calls)]
    for result in others:
        if isinstance(result, Exception):
            raise result
    return results + others
