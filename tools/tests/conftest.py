"""Fixtures for running commands, and for the tests that need a radio."""

import json
import subprocess
import sys
import tempfile
import threading
import traceback
from contextlib import ExitStack
from dataclasses import fields
from types import SimpleNamespace
from typing import NamedTuple

import pytest

from fadeloop.cli import main
from fadeloop.emulator.board import EmulatedRadio
from fadeloop.emulator.faults import Faults
from fadeloop.emulator.firmware import FIRMWARES, LATEST
from fadeloop.emulator.fpga import Fpga
from fadeloop.emulator.interface import Fabric
from fadeloop.emulator.real_time import RealTimeRadio
from fadeloop.emulator.server import Server
from fadeloop.sim.points import Point
from fadeloop.systems.grid.modem import GridModem

from .clock import VirtualClock
from .radios import small_link
from .released import check_keys

_COMMAND = [sys.executable, "-c", "import sys, fadeloop.cli; sys.exit(fadeloop.cli.main())"]


class Emulated(NamedTuple):
    uri: str
    process: subprocess.Popen


def pytest_addoption(parser):
    """`make test-radio` runs the radio commands' tests in every combination of these."""
    parser.addoption("--firmware", choices=FIRMWARES, default=LATEST.name, help="of the radios")
    parser.addoption("--real-time", action="store_true", help="the radios run by a virtual clock")
    parser.addoption("--long", action="store_true", help="files of 200 kB cross the default link")


@pytest.fixture
def firmware(request):
    """That of every radio. A test may parametrise it, and `real_time`."""
    return request.config.getoption("--firmware", LATEST.name)


@pytest.fixture
def real_time(request):
    return request.config.getoption("--real-time", False)


@pytest.fixture
def clock(real_time, monkeypatch):
    """That of real-time radios. The host's waits for samples go by it too."""
    if not real_time:
        return None
    clock = VirtualClock()
    for module in ("capture", "listener", "transfer"):
        monkeypatch.setattr(f"fadeloop.radio.{module}.time", clock)
    return clock


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ask(capsys):
    """The JSON of a command that succeeds. Of a repeated option, the last counts."""

    def ask(*arguments):
        status = main([*map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        assert status == 0, err
        check_keys(arguments, record := json.loads(out))
        return record

    return ask


@pytest.fixture
def point_of():
    """A point with these errors in its blocks, and any other figures that are given."""

    def point_of(errors, **figures):
        known = {"errors": int(sum(errors)), "block_errors": list(map(int, errors))}
        known |= {"blocks": len(errors), "bits": 10_000 * len(errors)}
        known |= {"lost_frames": 0, "false_frames": 0} | figures
        return Point(**{each.name: known.get(each.name) for each in fields(Point)})

    return point_of


@pytest.fixture
def outcome(capsys):
    """A command's JSON, if it has any, and its last line on standard error."""

    def outcome(*arguments, status=0):
        code = main([*arguments, "--json"])
        out, err = capsys.readouterr()
        assert code == status, err
        check_keys(arguments, record := json.loads(out or "null"))
        return record, "".join(err.splitlines()[-1:])

    return outcome


@pytest.fixture(scope="session")
def libiio():
    """The `iio` module. Where its C library is missing the test is skipped."""
    try:
        import iio
    except (OSError, AttributeError, TypeError) as error:
        reason = f"libiio 0.x is not installed (on Debian: apt install libiio0): {error}"
        pytest.skip(reason)
    return iio


@pytest.fixture
def small_board():
    """The arguments for one small core, so that one build serves every quick test."""
    small = ["--set", "waveform.subcarriers=32", "--set", "waveform.symbols=16"]
    return ["fbmc-eva", *small, "--estimator", "ls"]


@pytest.fixture
def emulator(firmware):
    """`emulator(*arguments)` starts `fadeloop pluto emulate` on a free port, for this test."""
    started = []

    def start(*arguments):
        log = tempfile.TemporaryFile("w+")  # noqa: SIM115 - closed with its process
        command = [*_COMMAND, "pluto", "emulate", "--port=0", f"--firmware={firmware}", *arguments]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True)
        started.append((process, log))
        if not (uri := process.stdout.readline().strip()):
            process.wait()
            log.seek(0)
            pytest.fail(f"the emulator did not start: {log.read()}")
        return Emulated(uri, process)

    yield start
    complaints = []
    for process, log in started:
        with process, log:
            process.kill()
            log.seek(0)
            complaints.append(log.read())
    assert "Traceback" not in "".join(complaints), "".join(complaints)


@pytest.fixture
def serve(firmware):
    """`serve(board)` gives its server. That runs in a thread, and so starts at once."""
    crashes = []
    with ExitStack() as stack:

        def start(board):
            server = stack.enter_context(Server(0))
            server.handle_error = lambda *_: crashes.append(traceback.format_exc())
            server.listen(board, FIRMWARES[firmware])
            threading.Thread(target=server.serve, daemon=True).start()
            stack.callback(server.shutdown)
            return server

        yield start
    assert not crashes, crashes[0]


@pytest.fixture
def stock_server(serve):
    """`stock_server(*faults)` is a radio with no core."""
    return lambda *faults: serve(EmulatedRadio(Fabric(), Faults(faults)))


@pytest.fixture
def radio_with(libiio, serve, clock):
    """`radio_with(fabric, "drop:3")`. A test can see its state, and upset it."""

    def start(fabric, *faults, cable=None, **timing):
        parts = fabric, Faults(faults), cable
        board = RealTimeRadio(*parts, clock=clock, **timing) if clock else EmulatedRadio(*parts)
        server = serve(board)
        return SimpleNamespace(uri=server.uri, board=board, chip=board.chip, server=server)

    return start


@pytest.fixture
def radio(radio_with):
    """`radio("drop:3")` has the small core for `ls`."""

    def start(*faults, stock=False, **options):
        fabric = Fabric() if stock else Fpga(GridModem(small_link(), "ls"), lambda text: None)
        return radio_with(fabric, *faults, **options)

    return start


@pytest.fixture
def pyadi(libiio):
    """`pyadi(uri)` is an `adi.Pluto`, whose buffers are destroyed before its context."""
    import adi

    radios = []

    def connect(uri):
        radios.append(adi.Pluto(uri))
        return radios[-1]

    yield connect
    for radio in radios:
        radio.rx_destroy_buffer()
        radio.tx_destroy_buffer()
