"""The amplifier, the interferer and a user's own functions, in every system that has samples."""

import numpy as np
import pytest
import scipy.signal
import scipy.special

from fadeloop.channels import Channel
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of, modem_of, quantisation_of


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


SYSTEMS = {
    "ofdm-eva": {"waveform.subcarriers": 64, "waveform.symbols": 32, "adc.bits": 16},
    "fbmc-comb": {"waveform.subcarriers": 64, "waveform.symbols": 32, "waveform.model": "real"},
    "ofdm-prefix": {"waveform.symbols": 40},
    "ofdm-fast": {"waveform.subcarriers": 64, "waveform.symbols": 40},
    "ofdma-uplink": {"waveform.subcarriers": 128, "waveform.symbols": 24},
}
PAPERS, WITH_ANY_RESPONSE = list(SYSTEMS)[1:], list(SYSTEMS)[:3]


def trial_of(name, settings, snr_db=60):
    link = link_of(load_scenario(name, SYSTEMS[name] | settings))
    return link, link.transmit(snr_db, np.random.default_rng(2))


def heard(name, settings):
    """The samples that a paper's receiver gets, and their mean power without fading."""
    link, trial = trial_of(name, settings)
    seen = trial.observation
    if name == "fbmc-comb":
        return seen.samples, link.frame.fbmc.power
    return np.ravel(seen if name == "ofdma-uplink" else seen[0]), 1


@pytest.mark.parametrize("name", PAPERS)
def test_each_impairment_has_its_size_in_the_papers_systems(name):
    clean, power = heard(name, {})
    signal = np.mean(abs(clean) ** 2)
    for settings, expected in (
        ({"channel.interferer_db": -10, "channel.interferer_hz": 1e5}, 0.1 * power),
        ({"channel.phase_noise_deg": 2}, np.radians(2) ** 2 * signal),
        ({"channel.iq_phase_deg": 4}, np.tan(np.radians(2)) ** 2 * signal),
        ({"channel.amplifier_backoff_db": 0, "channel.amplifier_smoothness": 100}, 0.062 * signal),
        ({"channel.impairment": lambda samples, rng: 1.5 * samples}, 0.25 * signal),
        ({"channel.transmit_impairment": lambda samples, rng: 0.9 * samples}, 0.01 * signal),
        ({"adc.bits": 6, "adc.backoff_db": 20}, 100 * power * 2.0**-10 / 6),
        ({"adc.dc_offset": 0.01, "adc.backoff_db": 20}, 0.02 * power),
    ):
        added = np.mean(abs(heard(name, settings)[0] - clean) ** 2)
        assert added == pytest.approx(expected, rel=0.2), settings


@pytest.mark.parametrize("name", PAPERS)
def test_what_the_adc_clips_is_counted(name):
    assert not trial_of(name, {"adc.bits": 12})[1].clipped
    assert trial_of(name, {"adc.bits": 12, "adc.backoff_db": 0})[1].clipped["adc"] > 100


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *((name, {"channel.carrier_offset_hz": 300}) for name in PAPERS),
        *((name, {"channel.clock_offset_ppm": -600}) for name in PAPERS[:2]),
    ],
)
def test_the_true_channel_holds_the_offsets_that_no_receiver_undoes(name, settings):
    (link, trial), (_, steady) = trial_of(name, settings), trial_of(name, {})
    assert np.mean(link.receive(trial, "perfect").bits != trial.bits) < 0.02
    assert np.linalg.norm(trial.channel - steady.channel) > 0.05 * np.linalg.norm(steady.channel)


@pytest.mark.parametrize("name", WITH_ANY_RESPONSE)
def test_word_lengths_are_not_confirmed_in_conditions_that_change_nothing(name):
    def applied(settings):
        link = link_of(load_scenario(name, SYSTEMS[name] | settings))
        conditions = quantisation_of(modem_of(link, link.estimators("fixed")[0])).conditions
        return {each for each, change in conditions.items() if not isinstance(change, str)}

    assert ("weak signal" in applied({})) == (name not in PAPERS)
    assert {"weak signal", "slow fading"} <= applied({"adc.bits": 12})
    assert not {"slow fading", "fast fading"} & applied({"channel.function": echo})


def test_the_idealised_comb_refuses_what_needs_samples():
    for key, value in ("channel.interferer_db", 0), ("adc.bits", 8):
        with pytest.raises(InputError, match=f"{key} acts on samples"):
            load_scenario("fbmc-comb", {key: value})


@pytest.mark.parametrize(("size", "doppler_hz"), [(16, 3000), (256, 250), (100, 900)])
def test_the_measured_response_of_an_own_channel_is_that_of_its_paths(rng, size, doppler_hz):
    paths, drawn = Channel(profile="etu", doppler_hz=doppler_hz), []

    def etu(samples, rng):
        drawn.append(paths.realise(rng, size * 15e3, len(samples)))
        return drawn[-1].apply(samples) + complex_gaussian(rng, samples.shape, 0.1)

    places = np.arange(4, 36, 0.7) * size, np.fft.fftfreq(size)
    measured, true = Channel(function=etu).own(rng, 40 * size).response(*places), drawn[0]
    error = np.linalg.norm(measured - true.response(*places)) / np.linalg.norm(measured)
    assert 20 * np.log10(error) < (-35 if size == 16 else -55)


def echo(samples, rng):
    turning = np.exp(2j * np.pi * (1e-4 * np.arange(len(samples)) + rng.random()))
    return 0.8 * samples * turning + 0.6j * np.append([0, 0], samples[:-2])


@pytest.mark.parametrize("name", WITH_ANY_RESPONSE)
def test_perfect_knows_an_own_channel(name):
    link, trial = trial_of(name, {"channel.function": echo})
    sizes = abs(trial.channel)
    assert (sizes.min(), sizes.max()) == pytest.approx((0.8 - 0.6, 0.8 + 0.6), abs=0.002)
    assert np.mean(link.receive(trial, "perfect").bits != trial.bits) < 1e-3
    assert link.theory(10) is None
    assert link.scenario.channel.summary == "The channel echo."


@pytest.mark.parametrize(
    ("key", "function", "told"),
    [
        ("function", lambda x, rng: x / (1 + 0.2 * abs(x)), "cannot be measured"),
        ("function", lambda x, rng: x * np.random.default_rng().normal(), "cannot be measured"),
        ("function", lambda x, rng: np.convolve(x, [1, 1]), "as many samples as it took"),
        ("impairment", lambda x, rng: None, "gave NoneType"),
        ("impairment", lambda x, rng: x * np.nan, "NaN or infinity, first at sample 0"),
        ("impairment", lambda x: x, "takes 1 positional argument"),
        ("transmit_impairment", np.pi, "a file and a name"),
    ],
)
def test_a_function_that_does_not_do_is_refused(key, function, told):
    with pytest.raises(InputError, match=told):
        trial_of("ofdm-eva", {f"channel.{key}": function})
