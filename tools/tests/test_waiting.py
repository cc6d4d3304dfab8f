"""When workers are started, and what is shown while the Verilog compiles."""

import subprocess
import sys
import threading
import time
from concurrent.futures import Future

import pytest

from fadeloop.cli import main
from fadeloop.errors import InputError
from fadeloop.scenario import load_scenario
from fadeloop.sim import previews, workers
from fadeloop.sim.comparison import Comparison
from fadeloop.systems.registry import SYSTEMS

SMALL = {"waveform.subcarriers": 16, "waveform.symbols": 8, "receiver.synchronise": False}
RUN = {"run.estimators": ["perfect", "lms"], "run.snr_db": [5], "run.bits": 2000}


class Pool:
    """Stands in for the processes, and does a task at once unless it is `held`."""

    held = False

    def __init__(self, *_):
        self.tasks, self.is_killed = [], False
        Pool.latest = self

    def submit(self, function, *arguments):
        self.tasks.append(arguments)
        self.future = Future()
        if not self.held:
            self.future.set_result(None)
        return self.future

    def result(self, future):
        return future.result()

    def close(self):
        self.is_killed = True

    kill = close


@pytest.mark.parametrize(
    ("first", "each", "compiling", "fewest", "alone"),
    [
        (1.2, 0.01, 0, 4, 4),  # a first block that is slow, of a run that is not
        (20, 0.01, 19.9, 200, 200),
        (0.3, 0.01, 0, 1000, 2),
        (10, 10, 0, 4, 1),
        (0.25, 0.25, 0, 0, 14),  # the length is unknown, and three seconds have passed
    ],
)
def test_workers_start_when_the_work_left_repays_it(
    monkeypatch, first, each, compiling, fewest, alone
):
    now, done_here = [0.0], []

    class Timing:
        def __enter__(self):
            return [0 if done_here else compiling]

        def __exit__(self, *_):
            pass

    def task(number):
        now[0] += each if number else first
        done_here.append(number)

    monkeypatch.setattr(workers, "Processes", Pool)
    monkeypatch.setattr(workers, "available_cores", lambda: 2)
    monkeypatch.setattr(workers, "timing_the_compiler", Timing)
    monkeypatch.setattr(workers, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    total = fewest or 50
    with workers.Workers() as two:
        assert len(list(two.map(task, range(total), fewest=fewest))) == total
    assert [*done_here, *(number for (number,) in Pool.latest.tasks)] == list(range(total))
    assert len(done_here) == alone


def test_workers_that_have_started_get_even_a_short_job(monkeypatch):
    monkeypatch.setattr(workers, "Processes", Pool)
    monkeypatch.setattr(workers, "available_cores", lambda: 2)
    with workers.Workers() as two:
        list(two.map(abs, [1]))
        list(two.map(abs, [2], fewest=1))
    assert Pool.latest.tasks == [(1,), (2,)]


@pytest.fixture
def unbuilt(monkeypatch):
    monkeypatch.setattr(previews, "Processes", Pool)
    monkeypatch.setattr("fadeloop.testbench.rtl.is_compiled", lambda _: False)
    return Comparison(load_scenario("fbmc-eva", SMALL | RUN))


def test_float_and_then_fixed_come_before_the_verilog_is_built(unbuilt, monkeypatch):
    monkeypatch.setattr(Pool, "held", True)
    early = previews.previews(unbuilt, workers.Workers(2))
    in_float, in_both = next(early), next(early)
    software = load_scenario("fbmc-eva", SMALL | RUN | {"run.backends": ["float", "fixed"]})
    points = Comparison(software).run(workers.Workers(1))
    assert in_both.points == points
    assert in_float.points == [each for each in points if each.backend == "float"]

    threading.Timer(0.05, Pool.latest.future.set_exception, [OSError()]).start()
    assert list(early) == []
    assert Pool.latest.future.done()
    assert Pool.latest.is_killed


def test_a_build_that_is_over_is_not_kept_waiting(unbuilt):
    assert list(previews.previews(unbuilt, workers.Workers(2))) == []


def test_a_rate_that_cannot_be_built_is_refused_before_any_table(unbuilt, monkeypatch):
    monkeypatch.setattr(Pool, "held", True)
    hasty = Comparison(load_scenario(unbuilt.scenario, {"hardware.clocks_per_sample": 2.5}))
    with pytest.raises(InputError, match="clocks a sample"):
        next(previews.previews(hasty, workers.Workers(2)))


@pytest.mark.parametrize(("bits", "started"), [(2000, 0), (2e6, 2)])
def test_workers_for_a_long_run_start_before_the_build_ends(unbuilt, monkeypatch, bits, started):
    monkeypatch.setattr(workers, "Processes", Pool)
    comparison = Comparison(load_scenario(unbuilt.scenario, {"run.bits": bits}))
    with workers.Workers(2) as two:
        pool = Pool.latest
        list(previews.previews(comparison, two))
    assert len(pool.tasks) == started


@pytest.mark.slow
def test_a_first_run_shows_early_tables_and_the_same_output(capsys):
    # A setting of its own, so that no earlier run has left the cache a note of its build.
    settings = SMALL | {
        "channel.doppler_hz": 1 + time.time() / 1e10,
        "receiver.synchronise": "false",
    }
    arguments = ["run", "--estimator=lms", "--snr=5", "--bits=2000", "--jobs=2", "--out=out"]
    arguments += [f"--set={key}={value}" for key, value in settings.items()]
    assert main([*arguments, "--backend=float", "--jobs=1"]) == 0  # no loop is left to compile
    capsys.readouterr()
    assert main(arguments) == 0
    first = capsys.readouterr()
    assert main(arguments) == 0
    second = capsys.readouterr()
    assert "float BER" in first.err.partition("So far, while the Verilog compiles")[2]
    assert "So far" not in second.err
    assert "rtl BER" in first.out
    assert first.out == second.out


@pytest.mark.slow
def test_a_short_run_imports_only_what_it_needs():
    script = (
        "import sys; from fadeloop import sim; "
        "sim.run(estimators='ls', backends='float', snr_db=20, bits=1e4); print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    others = {f"fadeloop.systems.{each.folder}" for each in SYSTEMS.values()} & loaded
    assert others == {"fadeloop.systems.grid"}
    slow = {f"scipy.{name}" for name in ("interpolate", "optimize", "signal", "sparse", "stats")}
    assert not loaded & {*slow, "amaranth", "cocotb", "matplotlib"}
