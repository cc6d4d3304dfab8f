"""Choosing what Ctrl-C and its kin do while a radio is in use."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

ENDINGS = "SIGTERM", "SIGHUP", "SIGQUIT"
STOPS = "SIGINT", *ENDINGS


@contextmanager
def handling(handler: Any, names: tuple[str, ...]) -> Iterator[None]:
    """Only the main thread has signals. One that is ignored, as under nohup, stays so."""
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    old = {n: signal.signal(n, handler) for n in numbers if signal.getsignal(n) != signal.SIG_IGN}
    try:
        yield
    finally:
        for number, previous in old.items():
            signal.signal(number, previous)


@contextmanager
def deferred() -> Iterator[None]:
    """libiio closes a buffer in a destructor, where Python would drop a KeyboardInterrupt."""
    caught: list[int] = []
    try:
        with handling(lambda number, frame: caught.append(number), STOPS):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
