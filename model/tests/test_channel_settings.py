"""The TDL profiles, measured channels, a radio's impairments, and the warnings about them."""

import re

import numpy as np
import pytest
import scipy.signal

from fadeloop.channels import TDL_PROFILES, Channel, Profile, jakes
from fadeloop.channels.impairments import iq_imbalance
from fadeloop.errors import InputError
from fadeloop.scenario import load_scenario
from fadeloop.scenario.printing import to_toml
from fadeloop.systems.registry import link_of


@pytest.mark.parametrize(
    ("name", "taps", "k_db"),
    [("a", 23, None), ("b", 23, None), ("c", 24, None), ("d", 13, 13.3), ("e", 14, 22)],
)
def test_each_tdl_has_the_delay_spread_that_is_asked_for_and_the_reports_k_factor(name, taps, k_db):
    paths = Channel(profile=f"TDL-{name}", delay_spread_ns=300).paths
    delays, powers = paths.delays(1e9), paths.powers
    assert len(delays) == taps
    # The report's own TDL-D is normalised to 0.994.
    assert np.sqrt(powers @ (delays - powers @ delays) ** 2) == pytest.approx(300, rel=0.007)
    first_tap = paths.k_factor / paths.fading_powers[0]
    assert first_tap == pytest.approx(10 ** (k_db / 10) if k_db else 0)


def test_a_tdls_ray_is_steady_and_the_whole_has_unit_power(rng):
    channel = Channel(profile="tdl-d")
    gains = np.array([channel.realise(rng, 1e6, 100).gains[0] for _ in range(1000)])
    np.testing.assert_allclose(np.mean(abs(gains) ** 2, axis=0), TDL_PROFILES["tdl-d"].powers, 0.12)
    k, first = 10**1.33, abs(gains[:, 0]) ** 2
    assert first.var() / first.mean() ** 2 == pytest.approx((1 + 2 * k) / (1 + k) ** 2, rel=0.15)


@pytest.mark.parametrize("level", [-120, 0, 1e4, -1e4])
def test_only_the_ratios_of_the_powers_matter(level):
    channel = Channel(delays_ns=[0, 500], powers_db=[level, level - 10])
    np.testing.assert_allclose(channel.paths.powers, [10 / 11, 1 / 11])


def channel_from(tmp_path, text, encoding="utf-8"):
    (tmp_path / "paths.csv").write_bytes(text.encode(encoding))
    (tmp_path / "link.toml").write_text('[channel]\nfile = "paths.csv"')
    return load_scenario(tmp_path / "link.toml")


