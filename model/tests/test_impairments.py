"""The amplifier, the interferer and a user's own functions, in every system that has samples."""

import numpy as np
import pytest
import scipy.signal
import scipy.special

from fadeloop.channels import Channel
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of


def grid_samples(**settings):
    settings = {f"channel.{key}": value for key, value in settings.items()}
    link = link_of(load_scenario("fbmc-awgn", {"waveform.symbols": 32} | settings))
    trial = link.transmit(40, np.random.default_rng(1))
    inside = slice(trial.alignment.start + 1024, trial.alignment.start + link.frame.samples - 1024)
    return link.adc.complex(trial.observation.samples[inside])


@pytest.mark.parametrize("width_hz", [0, 400e3])
def test_an_interferer_has_its_power_over_the_signals_and_its_band(width_hz):
    clean = grid_samples()
    settings = {"interferer_db": -3, "interferer_hz": -7e5, "interferer_bandwidth_hz": width_hz}
    added = grid_samples(**settings) - clean  # the noise and the bits stay the same
    assert 10 * np.log10(np.var(added) / np.var(clean)) == pytest.approx(-3, abs=0.4)
    hz, density = scipy.signal.welch(added, 3.84e6, nperseg=512, return_onesided=False)
    weights = density / density.sum()
    assert weights[abs(hz + 7e5) < width_hz / 2 + 20e3].sum() > 0.999
    assert np.sqrt(weights @ (hz + 7e5) ** 2) == pytest.approx(width_hz / 12**0.5, abs=8e3)


def test_an_interferer_beyond_the_band_is_refused():
    for key, settings in (
        ("interferer_hz", {"interferer_hz": 2e6}),
        ("interferer_bandwidth_hz", {"interferer_hz": 1.8e6, "interferer_bandwidth_hz": 3e5}),
    ):
        with pytest.raises(InputError, match=f"channel.{key} is .* half of the sample rate"):
            grid_samples(interferer_db=0, **settings)


def test_the_amplifier_follows_rapps_curve(rng):
    levels = np.array([1e-4, 0.5, 2, 4, 1e3])  # it saturates at 2
    channel = Channel(amplifier_backoff_db=10 * np.log10(2), amplifier_smoothness=3)
    gains = channel.distort(rng, 1j * levels, power=2) / (1j * levels)
    np.testing.assert_allclose(gains / gains[0], (1 + (levels / 2) ** 6) ** (-1 / 6))


@pytest.mark.parametrize("backoff_db", [0, 4])
def test_a_hard_amplifier_keeps_the_signal_and_adds_a_limiters_distortion(rng, backoff_db):
    sent = complex_gaussian(rng, (200_000,), 0.3)
    channel = Channel(amplifier_backoff_db=backoff_db, amplifier_smoothness=100)
    amplified = channel.distort(rng, sent, power=0.3)
    clip = 10 ** (backoff_db / 20)
    power = 1 - np.exp(-(clip**2))
    gain = power + np.sqrt(np.pi) / 2 * clip * scipy.special.erfc(clip)
    assert np.vdot(sent, amplified) / np.vdot(sent, sent) == pytest.approx(1, abs=0.003)
    assert np.var(amplified - sent) / 0.3 == pytest.approx(power / gain**2 - 1, rel=0.04)
