import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy.special import j0

from fadeloop.channels.fading import yule_walker
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.estimators.interpolation import interpolate_in_time, linear_weights
from fadeloop.scenario import load_scenario
from fadeloop.systems.comb.channel import Channel
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of
from fadeloop.waveforms import FilterBank, Qam
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.layout import Layout

SMALL = {"waveform.subcarriers": 256, "waveform.symbols": 16}
REAL = {"waveform.model": "real"}
PLAIN = REAL | {"pilots.cancel_interference": False}
PREAMBLES = ["pop", "iam-r", "iam-c", "e-iam-c"]
FRAMES = {
    "idealised comb": {},
    "idealised block": {"pilots.pattern": "block"},
    "idealised rectangular": {"pilots.pattern": "rectangular", "pilots.every_subcarriers": 3},
    "auxiliary comb": REAL,
    "auxiliary rectangular": REAL | {"pilots.pattern": "rectangular"},
    **{
        name: REAL | {"pilots": {"pattern": "block", "preamble": name, "guard": 2}}
        for name in PREAMBLES
    },
}


def comb(overrides=()):
    return link_of(load_scenario("fbmc-comb", dict(overrides)))


def measure(link, estimators, snr_db, blocks):
    """Each estimator's BER and mean square error in dB, on the same blocks."""
    bers, errors = np.zeros((2, len(estimators)))
    for index in range(blocks):
        block = link.transmit(snr_db, trial_rng(1, snr_db, index))
        for i, name in enumerate(estimators):
            reception = link.receive(block, name)
            bers[i] += np.mean(reception.bits != block.bits) / blocks
            if reception.channel is not None:
                errors[i] += np.mean(np.abs(reception.channel - block.channel) ** 2) / blocks
    return bers, 10 * np.log10(errors + 1e-30)


def test_yule_walker_at_the_thesis_rate():
    coefficients, driving_var = yule_walker(0.0167, 2, 0)
    np.testing.assert_allclose(coefficients, [-1.9931, 0.9986], atol=5e-5)
    assert driving_var == pytest.approx(1.511e-5, abs=5e-9)


@pytest.mark.parametrize(("spacing", "pilots"), [(2, 1024), (8, 256)])
def test_the_comb_has_the_thesis_pilot_counts(spacing, pilots):
    scenario = load_scenario("fbmc-comb", {"pilots.every_subcarriers": spacing})
    assert len(scenario.layout.pilot_carriers) == pilots


def test_the_jakes_profile_has_the_bessel_correlation_along_the_subcarriers():
    delays, powers = Channel().paths(2048, 15e3)
    lags = np.arange(200)
    correlation = np.exp(-2j * np.pi * np.outer(lags, delays) / 2048) @ powers
    np.testing.assert_allclose(correlation, j0(2 * np.pi * 0.0167 * lags), atol=0.03)


def test_a_realisation_does_to_a_tone_what_its_response_says(rng):
    channel = Channel(doppler_hz=0).realise(rng, 2048, 15e3, 1000)
    tone = np.exp(2j * np.pi * 0.48 * np.arange(1000))
    gain = channel.response(np.array([500.0]), np.array([0.48]))[0, 0]
    np.testing.assert_allclose(channel.apply(tone)[100:-100], gain * tone[100:-100])


@pytest.mark.parametrize("frame", [*FRAMES.values(), PLAIN], ids=[*FRAMES, "plain"])
def test_a_known_channel_meets_theory_in_white_noise(frame):
    link = comb(SMALL | frame | {"channel.profile": "awgn", "waveform.symbols": 64})
    (ber,), _ = measure(link, ["perfect"], 4, blocks=8)
    assert ber == pytest.approx(link.theory(4), rel=0.07)


def test_a_known_channel_meets_theory_in_fading():
    link = comb({"waveform.symbols": 4})
    (ber,), _ = measure(link, ["perfect"], 10, blocks=60)
    assert ber == pytest.approx(link.theory(10), rel=0.07)


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_every_frame_finds_a_gentle_channel(frame):
    link = comb(SMALL | frame | {"channel.rate": 0.004, "channel.doppler_hz": 10})
    (ber,), (error_db,) = measure(link, ["ls"], 60, blocks=2)
    assert ber < 1e-3
    assert error_db < -35


@pytest.mark.parametrize(
    "frame", [REAL, PLAIN, REAL | {"pilots.pattern": "block"}], ids=["auxiliary", "plain", "iam-c"]
)
def test_the_trackers_are_given_the_true_variance_of_their_observations(rng, frame):
    link = comb(frame | {"channel.profile": "awgn"})
    observations = link.frame.observe(link.transmit(20, rng).observation.grid)[1:]
    error = np.mean(np.abs(observations - 1) ** 2)
    assert error == pytest.approx(link.frame.observation_var(0.01), rel=0.05)


@pytest.mark.parametrize("frame", [REAL, PLAIN, *(FRAMES[name] for name in PREAMBLES)])
def test_the_energy_charged_is_the_energy_sent(rng, frame):
    class Meter:
        def apply(self, samples):
            self.energy = np.sum(np.abs(samples) ** 2)
            return samples

    link, meter = comb(frame), Meter()
    bits = rng.integers(0, 2, link.frame.fbmc.bits, np.uint8)
    link.frame.carry(bits, meter, 1, rng, {})
    assert meter.energy / len(bits) == pytest.approx(link.energy_per_bit, rel=0.02)


