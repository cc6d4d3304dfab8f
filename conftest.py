"""Fixtures for the tests of every folder."""

import os
import shutil

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 - it has a BLAS of its own, which must be loaded to be limited
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
threadpool_limits(1)  # the cores belong to pytest's workers


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture(scope="session")
def need():
    """`need("iverilog")` skips the test where that program is missing, and fails it in CI."""

    def need(program):
        if shutil.which(program) is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")

    return need
