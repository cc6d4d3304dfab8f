"""Following the sample clock's drift."""

import numpy as np
import pytest

from fadeloop.estimators.timing import TimingLoop
from fadeloop.scenario import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of

SMALL = {"subcarriers": 64, "symbols": 2048, "modulation": "16qam"}


def drifting(kind, ppm, **channel):
    channel |= {"clock_offset_ppm": ppm}
    return link_of(
        load_scenario("fbmc-awgn", {"waveform": SMALL | {"kind": kind}, "channel": channel})
    )


@pytest.mark.parametrize("kind", ["fbmc", "ofdm"])
@pytest.mark.parametrize("ppm", [100, -100])
def test_the_timing_follows_a_fifth_of_a_symbol_and_no_bit_is_lost(kind, ppm):
    link = drifting(kind, ppm)
    trial, modem = link.transmit(40, trial_rng(1, 40, 0)), modem_of(link, "subspace-kalman")
    timings, loop = modem.trace(trial)[0]["timing"][:, 0], TimingLoop(link.frame)
    true = -ppm * 1e-6 * loop.rows * link.frame.hop * np.arange(1, len(timings) + 1)
    assert abs(true[-1]) > 13
    assert abs(timings - true)[-16:].max() < 4
    # Not while the preamble's timing is kept, nor in OFDM's last symbol.
    late = slice(len(trial.bits) // 8, -4 * link.frame.layout.used)
    for each in (
        modem(trial),
        link.receive(trial, "subspace-kalman"),
        link.receive(trial, "perfect"),
    ):
        assert np.array_equal(each.bits[late], trial.bits[late])


@pytest.mark.parametrize(("ppm", "warns"), [(100, False), (150, True), (-150, True)])
def test_a_clock_beyond_100_ppm_is_warned_of(ppm, warns):
    link = link_of(load_scenario("ofdm-eva", {"channel.clock_offset_ppm": ppm}))
    assert any("100 ppm" in each for each in link.warnings("subspace-kalman")) == warns


@pytest.mark.parametrize("kind", ["fbmc", "ofdm"])
def test_noise_alone_moves_nothing(kind, rng):
    loop = TimingLoop(
        load_scenario("fbmc-eva", {"waveform": {"kind": kind, "symbols": 1024}}).frame
    )
    noise = rng.normal(size=2 * loop.frame.samples).view(complex)
    assert np.allclose(loop.demodulate(noise), loop.frame.demodulate(noise))


def test_an_ofdm_window_within_the_prefix_gives_the_same_grid(rng):
    waveform = {"kind": "ofdm", "subcarriers": 32, "prefix_samples": 16}
    frame = load_scenario("fbmc-eva", {"waveform": waveform}).frame
    sent = frame.modulate(rng.integers(0, 2, frame.bits, np.uint8))
    for last_timing in -12, 4:
        moved = TimingLoop(frame).demodulate_given(sent, -last_timing / frame.samples)
        assert np.allclose(moved, frame.demodulate(sent))