def test_every_tracker_with_a_model_improves_on_least_squares():
    link = comb({"waveform.symbols": 8})
    names = [name for name in link.estimators("float") if name != "perfect"]
    error_db = dict(zip(names, measure(link, names, 10, blocks=1)[1], strict=True))
    assert min(error_db, key=error_db.get) == "wiener"
    for name in set(names) - {"ls", "lms", "rls"}:
        assert error_db[name] < error_db["ls"] - 1, name


def test_its_estimators_and_what_they_are_told():
    link = comb(SMALL | REAL)
    assert set(link.estimators("float")) == {
        *("perfect", "ls", "wiener", "lms", "rls", "kalman", "hinf"),
        *("dual-kalman", "dual-hinf", "serial-kalman", "serial-hinf"),
    }
    assert set(link.estimators("float")) - set(link.estimators("fixed")) == {"perfect", "wiener"}
    assert link.side_information("ls") == ("frame timing",)
    assert link.side_information("kalman") == (
        "frame timing",
        "noise variance",
        "the longest delay",
    )
    assert all(
        "idealised" in comb(SMALL).side_information(name)[0] for name in ("perfect", "dual-kalman")
    )


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"pilots.every_subcarriers": 32}, "pilots.every_subcarriers is 32"),
        (REAL | {"waveform.symbols": 7}, "waveform.symbols is 7"),
        (REAL | {"pilots": {"pattern": "block", "guard": 3}}, "every_symbols is 4.*at least 5"),
        ({"channel.doppler_hz": 2000}, "channel.doppler_hz is 2000"),
        ({"channel.profile": "etu", "waveform.spacing_hz": 1e5}, "channel.profile is 'etu'"),
        ({"estimator.interpolation": "cubic"}, "one of linear, spline, low-pass"),
    ],
)
def test_bad_settings_are_refused_by_name(overrides, named):
    with pytest.raises(InputError, match=named):
        comb(overrides)


@settings(max_examples=150)
@given(
    overrides=st.fixed_dictionaries(
        {
            "waveform.model": st.sampled_from(["idealised", "real"]),
            "waveform.subcarriers": st.sampled_from([16, 20, 64]),
            "waveform.overlap": st.integers(2, 4),
            "waveform.modulation": st.sampled_from(["qpsk", "64qam"]),
            "waveform.symbols": st.sampled_from([1, 6, 12]),
            "pilots.pattern": st.sampled_from(["comb", "block", "rectangular"]),
            "pilots.every_subcarriers": st.integers(2, 15),
            "pilots.every_symbols": st.sampled_from([2, 3, 6]),
            "pilots.cancel_interference": st.booleans(),
            "pilots.preamble": st.sampled_from(PREAMBLES),
            "pilots.guard": st.integers(0, 4),
            "channel.profile": st.sampled_from(["jakes", "awgn", "flat", "etu"]),
            "channel.rate": st.sampled_from([0, 0.03, 0.125]),
            "channel.doppler_hz": st.sampled_from([0, 1500]),
            "estimator.interpolation": st.sampled_from(["linear", "spline", "low-pass"]),
        }
    ),
    estimator=st.sampled_from(["perfect", "wiener", "rls", "kalman", "dual-kalman"]),
    snr_db=st.sampled_from([-20, 80]),
)
def test_whatever_is_accepted_runs(overrides, estimator, snr_db):
    try:
        link = comb(overrides)
    except InputError:
        reject()
    block = link.transmit(snr_db, trial_rng(1, snr_db, 0))
    reception = link.receive(block, estimator)
    assert len(reception.bits) == len(block.bits) == link.bits_per_block > 0
    assert np.isfinite(reception.symbols).all()


@pytest.mark.slow
def test_auxiliary_symbols_bring_scattered_pilots_close_to_a_known_channel():
    plain, cancelled = (
        link_of(load_scenario("fbmc-eva", {"pilots.cancel_interference": cancel}))
        for cancel in (False, True)
    )
    (known, estimated), _ = measure(cancelled, ["perfect", "ls"], 30, blocks=150)
    assert known == pytest.approx(9e-4, rel=0.2)
    assert estimated == pytest.approx(1.4e-3, rel=0.2)
    assert measure(plain, ["ls"], 30, blocks=20)[0] > 10 * estimated


def test_plain_pilots_with_data_all_round_them_floor_at_4e_2(rng):
    """The same lattice and channel, but with data in the cell of each auxiliary symbol."""
    layout = Layout(used=200, pilot_spacing=4, period=4, periods=128, reserved_rows=1)
    frame = FbmcFrame(bank=FilterBank(), layout=layout, qam=Qam(), cancel_interference=False)
    weights = linear_weights(layout.pilot_carriers, layout.carriers)
    channel = load_scenario("fbmc-eva").channel
    bers = []
    for bits in rng.integers(0, 2, (8, frame.bits), np.uint8):
        sent = frame.modulate(bits)
        received = channel.realise(rng, 3.84e6, len(sent)).apply(sent)
        cells = frame.demodulate(received + complex_gaussian(rng, sent.shape, 1e-3))
        at_pilots = cells[::4, layout.is_pilot] * layout.pilots
        equalised = cells / interpolate_in_time(at_pilots @ weights.T, 4)
        axes = frame.data_axes(equalised[layout.is_data])
        bers.append(np.mean(frame.qam.demap_axis(axes) != bits))
    assert np.mean(bers) == pytest.approx(4e-2, rel=0.2)
