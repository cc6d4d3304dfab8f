"""How a comparison's time and memory grow with its workers and its bits."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

from benchmarks.measuring import MissingPeerError, Result, check, fastest
from fadeloop.processes import available_cores
from fadeloop.scenario import load_scenario
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.workers import Workers
from fadeloop.systems.registry import link_of

_WORKERS_FRAMES, _FEWER_FRAMES = 200, 40
# A new process inherits its parent's peak in getrusage, and starts afresh only here.
_STATUS = Path("/proc/self/status")


def two_workers() -> Result:
    if available_cores() < 2:
        raise MissingPeerError("this needs a second core")
    with Workers(1) as one, Workers(2) as two:
        points = _comparison(_WORKERS_FRAMES).run(two)
        check(points == _comparison(_WORKERS_FRAMES).run(one), "two workers count otherwise")
        together, alone = fastest(
            lambda: _comparison(_WORKERS_FRAMES).run(two),
            lambda: _comparison(_WORKERS_FRAMES).run(one),
            repeats=7,  # a shared machine seldom gives both cores whole
            clock=time.perf_counter,
        )
    (point,) = points
    details: dict[str, object] = {"bits": point.bits, "errors": point.errors}
    return Result(
        ours=point.bits / together, theirs=point.bits / alone, unit="bits/s", details=details
    )


def longer_run_time() -> Result:
    (fewer, _), (more, _) = _short_and_long()
    return Result(ours=more, theirs=fewer, unit="s", details={"fewer_frames": _FEWER_FRAMES})


def longer_run_memory() -> Result:
    (_, fewer), (_, more) = _short_and_long()
    return Result(ours=more, theirs=fewer, unit="B", details={"fewer_frames": _FEWER_FRAMES})


@cache
def _short_and_long() -> list[tuple[float, int]]:
    """The lesser time and peak memory of two runs of each, all in new processes."""
    if not _STATUS.exists():
        raise MissingPeerError("this needs Linux's /proc")
    lengths = [_FEWER_FRAMES, 10 * _FEWER_FRAMES]
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        runs = list(pool.map(_cost, 2 * lengths))
    return [(min(a[0], b[0]), min(a[1], b[1])) for a, b in (runs[0::2], runs[1::2])]


def _cost(frames: int) -> tuple[float, int]:
    with Workers(1) as workers:
        _comparison(1).run(workers)  # the start-up would hide the growth
        (seconds,) = fastest(lambda: _comparison(frames).run(workers), repeats=1)
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", _STATUS.read_text())
    return seconds, int(kilobytes) * 1024


def _comparison(frames: int) -> Comparison:
    bits = frames * link_of(load_scenario("fbmc-eva")).bits_per_block
    run = {"estimators": ["dual-kalman"], "backends": ["fixed"], "snr_db": [20], "bits": bits}
    return Comparison(load_scenario("fbmc-eva", {"run": run}))
