"""The golden transmitter against the float one."""

from collections import Counter

import numpy as np
import pytest

from fadeloop.systems.grid.config import GridScenario
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.registry import link_of

CASES = {
    "default": ({}, {}),
    "overlap-3": ({"overlap": 3, "modulation": "16qam"}, {}),
    "overlap-2": ({"overlap": 2}, {}),
    "ofdm": ({"kind": "ofdm", "modulation": "64qam"}, {}),
    "largest": ({"subcarriers": 2048, "modulation": "64qam"}, {}),
    "wrapping": (
        {"subcarriers": 16, "used_subcarriers": 14, "overlap": 2},
        {"every_subcarriers": 3},
    ),
    "dense": ({"subcarriers": 32}, {"every_subcarriers": 2}),
    "sparse": ({"subcarriers": 128}, {"every_subcarriers": 7, "every_symbols": 3}),
    "no-cancelling": ({"subcarriers": 64}, {"cancel_interference": False}),
    "longest-prefix": (
        {"kind": "ofdm", "subcarriers": 32, "prefix_samples": 32},
        {"every_symbols": 1},
    ),
}


class Transmitter:
    def __init__(self, waveform, pilots):
        scenario = GridScenario(waveform={"symbols": 24} | waveform, pilots=pilots)
        link = link_of(scenario)
        self.frame, self.preamble, self.dac, self.gain = (
            link.frame,
            scenario.preamble,
            link.adc,
            link.receiver_gain,
        )
        self.chain, self.saturations = GridModem(link, "ls").transmitter, Counter()

    def __call__(self, bits):
        """The samples, on the float model's scale."""
        width = self.frame.qam.bits_per_axis
        labels = bits.reshape(-1, width) @ (1 << np.arange(width)[::-1, None])
        return self.dac.complex(self.chain({"labels": labels}, self.saturations)["dac"]) / self.gain

    def cells(self, bits):
        return self.frame.demodulate(self(bits)[len(self.preamble.samples) :])


def power_db(values):
    return 10 * np.log10(np.mean(abs(values) ** 2))


@pytest.mark.parametrize("case", CASES)
def test_the_samples_are_the_float_ones_and_decode(case, rng):
    transmitter = Transmitter(*CASES[case])
    frame = transmitter.frame
    bits = rng.integers(0, 2, frame.bits, np.uint8)
    reference = np.concatenate([transmitter.preamble.samples, frame.modulate(bits)])
    assert power_db(transmitter(bits) - reference) - power_db(reference) < -52
    axes = frame.data_axes(transmitter.cells(bits)[frame.layout.is_data])
    assert np.array_equal(frame.qam.demap_axis(axes), bits)
    assert not transmitter.saturations


@pytest.mark.parametrize("case", ["default", "overlap-3", "largest", "sparse"])
def test_the_pilots_arrive_free_of_interference(case, rng):
    transmitter = Transmitter(*CASES[case])
    layout = transmitter.frame.layout
    cells = transmitter.cells(rng.integers(0, 2, transmitter.frame.bits, np.uint8))
    assert power_db(cells[:: layout.period, layout.is_pilot].imag) < -52


@pytest.mark.parametrize("case", ["default", "ofdm"])
def test_constant_bits_clip_at_the_converter_and_are_counted(case):
    transmitter = Transmitter(*CASES[case])
    bits = np.zeros(transmitter.frame.bits, np.uint8)
    wanted = (transmitter.frame.modulate(bits) * transmitter.gain).view(float)
    sent = (transmitter(bits)[len(transmitter.preamble.samples) :] * transmitter.gain).view(float)
    assert abs(sent - np.clip(wanted, -1, 1)).max() < 0.01
    assert transmitter.saturations["dac"] == pytest.approx(np.sum(abs(wanted) > 1), abs=2)
    assert transmitter.saturations["dac"] > 0
