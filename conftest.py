"""Fixtures for the tests of every folder."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 - it has a BLAS of its own, which must be loaded to be limited
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
threadpool_limits(1)  # the cores belong to pytest's workers
# Counts differ a little between versions, so a Yosys on the PATH must not change a verdict.
os.environ.setdefault("FADELOOP_YOSYS", "packaged")


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses
def pytest_collection_modifyitems(items):
    """`sample(name=[...])` leaves a test's other cases to `make test-campaigns`."""
    for item in items:
        for mark in item.iter_markers("sample"):
            ((name, kept),) = mark.kwargs.items()
            cases = [
                each.args[1] for each in item.iter_markers("parametrize") if each.args[0] == name
            ]
            assert set(kept) <= set(*cases), f"{item.nodeid} samples a case that it lacks"
            if item.callspec.params[name] not in kept:
                item.add_marker("campaign")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """CI installs everything, so there a skip fails. Use `skipif` for what no install can mend."""
    report = yield
    if report.skipped and os.environ.get("CI") and not item.get_closest_marker("skipif"):
        report.outcome, report.longrepr = "failed", report.longrepr[2]
    return report


@pytest.fixture(scope="session")
def need():
    """`need("iverilog")` skips the test where that program is missing."""

    def need(program):
        if shutil.which(program) is None:
            pytest.skip(f"{program} is not installed")

    return need


@pytest.fixture(scope="session")
def captures():
    """The real 802.11a captures: for each one's path, the frames in it."""
    folder = Path(__file__).parents[1] / "shared" / "captures"
    if not folder.is_dir():
        pytest.skip("the 802.11a captures are not in ../shared/captures")
    listed = json.loads((folder / "frames.json").read_text())
    assert listed
    return {folder / name: frames for name, frames in listed.items()}
