"""The program of a process that does tasks, one after another, until its standard input closes."""

import os
import pickle
import queue
import shutil
import signal
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from train.sweep.processes import INPUTS, OUT


def _listen(requests: BinaryIO, tasks: "queue.Queue[bytes]", scratch: Path) -> None:
    """Input also closes when the parent is killed, so no process trains on for nobody."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            tasks.put(pickle.load(requests))
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _attempt(task: bytes, scratch: Path) -> tuple[str | None, str]:
    """The error, if any, and its traceback."""
    try:
        from dualmode_env import InputError
        from train.sweep.work import do_task
    except ImportError as error:
        return f"the worker's install of dualmode-env is incomplete: {error}", traceback.format_exc()
    try:
        do_task(pickle.loads(task), scratch / INPUTS, scratch / OUT)
    except (Exception, SystemExit) as error:
        return str(error) if isinstance(error, InputError) else repr(error), traceback.format_exc()
    return None, ""


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    scratch = Path(sys.argv.pop())
    # What users' code reads or prints must stay out of the two pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_listen, args=(requests, tasks, scratch), daemon=True).start()
    while True:
        pickle.dump(_attempt(tasks.get(), scratch), replies)
        sys.stdout.flush()
        replies.flush()


if __name__ == "__main__":
    serve()
