"""Where tasks run: on this machine's cores, or on a Dask cluster."""

import logging
import pickle
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from typing import Any

from dualmode_env import InputError
from train.cli.command import note
from train.sweep.task import Task
from train.sweep.workers import Outcome, end_workers, run_in_worker

# Takes tasks and the files that they name, and gives each outcome as it comes.
Executor = Callable[[Sequence[Task], Mapping[str, bytes]], Iterator[tuple[Task, Outcome]]]


@contextmanager
def on_this_machine(workers: int) -> Iterator[Executor]:
    sweep = uuid.uuid4().hex
    threads = ThreadPoolExecutor(workers)

    def execute(tasks: Sequence[Task], files: Mapping[str, bytes]) -> Iterator[tuple[Task, Outcome]]:
        futures = {
            threads.submit(run_in_worker, sweep, pickle.dumps(task), {name: files[name] for name in task.files}): task
            for task in tasks
        }
        for future in as_completed(futures):
            yield futures.pop(future), future.result()

    try:
        yield execute
    finally:
        end_workers(sweep)
        threads.shutdown(cancel_futures=True)


@contextmanager
def on_cluster(address: str) -> Iterator[Executor]:
    distributed, client = _connect(address)
    sweep = uuid.uuid4().hex

    # Nested functions travel by value, and all else is plain data. So the scheduler needs only Dask, and a worker
    # without dualmode-env fails with an ordinary error.
    def run_on_worker(task: bytes, names: list[str], *contents: bytes) -> tuple[Any, ...]:
        try:
            from train.sweep.workers import run_in_worker
        except ImportError as error:
            return {}, f"install dualmode-env on every worker: {error}"
        return tuple(run_in_worker(sweep, task, dict(zip(names, contents, strict=True))))

    def end_on_worker() -> None:
        from train.sweep.workers import end_workers

        end_workers(sweep)

    def execute(tasks: Sequence[Task], files: Mapping[str, bytes]) -> Iterator[tuple[Task, Outcome]]:
        if tasks and not client.nthreads():
            note(f"{address} has no workers yet; waiting for them")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Unlike scattered data, a file in a task of its own stays with the scheduler and outlives any worker.
            needed = {name for task in tasks for name in task.files}
            sent = {name: client.submit(bytes, files[name], pure=False) for name in needed}
        futures = {
            client.submit(
                run_on_worker,
                pickle.dumps(task),
                list(task.files),
                *(sent[name] for name in task.files),
                key=f"sweep-{task.id}-{sweep}",
            ): task
            for task in tasks
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = Outcome(*future.result())
            except (Exception, CancelledError) as error:
                cause = " ".join(str(error).replace(future.key, "task").split()) or repr(error)
                outcome = Outcome({}, f"the cluster lost the run: {cause}")
            yield futures.pop(future), outcome
            future.release()

    try:
        yield execute
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.run(end_on_worker, on_error="ignore")
        client.close()


def _connect(address: str) -> tuple[Any, Any]:
    try:
        import distributed
    except ImportError:
        raise InputError('--cluster needs Dask, from the cluster extra: pip install "dualmode-env[cluster]"') from None
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError("--cluster needs the address of a Dask scheduler, such as tcp://head-node:8786")
    for name in ("distributed", "distributed.client"):  # Their failures are reported here, without tracebacks.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    dask: Any = distributed
    try:
        return dask, dask.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
