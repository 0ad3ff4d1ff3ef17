"""Three ways to carry out a sweep's tasks. Each yields (task, row) as runs finish."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from _fastcore.distance import use_threads
from netsim.engine.ledger import Record
from netsim.errors import InputError, RunError, import_extra
from netsim.studies.tasks import Task, failure, forget_data, perform, perform_elsewhere

Finished = Generator[tuple[Task, Record], None, None]

_CONNECT_SECONDS = 10


def available_processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serially(tasks: Sequence[Task]) -> Finished:
    try:
        for task in tasks:
            yield task, perform(task)
    finally:
        forget_data()


def in_processes(tasks: Sequence[Task], jobs: int) -> Finished:
    """One run at a time in each worker, so that a worker that dies fails its own run and no other.

    A concurrent.futures pool would fail every pending run instead, and outlives a parent that is killed.
    """
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    waiting = list(reversed(tasks))
    workers: dict[Any, Any] = {}
    busy: dict[Any, Task] = {}

    def hire() -> Any:
        ours, theirs = context.Pipe()
        threads = max(1, available_processors() // jobs)
        workers[ours] = context.Process(target=_work, args=(theirs, os.getpid(), threads))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # numpy's BLAS has threads, and handles a fork itself
            workers[ours].start()
        theirs.close()
        return ours

    def assign(line: Any) -> None:
        busy[line] = waiting.pop()
        line.send(busy[line])

    try:
        for _ in range(min(jobs, len(tasks))):
            assign(hire())
        while busy:
            ready: list[Any] = wait(list(busy))
            for line in ready:
                task, alive = busy.pop(line), True
                try:
                    row = line.recv()
                except (EOFError, OSError):
                    workers[line].join()
                    row, alive = (
                        failure(f"its process ended with status {workers[line].exitcode}. Is memory short?"),
                        False,
                    )
                if waiting:
                    assign(line if alive else hire())
                yield task, row
    finally:
        for line, worker in workers.items():
            with suppress(AttributeError, AssertionError):  # interrupted before it had started
                worker.kill()
                worker.join()
            line.close()


def _work(line: Connection, parent: int, threads: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    use_threads(min(threads, use_threads(threads)))
    with threadpool_limits(1), suppress(EOFError, BrokenPipeError):
        while True:
            row = perform(line.recv())
            sys.stdout.flush()
            line.send(row)


def on_dask(tasks: Sequence[Task], address: str) -> Finished:
    """Input files travel in the task graph, so the scheduler can hand them out again when a worker is lost."""
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({error}). Start one: dask scheduler"
        ) from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            print("The scheduler has no workers yet. Start some: dask worker ADDRESS", file=sys.stderr)
        sweep, contents = uuid.uuid4().hex, {}
        for index, path in enumerate({path for task in tasks for path, stamp in task.stamps.items() if stamp}):
            contents[path] = client.submit(bytes, Path(path).read_bytes(), key=f"netsim-file-{sweep}-{index}")
        futures = {}
        for task in tasks:
            files = {path: contents[path] for path in task.stamps if path in contents}
            futures[client.submit(_on_worker, _Sealed(task), files, key=f"netsim-run-{sweep}-{task.key}")] = task
        for future in distributed.as_completed(futures, loop=client.loop):
            if future.status == "cancelled":
                raise RunError(f"the scheduler at {address} was lost. Finished runs are stored; run the sweep again.")
            try:
                yield futures[future], future.result()
            except Exception as error:
                yield futures[future], failure(error)


class _Sealed:
    """Dask looks inside a dataclass for futures, and rebuilds it. This it leaves alone."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _on_worker(sealed: _Sealed, files: dict[str, bytes]) -> Record:
    return perform_elsewhere(sealed.task, files)
