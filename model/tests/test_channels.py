"""The channels' statistics, against their closed forms."""

import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats

from fadeloop.channels import blockfading
from fadeloop.channels.config import Channel, Noise
from fadeloop.channels.fading import jakes
from fadeloop.channels.multipath import SINC_REACH, Multipath
from fadeloop.channels.offsets import Offsets
from fadeloop.channels.profiles import PROFILES

INSIDE = np.s_[4 * SINC_REACH : -4 * SINC_REACH]


def tone(frequency, times):
    return np.exp(2j * np.pi * frequency * times)


def correlation(processes, lag):
    return np.mean(processes[:, lag:] * processes[:, : processes.shape[1] - lag].conj())


@pytest.mark.parametrize(("doppler", "steps"), [(0, 50), (0.004, 1500), (0.097, 256)])
def test_jakes_has_the_bessel_autocorrelation(rng, doppler, steps):
    fading, lags = (
        jakes(rng, 1000 if doppler else 10000, steps, doppler),
        range(0, steps // 2, 1 + steps // 40),
    )
    expected = scipy.special.j0(2 * np.pi * doppler * np.array(lags))
    np.testing.assert_allclose([correlation(fading, lag) for lag in lags], expected, atol=0.035)


def test_jakes_is_circular_rayleigh_and_its_processes_independent(rng):
    fading = jakes(rng, 20000, 40, 0.05)
    for values in fading.T[[0, -1]]:
        assert scipy.stats.kstest(np.abs(values) ** 2, "expon").pvalue > 1e-3
        assert abs(np.mean(values**2)) < 0.03
        assert abs(np.mean(values[1:] * values[:-1].conj())) < 0.03


@pytest.mark.parametrize("level", [0.3, 1.0])
def test_jakes_crosses_a_level_at_rices_rate(rng, level):
    below = np.abs(jakes(rng, 200, 4000, 0.01)) < level
    expected = np.sqrt(2 * np.pi) * 0.01 * level * np.exp(-(level**2))
    assert np.mean(below[:, :-1] & ~below[:, 1:]) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("delay", [0, 0.25, 0.5, 3, 9.64])
@pytest.mark.parametrize("frequency", [-0.39, 0.02, 0.3])
def test_a_path_delays_a_tone_by_a_fraction_of_a_sample(delay, frequency):
    times = np.arange(300)
    path = Multipath(np.array([delay], float), np.full((2, 1), 0.6j), segment=300)
    expected = 0.6j * tone(frequency, times - delay)
    np.testing.assert_allclose(path.apply(tone(frequency, times))[INSIDE], expected[INSIDE], 1e-3)


def test_the_response_is_what_a_moving_channel_does_to_a_tone(rng):
    times, delays = np.arange(2000.0), np.array([0, 1.3, 7.7])
    channel = Multipath.rayleigh(rng, delays=delays, powers=np.ones(3), doppler=5e-4, samples=2000)
    gain = (channel.apply(tone(0.21, times)) / tone(0.21, times))[INSIDE]
    np.testing.assert_allclose(gain, channel.response(times, np.array([0.21]))[INSIDE, 0], 1e-9)
    np.testing.assert_allclose(gain, channel.gains_at(times)[INSIDE] @ tone(-0.21, delays), 0, 5e-3)


def test_a_scenarios_channel_has_its_doppler_and_its_profile(rng):
    rate_hz, channel = 1e6, Channel(profile="etu", doppler_hz=300)
    times, bands = np.array([0.0, 500, 1200]), np.array([0, 0.1, 0.3])
    runs = np.array(
        [channel.realise(rng, rate_hz, 1300).response(times, bands) for _ in range(1500)]
    )
    in_time = scipy.special.j0(2 * np.pi * 300 * times / rate_hz)
    in_frequency = tone(-bands[:, None], channel.paths.delays(rate_hz)) @ channel.paths.powers
    measured = np.mean(runs * runs[:, :1, :1].conj(), axis=0)
    np.testing.assert_allclose(measured, np.outer(in_time, in_frequency), atol=0.07)


@pytest.mark.parametrize("k_db", [0, 10])
def test_rician_fading_has_its_k_factor_and_unit_power(rng, k_db):
    channel, k = Channel(profile="flat", rician_k_db=k_db), 10 ** (k_db / 10)
    sizes = [abs(channel.realise(rng, 1e6, 200).gains[1, 0]) for _ in range(2000)]
    rice = scipy.stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert scipy.stats.kstest(sizes, rice.cdf).pvalue > 1e-3


def test_awgn_leaves_the_samples_alone(rng):
    samples = tone(0.1, np.arange(100))
    received = Channel(profile="awgn").realise(rng, 1e6, 100).apply(samples)
    np.testing.assert_allclose(received, samples, atol=1e-12)


def test_impulsive_noise_is_a_mixture_of_two_gaussians_at_the_stated_power(rng):
    powers = np.abs(Noise(impulse_probability=0.05, impulse_db=20).draw(rng, 200_000, 0.3)) ** 2
    background = 0.3 / (0.95 + 0.05 * 100)

    def mixture(x):
        return 1 - 0.95 * np.exp(-x / background) - 0.05 * np.exp(-x / (100 * background))

    assert scipy.stats.kstest(powers, mixture).pvalue > 1e-3
    assert powers.mean() == pytest.approx(0.3, rel=0.04)


@pytest.mark.parametrize("neighbours", [-0.6, 0, 0.9])
def test_coloured_noise_has_an_exponential_autocorrelation(rng, neighbours):
    noise = Noise(correlation=neighbours).draw(rng, 1 << 18, 2.0)[None]
    measured = [correlation(noise, lag) for lag in range(5)]
    np.testing.assert_allclose(measured, 2 * neighbours ** np.arange(5), atol=0.04)


@pytest.mark.parametrize(("carrier_hz", "ppm"), [(1500, 0), (0, 40), (-900, -1000), (0, 1000)])
def test_offsets_shift_and_stretch_a_tone(carrier_hz, ppm):
    offsets = Channel(carrier_offset_hz=carrier_hz, clock_offset_ppm=ppm).offsets(1e6)
    times = np.arange(20000.0)
    expected = tone(0.3 * (1 + ppm * 1e-6) + carrier_hz / 1e6, times)
    np.testing.assert_allclose(offsets.apply(tone(0.3, times))[INSIDE], expected[INSIDE], 1e-3)
    told = offsets.rotation(times) * offsets.drift(times, np.array([0.3]))[:, 0]
    np.testing.assert_allclose(told * tone(0.3, times), expected, 1e-9)


def test_no_offsets_change_nothing():
    samples = tone(0.1, np.arange(50))
    np.testing.assert_array_equal(Offsets().apply(samples), samples)


@pytest.mark.parametrize(
    ("name", "spread_ns"),
    [
        ("flat", 0),
        ("epa", 43),
        ("eva", 357),
        ("etu", 991),
        ("vehicular-a", 370),
        ("pedestrian-b", 633),
        ("tu6", 1062),
    ],
)
def test_each_profile_has_its_rms_delay_spread(name, spread_ns):
    delays, powers = PROFILES[name].delays(1e9), PROFILES[name].powers
    assert powers.sum() == pytest.approx(1)
    assert np.sqrt(powers @ (delays - powers @ delays) ** 2) == pytest.approx(spread_ns, abs=1)
    assert Channel(profile=name).paths == PROFILES[name]


def test_your_own_profile_takes_the_place_of_the_named_one():
    channel = Channel(profile="awgn", delays_ns=[0, 500], powers_db=[13, 3])
    assert channel.fades
    np.testing.assert_allclose(channel.paths.powers, [10 / 11, 1 / 11])
    np.testing.assert_allclose(channel.paths.delays(3e6), [0, 1.5])


def test_block_fading_filters_each_symbol_with_its_own_taps(rng):
    samples, taps = rng.normal(size=60) + 0j, rng.normal(size=(3, 4, 2)) @ [1, 1j]
    expected = [scipy.signal.lfilter(taps[n], 1, samples)[20 * n :][:20] for n in range(3)]
    np.testing.assert_allclose(blockfading.convolve(samples, taps), expected)
