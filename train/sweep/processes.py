"""Each thread that is given tasks, here or in a Dask worker, hands them to a process of its own.

So runs never share torch's random state, a crash takes no other run or worker with it, and a long-lived worker imports
users' modules afresh for each sweep. `multiprocessing` would deny children to Dask's workers, which are daemons.
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

INPUTS, OUT = "inputs", "run"
_ATTEMPTS = 2


class Outcome(NamedTuple):
    files: dict[str, bytes]  # the run's folder
    error: str | None = None
    traceback: str = ""


class _Child:
    def __init__(self, sweep: str) -> None:
        self.sweep = sweep
        self.scratch = Path(tempfile.mkdtemp(prefix="dualmode-sweep-"))
        (self.scratch / INPUTS).mkdir()
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "train.sweep.child", str(self.scratch)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **one_thread, "PYTHONPATH": os.pathsep.join(str(Path(p).absolute()) for p in sys.path)},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends this.
        )

    def do(self, task: bytes, files: Mapping[str, bytes]) -> Outcome | None:
        """None if the process died."""
        out = self.scratch / OUT
        shutil.rmtree(out, ignore_errors=True)
        for name, content in files.items():
            if not (path := self.scratch / INPUTS / name).exists():
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(content)
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump(task, self.process.stdin)
            self.process.stdin.flush()
            error, traceback = pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return None
        if error is not None:
            return Outcome({}, error, traceback)
        paths = [path for path in out.rglob("*") if path.is_file() and not path.name.startswith(".")]
        return Outcome({path.relative_to(out).as_posix(): path.read_bytes() for path in paths})

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()
        shutil.rmtree(self.scratch, ignore_errors=True)


_lock = threading.Lock()
_children: dict[int, _Child] = {}  # by thread
_ended_sweeps: set[str] = set()


def run_in_child(sweep: str, task: bytes, files: Mapping[str, bytes]) -> Outcome:
    """`sweep` is unique to one start of the command, and `task` is a pickled `Task`."""
    thread = threading.get_ident()
    for _ in range(_ATTEMPTS):
        with _lock:
            if sweep in _ended_sweeps:
                return Outcome({}, "the sweep was stopped")
            child = _children.get(thread)
            if child is None or child.sweep != sweep or child.process.poll() is not None:
                if child is not None:
                    child.end()
                child = _children[thread] = _Child(sweep)
        try:
            outcome = child.do(task, files)
        except OSError as error:
            child.end()  # With it goes any input that was only half written.
            return Outcome({}, f"cannot use the temporary folder {child.scratch}: {error}")
        if outcome is not None:
            return outcome
        with suppress(subprocess.TimeoutExpired):
            child.process.wait(5)
        child.end()
    status = child.process.returncode if child else None
    return Outcome({}, f"its process died {_ATTEMPTS} times, with exit status {status}: a crash, or too little memory")


def end_children(sweep: str) -> None:
    with _lock:
        _ended_sweeps.add(sweep)
        for thread in [thread for thread, child in _children.items() if child.sweep == sweep]:
            _children.pop(thread).end()
