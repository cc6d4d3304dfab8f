"""A pool of processes that end with their parent. It imports no numerics, and so starts at once."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any, TypeVar

Result = TypeVar("Result")
_SECONDS_OF_IMPORTS = 2


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def collect_less_garbage() -> None:
    """For our own processes. Imports make many objects and free none, so looking through them for
    cycles would only add a fifth to a short command."""
    gc.disable()
    gc.set_threshold(2000, 10, 100)
    timer = threading.Timer(_SECONDS_OF_IMPORTS, gc.enable)
    timer.daemon = True
    timer.start()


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

    def run(self) -> None:
        super().run()
        gc.freeze()  # or the last collection would keep the parent waiting


class _Context(SpawnContext):
    def __init__(self) -> None:
        self.started: list[_Process] = []

    def Process(self, **options: Any) -> _Process:  # type: ignore[override]
        self.started.append(_Process(**options))
        return self.started[-1]


class Processes(ProcessPoolExecutor):
    """`prepare` runs once in each."""

    def __init__(self, count: int, prepare: Callable[[], object]) -> None:
        self._context = _Context()
        super().__init__(count, self._context, initializer=_begin, initargs=(prepare,))

    def result(self, future: Future[Result]) -> Result:
        return future.result()

    def close(self) -> None:
        self.shutdown(cancel_futures=True)

    def kill(self) -> None:
        """Do not wait, even for a process that is still starting."""
        for process in self._context.started:
            process.kill()
        self.close()


def _begin(prepare: Callable[[], object]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    collect_less_garbage()
    prepare()


def _end_with_parent() -> None:
    """A parent that is killed cannot close its pool."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
