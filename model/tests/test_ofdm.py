"""CP-OFDM, against its defining sum."""

import numpy as np
import pytest

from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.waveforms import Qam
from fadeloop.waveforms.layout import Layout
from fadeloop.waveforms.ofdm import Ofdm, OfdmFrame


@pytest.mark.parametrize(("size", "prefix"), [(16, 0), (52, 7), (64, 64)])
def test_the_modem_equals_the_direct_sum_and_inverts_it(rng, size, prefix):
    modem, cells = Ofdm(subcarriers=size, prefix=prefix), complex_gaussian(rng, (2, 5, size), 1)
    tones = np.exp(2j * np.pi * np.outer(range(size), range(-prefix, size)) / size) / size**0.5
    samples = modem.synthesize(cells)
    np.testing.assert_allclose(samples, (cells @ tones).reshape(2, -1), atol=1e-12)
    np.testing.assert_allclose(modem.analyze(np.pad(samples, [(0, 0), (0, 3)])), cells, atol=1e-12)


@pytest.mark.parametrize(
    ("lags", "is_one_tap"), [((-2, 0, 6), True), ((-3, 0, 6), False), ((-2, 0, 7), False)]
)
def test_only_a_channel_within_the_prefix_is_one_tap_a_subcarrier(rng, lags, is_one_tap):
    modem, cells = Ofdm(subcarriers=32, prefix=8), complex_gaussian(rng, (6, 32), 1)
    gains, sent = np.array([0.3j, 1, -0.5]), modem.synthesize(cells)
    received = gains @ [np.roll(sent, lag) for lag in lags]
    response = gains @ np.exp(-2j * np.pi * np.outer(lags, range(32)) / 32)
    assert np.allclose(modem.analyze(received, early=2), response * cells) == is_one_tap


@pytest.mark.parametrize("order", [4, 16, 64])
def test_a_frame_carries_its_bits_and_pilots_at_its_stated_energy(rng, order):
    layout = Layout(used=50, pilot_spacing=4, period=2, periods=100, reserved_rows=1)
    frame = OfdmFrame(modem=Ofdm(subcarriers=64, prefix=16), layout=layout, qam=Qam(order))
    bits = rng.integers(0, 2, frame.bits, np.uint8)
    samples = frame.modulate(bits)
    cells = frame.demodulate(samples)
    assert len(samples) == frame.samples
    assert np.sum(np.abs(samples) ** 2) == pytest.approx(frame.energy, rel=0.02)
    axes = frame.data_axes(cells[layout.is_data])
    np.testing.assert_array_equal(frame.qam.demap_axis(axes), bits)
    np.testing.assert_allclose(cells[::2, layout.is_pilot], layout.pilots, atol=1e-12)


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda modem: Ofdm(subcarriers=0, prefix=0), "subcarriers is 0"),
        (lambda modem: Ofdm(subcarriers=16, prefix=17), "prefix is 17"),
        (lambda modem: modem.synthesize(np.ones((3, 15))), "shape"),
        (lambda modem: modem.analyze(np.ones(19)), "samples is 19"),
        (lambda modem: modem.analyze(np.ones(40), early=5), "early is 5"),
    ],
)
def test_a_bad_argument_is_named(mistake, named):
    with pytest.raises(InputError, match=named):
        mistake(Ofdm(subcarriers=16, prefix=4))
