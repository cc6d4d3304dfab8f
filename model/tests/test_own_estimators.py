"""A user's own estimator at each depth: a kernel, a tracker, an interpolator, a whole frame's."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from fadeloop.channels import jakes
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.estimators import Track, Tracker
from fadeloop.estimators.residuals import residuals
from fadeloop.scenario import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
WIENER = runpy.run_path(str(EXAMPLES / "wiener_2d.py"))["wiener"]
SMALL = {
    "fbmc-eva": {"waveform.subcarriers": 32, "waveform.symbols": 32},
    "ofdm-eva": {"waveform.subcarriers": 64, "waveform.symbols": 32},
    "fbmc-comb": {"waveform.subcarriers": 64, "waveform.symbols": 4},
    "ofdm-jakes": {"waveform.subcarriers": 4, "waveform.symbols": 48, "pilots.training_symbols": 8},
}
LMS = """\
from fadeloop.fixed import Estimates


def step(k):
    tap = k.state("tap", 0j)
    innovation = k.signal("error", k.observation - tap)
    return Estimates(k.update(tap, tap + k.parameter("mu", 0.5) * innovation))
"""
ERROR = {"fixed.words.error": {"bits": 18, "integer_bits": 6}}


def link(name, settings=None, **own):
    return link_of(load_scenario(name, SMALL[name] | (settings or {})), own)


def nmse_db(link, estimator, snr_db, frames):
    trials = [link.transmit(snr_db, trial_rng(1, snr_db, n)) for n in range(frames)]
    errors = [link.receive(each, estimator).channel - each.channel for each in trials]
    return 20 * np.log10(np.linalg.norm(errors) / np.linalg.norm([x.channel for x in trials]))


@pytest.mark.parametrize(("offset", "delay"), [(0.03, -2 / 64), (-0.011, 0), (0, 3 / 64)])
def test_the_residuals_of_a_synchroniser_are_found(rng, offset, delay):
    delays = delay + np.array([0, 0.02, 0.05, 0.1])
    paths = jakes(rng, 4, 200, 0.04).T * [0.7, 0.5, 0.4, 0.3]
    channel = 3 * paths @ np.exp(-2j * np.pi * np.outer(delays, np.arange(50)))
    turned = channel * np.exp(2j * np.pi * offset * np.arange(200))[:, None]
    noisy = turned + complex_gaussian(rng, turned.shape, 0.09)
    found = residuals(noisy, 0.09, np.arange(-6, 7) / 64)
    assert found.offset == pytest.approx(offset, abs=0.002)
    assert found.delay == delay
    assert found.gain == pytest.approx(np.sqrt(np.mean(abs(channel) ** 2)), rel=0.01)


@pytest.mark.parametrize("name", ["fbmc-eva", "ofdm-eva"])
def test_a_2d_wiener_filter_loses_under_1_db_to_the_synchroniser(name):
    off, on, uncorrected = (
        nmse_db(link(name, settings, mine=WIENER), "mine", 20, frames=40)
        for settings in ({"receiver.synchronise": False}, {}, {"estimator.correct_pilots": False})
    )
    assert off < -25
    assert on < off + 1
    assert uncorrected > off + 5


def test_an_estimator_that_sees_the_synchronisers_error_is_warned_of_it():
    def warned(estimator, settings):
        found = link("fbmc-eva", {"estimator.kernel": "any.py"} | settings, mine=WIENER)
        return any("Warning" in x and "carrier" in x for x in found.warnings(estimator))

    assert warned("custom", {})
    assert warned("subspace-custom", {})
    assert warned("mine", {"estimator.correct_pilots": False})
    assert not warned("mine", {})
    assert not warned("custom", {"receiver.synchronise": False})


@pytest.mark.parametrize("name", SMALL)
def test_a_frames_function_is_told_where_the_pilots_lie_in_the_grid(rng, name):
    seen = []

    def plane(pilots):
        seen.append(pilots)
        return np.ones((len(pilots.grid_times_s), len(pilots.grid_frequencies_hz)))

    settings = {"receiver.synchronise": False} if "eva" in name else {}
    if name == "ofdm-jakes":
        settings = {"pilots.every_symbols": 5}
    own = link(name, settings, plane=plane)
    trial = own.transmit(50, rng)
    np.testing.assert_array_equal(own.receive(trial, "plane").channel, np.ones_like(trial.channel))
    assert "past data symbols" not in own.side_information("plane")
    (pilots,) = seen
    assert pilots.noise_var == pytest.approx(1e-5)
    rows = np.isin(pilots.grid_times_s, pilots.times_s)
    columns = np.isin(pilots.grid_frequencies_hz, pilots.frequencies_hz)
    assert pilots.values.shape == (rows.sum(), columns.sum())
    if name == "ofdm-jakes":  # whose truth has the data symbols only
        np.testing.assert_array_equal(rows, ~own.is_data)
        return
    truth = trial.channel.T if name == "fbmc-comb" else trial.channel
    at_pilots = truth[rows[: len(truth)]][:, columns]
    np.testing.assert_allclose(pilots.values[: len(at_pilots)], at_pilots, atol=0.15)
    assert np.diff(pilots.grid_frequencies_hz).min() == 15e3
    row_s = (64 + 4) / 64 / 15e3 if name == "ofdm-eva" else 0.5 / 15e3
    np.testing.assert_allclose(np.diff(pilots.grid_times_s), row_s)


@pytest.mark.parametrize(
    ("name", "axis"), [("ofdm-eva", "time"), ("ofdm-eva", "frequency"), ("fbmc-comb", None)]
)
def test_an_interpolator_of_ones_own_takes_the_place_of_the_links(rng, name, axis):
    def linear(observations, noise_var):
        rows = observations.T if axis == "time" else observations
        lines = np.array([np.interp(layout.carriers, layout.pilot_carriers, x) for x in rows])
        return lines.T if axis == "time" else lines

    settings = {}
    if axis:  # a delay that the receiver took out first would bend the lines
        settings = {"estimator.axis": axis, "estimator.correct_pilots": False}
    built_in = link(name, settings | {"estimator.interpolation": "linear"})
    own, layout = link(name, settings, linear=linear), built_in.frame.layout
    trial = own.transmit(20, rng)
    mine, theirs = own.receive(trial, "linear").channel, built_in.receive(trial, "ls").channel
    inside = (slice(None), slice(3, -3)) if axis else slice(3, -3)  # np.interp holds its ends
    np.testing.assert_allclose(mine[inside], theirs[inside], atol=1e-9)


class Leaky(Tracker):
    def track(self, observations, noise_var):
        filtered, estimate = np.empty_like(observations), 0
        for n in range(observations.shape[-1]):
            filtered[..., n] = estimate = estimate + 0.5 * (observations[..., n] - estimate)
        return Track.from_filtered(filtered)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("fbmc-eva", {"receiver.synchronise": False}),
        ("fbmc-comb", {}),
        ("ofdm-jakes", {}),
        ("ofdm-jakes", {"estimator.feedback": "decisions", "channel.doppler": 0.01}),
    ],
)
def test_a_subclass_and_a_kernel_that_copy_lms_give_what_it_does(rng, tmp_path, name, settings):
    (path := tmp_path / "mine.py").write_text(LMS)
    kernel = {"estimator.kernel": str(path), "estimator.step": 0.5} | ERROR
    own = link(name, settings | kernel, leaky=Leaky())
    trial = own.transmit(15, rng)
    for estimator in "leaky", "custom":
        np.testing.assert_allclose(
            own.receive(trial, estimator).channel, own.receive(trial, "lms").channel, atol=1e-9
        )
    assert own.scenario.hardware_estimator == "custom"
    mine, built_in = (modem_of(own, each)(trial) for each in ("custom", "lms"))
    np.testing.assert_array_equal(mine.channel, built_in.channel)


def test_a_subclass_with_no_track_or_a_wrong_one_is_told_so(rng):
    class Empty(Tracker):
        pass

    class Bare(Tracker):
        def track(self, observations, noise_var):
            return observations

    own = link("ofdm-jakes", empty=Empty(), bare=Bare())
    for name, told in ("empty", "Empty needs a `track"), ("bare", r"must give Track\("):
        with pytest.raises(InputError, match=told):
            own.receive(own.transmit(10, rng), name)


def test_the_matrix_kernel_detects_with_its_own_prediction(rng):
    own = link("ofdm-jakes", {"estimator.kernel": str(EXAMPLES / "matrix_kalman.py")})
    trial = own.transmit(20, rng)
    sent = np.ones_like(trial.observation)
    sent[own.is_data] = trial.facts["past data symbols"]
    a = np.array([[1.9 * np.cos(2 * np.pi * 0.7 * 0.097), -(0.95**2)], [1, 0]])
    x, p, expected = np.zeros((2, 4), complex), np.eye(2), []
    for observation in trial.observation / sent:
        x, p = a @ x, a @ p @ a.T + np.diag([0.02, 0])
        expected.append(x[0])
        gain = p[:, :1] / (p[0, 0] + 0.01)
        x, p = x + gain * (observation - x[0]), p - gain * p[0]
    expected = np.array(expected)[own.is_data]
    np.testing.assert_allclose(own.receive(trial, "custom").channel, expected, atol=1e-5)
    np.testing.assert_allclose(modem_of(own, "custom")(trial).channel, expected, atol=0.01)


@pytest.mark.parametrize("name", ["fbmc-eva", "fbmc-comb"])
def test_the_matrix_kernel_in_fixed_point_follows_float(rng, name):
    own = link(name, {"estimator.kernel": str(EXAMPLES / "matrix_kalman.py")})
    trial = own.transmit(20, rng)
    in_float, in_fixed = own.receive(trial, "custom"), modem_of(own, "custom")(trial)
    assert np.mean(in_float.bits != in_fixed.bits) < 0.005
    assert np.mean(in_float.bits != trial.bits) < 0.1


@pytest.mark.parametrize(
    ("observation", "told"),
    [
        ("k.observe(k.signal('tap', 0.5 * k.observation))", "mine.py:6: a prediction cannot"),
        ("k.observe(tap) + k.observe(tap)", "mine.py:6: k.observe takes one value"),
    ],
)
def test_a_prediction_that_would_cheat_is_refused(rng, tmp_path, observation, told):
    (path := tmp_path / "mine.py").write_text(LMS.replace("k.observation", observation))
    own = link("ofdm-jakes", {"estimator.kernel": str(path)} | ERROR)
    for use in partial(own.receive, own.transmit(10, rng)), partial(modem_of, own):
        with pytest.raises(InputError, match=told):
            use("custom")


@pytest.mark.parametrize("name", ["fbmc-comb", "ofdm-jakes"])
def test_the_papers_systems_know_a_kernel_by_its_text_and_new_words_only_with_one(tmp_path, name):
    identities = set()
    for text in LMS, LMS.replace("0.5", "0.4"):
        (tmp_path / "mine.py").write_text(text)
        identities.add(link(name, {"estimator.kernel": f"{tmp_path}/mine.py"}).scenario.identity)
    assert len(identities) == 2
    with pytest.raises(InputError, match="did you mean tap"):
        link(name, {"fixed.words.tapp.bits": 9})
