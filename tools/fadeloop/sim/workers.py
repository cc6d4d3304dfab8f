"""Spreading independent simulations over the machine's cores, or over a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any, Self, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401 - loads its own BLAS and NumPy's, so that both can be limited
from threadpoolctl import threadpool_limits

from fadeloop.errors import FadeloopError, InputError, require
from fadeloop.sim.cluster import Cluster

Task = TypeVar("Task")
Result = TypeVar("Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A pool of processes, a Dask scheduler's workers, or with one job this process itself.

    Use it in a `with` block.
    """

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        is_count = isinstance(jobs, int | np.integer) and 1 <= jobs <= 256
        require(jobs is None or is_count, "jobs", jobs, "a whole number from 1 to 256")
        if jobs and scheduler is not None:
            raise InputError("--scheduler brings its own workers; leave --jobs out")
        self.jobs, self._scheduler = jobs or available_cores(), scheduler
        self._pool: _Processes | Cluster | None = None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._pool = Cluster(self._scheduler)
            self.jobs = self._pool.workers
        elif self.jobs > 1:
            self._pool = _Processes(self.jobs)
        # One BLAS thread everywhere: the sums then round alike on any number of workers.
        self._limits = threadpool_limits(1)
        return self

    def __exit__(self, *exception: object) -> None:
        self._limits.restore_original_limits()
        if self._pool is not None:
            self._pool.close()

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Results in the order of the tasks, of which only a few are in flight at a time."""
        if self._pool is None:
            yield from map(function, tasks)
            return
        pending: deque[Any] = deque()
        try:
            for task in tasks:
                pending.append(self._pool.submit(function, task))
                if len(pending) > 4 * self.jobs:
                    yield self._pool.result(pending.popleft())
            while pending:
                yield self._pool.result(pending.popleft())
        except BrokenProcessPool:
            raise FadeloopError("a worker died, perhaps for lack of memory; try --jobs 1") from None
        finally:
            if isinstance(self._pool, _Processes):  # Dask drops a future that nothing holds
                for future in pending:
                    future.cancel()


class _Process(SpawnProcess):
    def start(self) -> None:
        """Hide the main script, which a worker would run again: it may have no guard, or no file.

        What a task needs from there travels by value, as `OwnEstimators` does.
        """
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = main


class _Context(SpawnContext):
    Process = _Process


class _Processes(ProcessPoolExecutor):
    def __init__(self, jobs: int) -> None:
        super().__init__(jobs, _Context(), initializer=_prepare_worker)

    def result(self, future: Future[Result]) -> Result:
        return future.result()

    def close(self) -> None:
        self.shutdown(cancel_futures=True)


def keep_freed_memory() -> None:
    """For our own processes, and never for a program that imports us.

    Once it has freed a block this large, glibc stops giving each frame's arrays back to the system,
    only to fault them in again: a third of the time. See M_MMAP_THRESHOLD in mallopt.
    """
    np.empty(30 << 20, np.uint8)


def _prepare_worker() -> None:
    threadpool_limits(1)
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A parent that is killed cannot close its pool."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
