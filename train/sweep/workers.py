"""Each thread that is given tasks, here or in a Dask worker, hands them to a process of its own.

So runs never share torch's random state, a crash takes no other run or worker with it, and a long-lived worker imports
users' modules afresh for each sweep.
"""

import multiprocessing
import pickle
import shutil
import signal
import tempfile
import threading
import traceback
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor
from multiprocessing import resource_tracker
from pathlib import Path
from typing import NamedTuple

from train.cli.processes import new_pool

_ATTEMPTS = 2


class Outcome(NamedTuple):
    files: dict[str, bytes]  # the run's folder
    error: str | None = None
    traceback: str = ""


class _Worker:
    def __init__(self, sweep: str) -> None:
        multiprocessing.current_process().daemon = False  # As which Dask's workers could have no children.
        self.sweep, self.scratch = sweep, tempfile.mkdtemp(prefix="dualmode-sweep-")
        self.pool = new_pool(1, self.scratch)

    def end(self) -> None:
        self.pool.shutdown(kill_workers=True)
        shutil.rmtree(self.scratch, ignore_errors=True)


_lock = threading.Lock()
_workers: dict[int, _Worker] = {}  # by thread
_ended_sweeps: set[str] = set()


def run_in_worker(sweep: str, task: bytes, files: Mapping[str, bytes]) -> Outcome:
    """`sweep` is unique to one start of the command, and `task` is a pickled `Task`."""
    thread = threading.get_ident()
    for _ in range(_ATTEMPTS):
        try:
            with _lock:
                if sweep in _ended_sweeps:
                    return Outcome({}, "the sweep was stopped")
                if thread in _workers and _workers[thread].sweep != sweep:
                    _workers.pop(thread).end()
                worker = _workers[thread] = _workers.get(thread) or _Worker(sweep)
                if hasattr(signal, "pthread_sigmask"):  # The process inherits this, and so starts up undisturbed.
                    resource_tracker.ensure_running()  # Its own start would lift the block.
                    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                future = worker.pool.submit(_attempt, task, files, Path(worker.scratch))
            outcome: Outcome = future.result()
            return outcome
        except BrokenExecutor:
            with _lock:
                _workers.pop(thread, worker).end()
    return Outcome({}, f"its process died {_ATTEMPTS} times: a crash, or too little memory")


def end_workers(sweep: str) -> None:
    with _lock:
        _ended_sweeps.add(sweep)
        for thread in [thread for thread, worker in _workers.items() if worker.sweep == sweep]:
            _workers.pop(thread).end()


def _attempt(task: bytes, files: Mapping[str, bytes], scratch: Path) -> Outcome:
    try:
        from dualmode_env import InputError
        from train.sweep.work import do_task
    except ImportError as error:
        return Outcome({}, f"the worker's install of dualmode-env is incomplete: {error}", traceback.format_exc())
    try:
        return Outcome(do_task(pickle.loads(task), files, scratch))
    except (Exception, SystemExit) as error:
        return Outcome({}, str(error) if isinstance(error, InputError) else repr(error), traceback.format_exc())
