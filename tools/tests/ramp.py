"""A ramp through the emulator's loopback, as a plain pyadi-iio script meets it."""

import numpy as np
import pytest

FPGA = 0x8000_0000
RAMP = np.arange(1, 1001) * (1 - 2j)
"""In the converter's codes. No two samples are alike, and none is zero."""


def loop_ramp(radio):
    radio.loopback, radio.tx_cyclic_buffer = 1, True
    radio.tx(16 * RAMP)
    return radio


def places(samples):
    """Of each sample within the ramp."""
    index = samples.real.astype(int) - 1
    assert np.array_equal(samples, RAMP[index])
    return index


def steps(samples):
    return set(np.diff(places(samples)) % len(RAMP))


def refusal(action, *arguments):
    """The error's number. pytest.raises would keep its traceback, and so a failed buffer, alive."""
    try:
        action(*arguments)
    except OSError as error:
        return abs(error.errno)
    return pytest.fail("it was not refused")
