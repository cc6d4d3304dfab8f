"""Fixtures for the tests of the Vivado project, the image and the driver."""

import json

import pytest

from fadeloop.cli import main
from fadeloop.cli.hardware import load_modem
from fadeloop.testbench import designs


@pytest.fixture(scope="session")
def modem():
    return load_modem("fbmc-eva", ["waveform.subcarriers=32", "waveform.symbols=16"], "ls")


@pytest.fixture(scope="session")
def design(modem):
    return designs.board(modem)


@pytest.fixture
def pluto(tmp_path, monkeypatch, capsys):
    """Runs `fadeloop pluto` in an empty folder. Gives its output, parsed if JSON, and stderr."""
    monkeypatch.chdir(tmp_path)

    def pluto(*arguments, status=0):
        found = main(["pluto", *map(str, arguments)])
        out, err = capsys.readouterr()
        assert found == status, err
        return json.loads(out) if out and "--json" in arguments else out, err

    return pluto
