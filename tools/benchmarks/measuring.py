"""What the benchmarks share: a stopwatch, and the form of a result."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module

from fadeloop.errors import FadeloopError


class MissingPeerError(Exception):
    """This machine lacks the other side of a comparison. The message says how to get it."""


@dataclass(frozen=True, kw_only=True)
class Result:
    ours: float
    theirs: float
    """The peer's figure, or for a test of scaling our own smaller case."""
    unit: str
    details: dict[str, object] = field(default_factory=dict)
    """The conditions, and any further figures."""

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs


def installed(package: str) -> str:
    """The version of a peer that pip installs."""
    try:
        return str(import_module(package).__version__)
    except ImportError:
        raise MissingPeerError(f"{package} is not installed (pip install {package})") from None


def fastest(
    *works: Callable[[], object], repeats: int, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Each one's least time in seconds. They take turns, so a busy spell slows them alike."""

    def timed(work: Callable[[], object]) -> float:
        start = clock()
        work()
        return clock() - start

    rounds = [[timed(work) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def check(agreed: bool, message: str) -> None:
    """A speed means nothing unless both sides did the same work."""
    if not agreed:
        raise FadeloopError(message)
