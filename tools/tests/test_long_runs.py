"""Stopping at a target, taking up an interrupted run, and running on Dask."""

import json
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import distributed
import psutil
import pytest

from fadeloop.cli import main
from fadeloop.errors import FadeloopError
from fadeloop.scenario import load_scenario
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.workers import Workers

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 16}
RUN = ["run", *(f"--set={key}={value}" for key, value in SMALL.items())]
RUN += ["--estimator", "ls", "--backend", "float,fixed"]
BIN = Path(sys.executable).parent


@pytest.fixture
def points(ask):
    return lambda *arguments: ask(*RUN, "--out", "whole", *arguments)["points"]


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


@pytest.mark.slow
def test_a_point_stops_at_the_first_block_that_gives_every_receiver_its_errors(points):
    stopped = points("--snr", "5,15", "--errors", "1500", "--jobs", "1")
    assert stopped[0]["blocks"] < stopped[2]["blocks"]
    at_15 = stopped[2:]
    assert min(point["errors"] for point in at_15) >= 1500
    bits, blocks = at_15[0]["bits"], at_15[0]["blocks"]
    assert points("--snr", "15", "--bits", str(bits), "--jobs", "1") == at_15
    shorter = points("--snr", "15", "--bits", str(bits - bits // blocks), "--jobs", "1")
    assert min(point["errors"] for point in shorter) < 1500
    assert points("--snr", "5,15", "--errors", "1500", "--jobs", "2") == stopped


def test_a_point_stops_at_an_interval_but_not_before_its_bits_or_after_its_most(points):
    for point in points("--snr", "10", "--interval", "0.3", "--jobs", "1"):
        assert 0.7 * point["ber"] <= point["ber_low"] < point["ber_high"] <= 1.3 * point["ber"]
    point, _ = points("--snr", "10", "--errors", "1", "--bits", "2e4", "--jobs", "1")
    assert 2e4 <= point["bits"] < 2e4 + point["bits"] / point["blocks"]
    point, _ = points("--snr", "60", "--errors", "1e6", "--max-bits", "1e4", "--jobs", "1")
    assert 1e4 <= point["bits"] < 1e4 + point["bits"] / point["blocks"]


@pytest.mark.parametrize("blocks_done", [3, 8, 11, 24])
def test_a_run_cut_off_within_a_point_goes_on_from_its_last_block(
    tmp_path, monkeypatch, blocks_done
):
    monkeypatch.setattr("fadeloop.sim.comparison._SECONDS_BETWEEN_SAVES", -1)
    run = {"estimators": ["ls"], "backends": ["fixed"], "snr_db": [20, 5, 10], "bits": 5000}
    scenario = load_scenario("fbmc-eva", SMALL | {"run": run})
    whole, cut, resumed = (Comparison(scenario) for _ in range(3))
    assert whole.blocks == (8, 8)
    steps = []

    def interrupt(blocks):
        steps.append(blocks)
        if sum(steps) == blocks_done:
            raise KeyboardInterrupt

    with Workers(1) as workers:
        whole.run(workers)
        with pytest.raises(KeyboardInterrupt):
            cut.run(workers, interrupt, Checkpoint(tmp_path, "run"))
        steps.clear()
        resumed.run(workers, steps.append, Checkpoint(tmp_path, "run"))
    assert resumed.points == whole.points
    assert resumed.snapshots.keys() == whole.snapshots.keys()
    assert steps.count(1) == 24 - blocks_done + 1  # the block that was cut off runs again


def test_a_checkpoint_serves_its_own_job_alone_and_a_damaged_one_is_named(tmp_path):
    Checkpoint(tmp_path, "one").put("point", [0.1 + 0.2, None])
    assert not Checkpoint(tmp_path, "other").resumed
    assert Checkpoint(tmp_path, "one").get("point") == [0.1 + 0.2, None]
    (path,) = tmp_path.iterdir()
    path.write_text("not a database" * 100)
    with pytest.raises(FadeloopError, match="delete it to start afresh"):
        Checkpoint(tmp_path, "one")


def saved_points(folder):
    for path in folder.glob("unfinished-*.sqlite"):
        with closing(sqlite3.connect(path)) as database:
            if database.execute("SELECT * FROM sqlite_master").fetchall():
                return len(database.execute("SELECT * FROM entries").fetchall())
    return 0


LONG = ["--snr", "0:2:30", "--bits", "3e4"]


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.sample(stop=[signal.SIGKILL])
def test_the_same_command_takes_up_a_stopped_run_and_ends_with_the_same_result(
    tmp_path, points, stop
):
    folder = tmp_path / "cut"
    command = [BIN / "fadeloop", *RUN, *LONG, "--jobs", "2", "--out", folder, "--json"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(lambda: saved_points(folder) >= 2)
        children = psutil.Process(process.pid).children()
        process.send_signal(stop)
        _, err = process.communicate(timeout=60)  # which waits for the workers' ends of the pipes
    assert len(children) >= 2
    whole = points(*LONG, "--jobs", "1")
    if stop != signal.SIGKILL:
        assert process.returncode == 130
        assert "Traceback" not in err
        kept = json.loads((folder / "results.json").read_text())["points"]
        assert 0 < len(kept) < len(whole)
        assert kept == whole[: len(kept)]
    again = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Taking up" in again.stderr
    assert json.loads(again.stdout)["points"] == whole
    assert not list(folder.glob("unfinished*"))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler's address, and its process and its two workers'."""
    local, found = ["--host", "127.0.0.1", "--no-dashboard"], tmp_path / "scheduler.json"
    local += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", found]
    processes = []

    def start(*arguments):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        processes.append(subprocess.Popen([BIN / "dask", *arguments, *local], **quiet))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "2", "--no-nanny", "--local-directory", tmp_path)
        wait_until(lambda: found.exists() and found.read_text().strip().endswith("}"))
        address = json.loads(found.read_text())["address"]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


TINY = [*RUN[1:3], "--estimator", "ls"]
ON_DASK = {
    "run": ([*RUN, "--snr=0:4:30", "--bits=3e4", "--vary=channel.doppler_hz=10,300"], "points"),
    "sweep": (["sweep", *TINY, "--vary", "words,adc", "--snr", "10", "--bits", "8e3"], "points"),
    "quantize": (["quantize", "fbmc-awgn", *TINY, "--snr", "6", "--max-loss-db", "1"], "words"),
}


@pytest.mark.slow
@pytest.mark.parametrize("job", ON_DASK)
@pytest.mark.sample(job=["run"])
def test_dask_gives_the_same_counts_though_a_worker_is_killed(job, tmp_path, cluster, ask):
    (arguments, key), (address, (_, victim, _)) = ON_DASK[job], cluster
    folder = tmp_path / "dask"
    command = [BIN / "fadeloop", *arguments, "--scheduler", address, "--out", folder, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        wait_until(lambda: saved_points(folder) or process.poll() is not None)
        victim.kill()
        assert process.poll() is None
        out, _ = process.communicate(timeout=300)
    for jobs in (1, 2):
        assert json.loads(out)[key] == ask(*arguments, "--jobs", jobs)[key]


@pytest.mark.slow
def test_a_scheduler_that_dies_is_one_line(tmp_path, cluster):
    address, (scheduler, *_) = cluster
    command = [BIN / "fadeloop", *RUN, *LONG, "--scheduler", address, "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: saved_points(tmp_path) or process.poll() is not None)
        scheduler.kill()
        _, err = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "Traceback" not in err
    assert err.endswith(f"fadeloop: the Dask scheduler at {address} has gone\n")


def test_a_scheduler_that_is_not_there_is_one_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("fadeloop.sim.cluster._CONNECT_SECONDS", 0.2)
    command = [*RUN, "--out", str(tmp_path), "--scheduler"]
    assert main([*command, f"tcp://127.0.0.1:{free_port()}"]) == 1
    assert "no Dask scheduler answers" in capsys.readouterr().err
    assert main([*command, ""]) == 2
    assert "tcp://HOST:8786" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main([*command, "tcp://127.0.0.1:8786"]) == 1
    assert "`dask` extra" in capsys.readouterr().err