@pytest.mark.parametrize(
    "text",
    [
        "delay_ns,power_db\n0,-60\n1090,-66.5\n",
        "Roof, 3 May\r\n\r\nTap;Delay (µs);Power [dBm]\r\n1;2,5;-60\r\n2;3,59;−66,5\r\n",  # noqa: RUF001
        "# power (dB)  delay (s)\n-60  0\n  -66.5 1.09e-6  # a wall\n",
        'delay ns,power dB\n0,-60\n"1,090",-66.5',
        "delay_ns;power_db\n0;-60\n1.090;-66,5",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_measured_profile_is_read_as_people_save_it(tmp_path, text, encoding):
    channel = channel_from(tmp_path, text, encoding).channel
    assert (channel.delays_ns, channel.powers_db) == ((0, 1090), (-60, -66.5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n100,-3", "no line names its columns"),
        ("delay,power_db\n0,0", "no line names its columns"),
        ("delay_ns,power_db\n0,0\n100,nan", "line 3 has 'nan'"),
        ("delay_ns,power_db\n0,0\n100,-3,5", "line 3 is '100,-3,5'"),
        ("delay_ns;power_db\n0;0\n1,090;-3", "'1,090' may hold decimals or thousands"),
        ("delay_ns,re,im\n0,1,0\n5,1,0\n0,1,0", "the same delays"),
        ("delay_ns,re,im\n0,0,0", "above zero"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        channel_from(tmp_path, text)


def test_measured_responses_are_replayed_at_unit_power_and_outlive_their_file(tmp_path, rng):
    scenario = channel_from(tmp_path, "delay_us,i,q\n0,30,0\n2,0,40\n0,0,0\n2,-50,0\n")
    (tmp_path / "paths.csv").unlink()
    (tmp_path / "again.toml").write_text(to_toml(scenario))
    assert load_scenario(tmp_path / "again.toml") == scenario
    impulse = np.eye(1, 4)[0]
    heard = [scenario.channel.realise(rng, 1e6, 4).apply(impulse) for _ in range(20)]
    assert {tuple(each.round(9)) for each in heard} == {(0.6, 0, 0.8j, 0), (0, 0, -1, 0)}


def test_phase_noise_has_its_rms_and_a_first_order_spectrum(rng):
    channel = Channel(phase_noise_deg=3, phase_noise_bandwidth_hz=5e3)
    phases = np.angle(channel.impair(rng, 1e6, np.ones(1 << 19, complex)))
    assert np.degrees(phases.std()) == pytest.approx(3, rel=0.02)
    hz, density = scipy.signal.welch(phases, 1e6, nperseg=2048, detrend=False)
    lorentzian = np.radians(3) ** 2 * 2 / (np.pi * 5e3) / (1 + (hz / 5e3) ** 2)
    np.testing.assert_allclose(density[1:100], lorentzian[1:100], rtol=0.2)


@pytest.mark.parametrize(("gain_db", "degrees"), [(1, 0), (0, 5), (-0.5, -3)])
def test_iq_imbalance_is_that_of_two_unequal_mixers(gain_db, degrees):
    gain, phase = 10 ** (gain_db / 20), np.radians(degrees)
    angles = 2 * np.pi * 3 * np.arange(64) / 64
    mixed = np.fft.fft(np.cos(angles) + 1j * gain * np.sin(angles - phase))
    result = np.fft.fft(iq_imbalance(np.exp(1j * angles), gain_db, phase)) / 64
    np.testing.assert_allclose(result, mixed / mixed[3], atol=1e-12)


def test_impairments_reach_the_adc_and_leave_the_other_draws_alone():
    def samples(**settings):
        settings = {f"channel.{key}": value for key, value in settings.items()}
        link = link_of(load_scenario("fbmc-awgn", {"waveform.symbols": 16} | settings))
        return link.adc.complex(link.transmit(20, np.random.default_rng(1)).observation.samples)

    clean = samples()
    for settings, part in ({"phase_noise_deg": 2}, 0.0349), ({"iq_phase_deg": 4}, 0.0349):
        assert np.std(samples(**settings) - clean) / np.std(clean) == pytest.approx(part, rel=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        {"channel.profile": "tdl-c", "channel.delay_spread_ns": 1000},
        {"channel.profile": "etu", "pilots.every_subcarriers": 8},
        {"channel.doppler_hz": 500, "pilots.every_symbols": 8},
        {"channel.doppler_hz": 1500, "waveform.kind": "ofdm"},
    ],
)
def test_sparse_pilots_get_a_warning_with_the_widest_spacing_that_would_do(settings):
    def warnings(more):
        found = link_of(load_scenario("fbmc-eva", settings | more)).warnings("ls")
        return [text for text in found if "too sparse" in text]

    (warning,) = warnings({})
    key, spacing = re.search(r"(\S+) = (\d+) would do", warning).groups()
    assert not warnings({key: int(spacing)})
    assert warnings({key: int(spacing) + 1})


def test_where_no_spacing_would_do_the_warning_says_so():
    link = link_of(load_scenario("fbmc-eva", {"channel.doppler_hz": 2000}))
    assert "needs a higher waveform.spacing_hz" in link.warnings("ls")[0]
    assert not link.warnings("perfect")


def test_the_summary_follows_the_settings():
    assert Channel().summary == "EVA at 250 Hz Doppler."
    assert Channel(profile="awgn", clock_offset_ppm=-5).summary == "AWGN, -5 ppm of clock error."
    assert Channel(profile="tdl-a").summary.startswith("TDL-A with 100 ns of delay spread at")


def test_the_public_models_refuse_bad_arguments(rng):
    for call, name in (
        (lambda: Channel().realise(rng, 0, 10), "sample_rate_hz"),
        (lambda: Channel().realise(rng, 1e6, 1e3), "samples"),
        (lambda: Channel().realise(rng, 1e6, 10).apply(np.ones(5000)), "the samples' shape"),
        (lambda: jakes(rng, 1, 10, -0.1), "doppler"),
        (lambda: Profile((0, 1), (0,)), "powers_db"),
    ):
        with pytest.raises(InputError, match=f"^{name} is"):
            call()
