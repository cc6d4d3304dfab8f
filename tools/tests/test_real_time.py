"""The emulator in real time, and each radio command on it with the older firmware."""

import errno
import time
from itertools import pairwise

import numpy as np
import pytest

from fadeloop.emulator.real_time import Clock

from .clock import VirtualClock
from .radios import RUN, SETS, assert_given_back, state
from .ramp import FPGA, RAMP, loop_ramp, places, refusal, steps

RATE_HZ, BLOCK = 3_840_001, 10_240


@pytest.fixture
def real_time():
    return True


@pytest.fixture
def looping(radio, pyadi):
    def start(rate_hz=RATE_HZ, **timing):
        sdr = pyadi(radio(stock=True, **timing).uri)
        sdr.sample_rate, sdr.rx_buffer_size = rate_hz, BLOCK
        return loop_ramp(sdr)

    return start


def test_the_samples_of_a_pause_are_lost_beyond_the_queue(looping, clock):
    sdr = looping()
    first = sdr.rx()
    began = clock.now()
    clock.sleep(0.5 * BLOCK / RATE_HZ)
    assert sdr._rxadc.reg_read(FPGA | 0x88) == 0
    clock.sleep(10)
    assert sdr._rxadc.reg_read(FPGA | 0x88) == 4
    kept = np.concatenate([first, sdr.rx(), sdr.rx(), sdr.rx()])
    assert steps(kept) == {1}
    assert steps(np.concatenate([kept, sdr.rx()])) != {1}
    assert 10 < clock.now() - began < 10.1


def test_the_transmitter_plays_on_while_nobody_listens(looping, clock):
    sdr, starts = looping(), []
    for pause_s in (0.1, 0.1234, 7.0):
        clock.sleep(pause_s)
        starts.append((clock.now(), places(sdr.rx())[0]))
        sdr.rx_destroy_buffer()
    for (earlier, first), (later, second) in pairwise(starts):
        error = (second - first - (later - earlier) * RATE_HZ + 1) % len(RAMP)
        assert error <= 2


@pytest.mark.parametrize(("rate_hz", "link_rate"), [(3e6, 7e6), (10e6, 4e6), (10e6, 7e6)])
def test_a_stream_is_whole_only_below_the_links_rate(looping, clock, rate_hz, link_rate):
    sdr = looping(int(rate_hz), link_rate=link_rate)
    sdr.rx_buffer_size = 50_000 + 2
    first, began = sdr.rx(), clock.now()
    rest = np.concatenate([sdr.rx() for _ in range(20)])
    assert len(rest) / (clock.now() - began) == pytest.approx(min(rate_hz, link_rate), rel=0.08)
    assert (steps(np.concatenate([first, rest])) == {1}) == (rate_hz < link_rate)


def test_retuning_takes_time_and_a_block_that_is_too_long_times_out(looping, clock):
    sdr, began = looping(521_000), clock.now()
    sdr.rx_lo = 915_000_000
    assert 0.01 <= clock.now() - began < 0.02
    sdr.rx_buffer_size = 3 * 521_000
    assert refusal(sdr.rx) == errno.ETIMEDOUT


def test_the_wall_clock_leaves_out_the_time_that_the_emulator_overran(monkeypatch):
    wall = VirtualClock()
    monkeypatch.setattr("fadeloop.emulator.real_time.time", wall)
    clock = Clock()
    for work_s, expected in ((0.4, 0.4), (3.0, 0.5)):
        began = clock.now()
        wall.sleep(work_s)
        clock.excuse(began, simulated_s=1.0)
        assert clock.now() - began == pytest.approx(expected)


def test_by_the_wall_clock_samples_never_come_early(emulator, pyadi):
    sdr = pyadi(emulator("--stock", "--real-time", "--link-rate=4e6").uri)
    sdr.sample_rate, sdr.rx_buffer_size = 521_000, 100_000
    loop_ramp(sdr)
    began = time.monotonic()
    assert steps(sdr.rx()) == {1}
    assert time.monotonic() - began > 100_000 / 521_000


@pytest.mark.parametrize("firmware", ["v0.33"])
@pytest.mark.parametrize(
    ("command", "stock"),
    [
        (["pluto", "selftest", "--rf-cable"], True),
        (["pluto", "capture", "--samples=1e5"], True),
        (["pluto", "send", "sent", *SETS, "--set=waveform.symbols=64", "--estimator=ls"], True),
        ([*RUN, "--raw"], True),
        (RUN, False),
        (["pluto", "prbs", *SETS, "--bits=3000"], False),
    ],
    ids=["selftest", "capture", "send", "run --raw", "run", "prbs"],
)
def test_each_command_succeeds_and_gives_the_radio_back(command, stock, radio, outcome, tmp_path):
    (tmp_path / "sent").write_bytes(bytes(range(250)))
    before = state(pluto := radio(stock=stock))
    outcome(*command, "--uri", pluto.uri)
    assert_given_back(pluto, before, transmitter_off="capture" not in command)
