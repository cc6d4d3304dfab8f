"""Fixtures for the tests that need a radio."""

import os
import subprocess
import sys
import tempfile
from typing import NamedTuple

import pytest

_COMMAND = [sys.executable, "-c", "import sys, fadeloop.cli; sys.exit(fadeloop.cli.main())"]


class Emulated(NamedTuple):
    uri: str
    process: subprocess.Popen


@pytest.fixture(scope="session")
def libiio():
    """The `iio` module. Where its C library is missing the test is skipped, or fails in CI."""
    try:
        import iio
    except (OSError, AttributeError, TypeError) as error:
        reason = f"libiio 0.x is not installed (on Debian: apt install libiio0): {error}"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return iio


@pytest.fixture
def small_board():
    """The arguments for one small core, so that one build serves every quick test."""
    small = ["--set", "waveform.subcarriers=32", "--set", "waveform.symbols=16"]
    return ["fbmc-eva", *small, "--estimator", "ls"]


@pytest.fixture
def emulator():
    """`emulator(*arguments)` starts `fadeloop pluto emulate` on a free port, until the test ends."""
    started = []

    def start(*arguments):
        log = tempfile.TemporaryFile("w+")  # noqa: SIM115 - closed with its process
        command = [*_COMMAND, "pluto", "emulate", "--port", "0", *arguments]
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
