"""The carrier offset from a preamble, at any size of offset."""

import numpy as np
import pytest

from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators.acquisition import carrier_offset
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of

SHORT = {"waveform.symbols": 8}


@pytest.mark.parametrize(
    "settings",
    [
        {"channel.profile": "etu", "channel.doppler_hz": 900, "channel.clock_offset_ppm": 100},
        {"waveform.subcarriers": 32, "waveform.kind": "ofdm", "channel.doppler_hz": 50},
    ],
)
def test_any_offset_is_found_through_fading_and_dc(rng, settings):
    link = link_of(load_scenario("fbmc-eva", SHORT | settings))
    preamble = link.scenario.preamble
    for offset in rng.uniform(-0.5, 0.5, 10):
        samples = np.vstack([link.transmit(5, rng).observation.samples for _ in range(3)]) @ [1, 1j]
        samples = samples * np.exp(2j * np.pi * offset * np.arange(len(samples))) + 500
        found = carrier_offset(samples * 10 ** rng.uniform(-6, 3), preamble)
        assert found == pytest.approx(offset, abs=0.1 / preamble.length)


def test_a_preamble_is_found_wherever_the_pieces_end(rng):
    preamble = load_scenario("fbmc-eva", {"receiver.preamble_repeat": 32}).preamble
    sent = preamble.samples * np.exp(0.2j * np.pi * np.arange(256))
    for start in 0, *range(7300, 8300, 64), 12_000 - 256:
        samples = complex_gaussian(rng, (12_000,), 0.01)
        samples[start : start + 256] += sent
        assert carrier_offset(np.split(samples, 12), preamble) == pytest.approx(0.1, abs=1e-3)


def test_nothing_else_passes_for_a_preamble(rng):
    link = link_of(load_scenario("ofdm-eva", SHORT))
    noise, preamble = complex_gaussian(rng, (200_000,), 1), link.scenario.preamble
    other = np.outer([1, 1, 1, 1, -1, 1, 1, -1], noise[: preamble.length]).reshape(-1)
    data = link.frame.modulate(rng.integers(0, 2, link.frame.bits, np.uint8))
    narrow, tone = np.convolve(noise, np.ones(50)), np.exp(0.3j * np.arange(9999))
    for samples in noise, other, data, narrow, tone, np.ones(9999), noise[:9], noise[:0]:
        assert carrier_offset(samples, preamble) is None
