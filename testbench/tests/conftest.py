"""Fixtures for the tests that check many small designs."""

from dataclasses import replace

import pytest

from fadeloop.testbench.verification import Verification


@pytest.fixture
def traces():
    """A test that asks for this gets a failure's waveform and hints, despite `quick_benches`."""


@pytest.fixture
def quick_benches(request, need, tmp_path, monkeypatch):
    """In an empty folder, with no second simulation for a waveform, and with fewer clocks."""
    need("iverilog")
    need("ghdl")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fadeloop.testbench.plans.FEWEST_CLOCKS", 600)
    if "traces" not in request.fixturenames:
        run = Verification.run
        monkeypatch.setattr(
            Verification, "run", lambda self, *rest: run(replace(self, traces=False), *rest)
        )
