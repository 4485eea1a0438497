"""Worker processes that keep to one core each, stay out of a command's output, and end with it."""

import os
import shutil
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import loky
import psutil

from dualmode_env.errors import positive_count
from dualmode_env.limits import usable_cores

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

# Importing torch is enough for loky to suspect a leak, and to start a fresh process between two runs.
warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while some jobs", UserWarning, "loky")


def new_pool(workers: int, scratch: str | None = None) -> Any:
    """If this process dies, the workers remove the folder `scratch`."""
    return loky.ProcessPoolExecutor(workers, initializer=_set_up, initargs=(os.getpid(), scratch), env=_ONE_THREAD)


def worker_count(workers: int | None) -> int:
    return usable_cores() if workers is None else positive_count("--workers", workers)


@contextmanager
def mapping(workers: int) -> Iterator[Callable[..., Iterable[Any]]]:
    """A `map` on that many processes; for one, the built-in."""
    if workers == 1:
        yield map
        return
    pool = new_pool(workers)
    try:
        # The pool's own map cancels what is left on an error, which a shutdown then trips over.
        yield lambda function, *lists: (
            future.result() for future in [pool.submit(function, *call) for call in zip(*lists, strict=True)]
        )
    finally:
        pool.shutdown(kill_workers=True)


def _set_up(parent_id: int, scratch: str | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends this.
    os.dup2(2, 1)  # What users' code prints must stay out of the command's JSON.

    def leave_with_parent() -> None:
        while any(parent.pid == parent_id for parent in psutil.Process().parents()):
            time.sleep(0.5)
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=leave_with_parent, daemon=True).start()
