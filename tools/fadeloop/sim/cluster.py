"""Running tasks on a Dask scheduler's workers."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 - loads its own BLAS and NumPy's, so that both can be limited
from threadpoolctl import ThreadpoolController

from fadeloop.errors import FadeloopError, InputError, MissingToolError
from fadeloop.testbench.cache import source_digest

_CONNECT_SECONDS, _WORKER_SECONDS, _POLL_SECONDS = 5, 60, 5
_ONE_TASK_AT_A_TIME = threading.Lock()


class Cluster:
    """A client of the scheduler at that address. Dask runs a dead worker's tasks again."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise MissingToolError(
                "--scheduler needs Dask; install fadeloop with its `dask` extra"
            ) from None
        if not address.rpartition("://")[2].partition(":")[0].strip():
            raise InputError(f"--scheduler is {address!r}; it must be like tcp://HOST:8786")
        self._address, self._distributed = address, distributed
        for name in ("distributed", "distributed.client"):  # their failures are ours to report
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"--scheduler {address}: {error}") from None
        except OSError:
            raise FadeloopError(f"no Dask scheduler answers at {address}") from None
        try:
            self.workers = self._await_workers()
        except BaseException:
            self.close()
            raise

    def submit(self, function: Callable[[Any], Any], task: Any) -> Any:
        try:
            return self._client.submit(_Job(function, task, source_digest()), pure=False)
        except (OSError, self._distributed.client.ClosedClientError):
            raise self._lost() from None

    def result(self, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                self._await_workers()
            except self._distributed.KilledWorker:
                raise FadeloopError(
                    "a task killed several of Dask's workers, perhaps for lack of memory"
                ) from None
            except (CancelledError, OSError):
                if future.status == "error":  # the task's own
                    raise
                raise self._lost() from None
            except (ImportError, RuntimeError) as error:
                raise FadeloopError(
                    f"Dask could not run a task ({str(error).splitlines()[0]}); the scheduler and "
                    "each worker need this version of fadeloop"
                ) from None

    def close(self) -> None:
        with suppress(OSError):  # a scheduler that has gone cannot be told
            self._client.close(timeout=_CONNECT_SECONDS)

    def _await_workers(self) -> int:
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            return len(self._client.nthreads())
        except TimeoutError:
            raise FadeloopError(
                f"the Dask scheduler at {self._address} has had no worker for {_WORKER_SECONDS} s"
            ) from None
        except (OSError, CancelledError, AttributeError):  # a closed client has no scheduler
            raise self._lost() from None

    def _lost(self) -> FadeloopError:
        return FadeloopError(f"the Dask scheduler at {self._address} has gone")


class _Job:
    """One task, run as a local worker would run it, so that the counts are the same.

    It also hides the task from Dask, which would search a tuple for keys and futures.
    """

    def __init__(self, function: Callable[[Any], Any], task: Any, digest: str) -> None:
        self._function, self._task, self._digest = function, task, digest

    def __call__(self) -> Any:
        if self._digest != source_digest():
            raise FadeloopError("a Dask worker has another version of fadeloop, NumPy or Amaranth")
        # A worker's threads would share one simulator.
        with _ONE_TASK_AT_A_TIME, _blas().limit(limits=1):
            return self._function(self._task)


@cache
def _blas() -> Any:
    return ThreadpoolController()
