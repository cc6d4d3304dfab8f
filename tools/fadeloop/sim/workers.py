"""Spreading independent simulations over the machine's cores, or over a Dask cluster."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Self, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401 - loads its own BLAS and NumPy's, so that both can be limited
from threadpoolctl import threadpool_limits

from fadeloop.compiling import timing_the_compiler
from fadeloop.errors import FadeloopError, InputError, require
from fadeloop.processes import Processes, available_cores
from fadeloop.sim.cluster import Cluster

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_TO_START = 1.5  # about what a new process spends before its first result
_SECONDS_TO_PREPARE = 0.5  # which a first task may spend on imports and tables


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
        self._pool: Processes | Cluster | None = None
        self._may_wait = jobs is None and scheduler is None
        self._seconds_alone = 0.0

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._pool = Cluster(self._scheduler)
            self.jobs = self._pool.workers
        elif self.jobs > 1:
            self._pool = Processes(self.jobs, _prepare_worker)
        # One BLAS thread everywhere: the sums then round alike on any number of workers.
        self._limits = threadpool_limits(1)
        return self

    def __exit__(self, *exception: object) -> None:
        self._limits.restore_original_limits()
        if self._pool is not None:
            self._pool.close()

    def start(self, prepare: Callable[[], object]) -> None:
        """Start the processes ahead of work that will need them, and have them `prepare`."""
        self._may_wait = False
        for _ in range(self.jobs):
            if isinstance(self._pool, Processes):
                self._pool.submit(prepare)

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        *,
        fewest: int | None = None,
    ) -> Iterator[Result]:
        """Results in the order of the tasks, of which only a few are in flight at a time.

        `fewest` is the number of tasks whose results are sure to be wanted. If it is given, and no
        number of jobs was asked for, tasks are done here until processes would repay their start.
        """
        tasks = iter(tasks)
        if fewest is not None and self._may_wait:
            yield from self._alone(function, tasks, fewest)
        if self._pool is None:
            yield from map(function, tasks)
            return
        pending: deque[Any] = deque()
        try:
            for task in tasks:
                self._may_wait = False  # the processes have started
                pending.append(self._pool.submit(function, task))
                if len(pending) > 4 * self.jobs:
                    yield self._pool.result(pending.popleft())
            while pending:
                yield self._pool.result(pending.popleft())
        except BrokenProcessPool:
            raise FadeloopError("a worker died, perhaps for lack of memory; try --jobs 1") from None
        finally:
            if isinstance(self._pool, Processes):  # Dask drops a future that nothing holds
                for future in pending:
                    future.cancel()

    def _alone(
        self, function: Callable[[Task], Result], tasks: Iterator[Task], fewest: int
    ) -> Iterator[Result]:
        for done, task in enumerate(tasks, 1):
            began = time.monotonic()
            with timing_the_compiler() as compiling:
                result = function(task)
            only_once = sum(compiling) + (_SECONDS_TO_PREPARE if done == 1 else 0)
            seconds = max(time.monotonic() - began - only_once, 0)
            self._seconds_alone += seconds
            # Work of unknown length is taken to last as long again as it has so far.
            seconds_left = max((fewest - done) * seconds, self._seconds_alone)
            self._may_wait = seconds_left * (1 - 1 / self.jobs) <= _SECONDS_TO_START
            yield result
            if not self._may_wait:
                return


def keep_freed_memory() -> None:
    """For our own processes, and never for a program that imports us.

    Once it has freed a block this large, glibc stops giving each frame's arrays back to the system,
    only to fault them in again: a third of the time. See M_MMAP_THRESHOLD in mallopt.
    """
    np.empty(30 << 20, np.uint8)


def _prepare_worker() -> None:
    threadpool_limits(1)
    keep_freed_memory()
