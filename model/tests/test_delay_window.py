"""The delay window and the noise level: float against the truth, and integers against float."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal.windows import chebwin

from fadeloop.blocks import Tracking
from fadeloop.blocks.window_finder import WindowFinder
from fadeloop.channels import jakes
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators import DualKalman, Kalman, LeastSquares
from fadeloop.estimators.delay_window import DelayWindow
from fadeloop.estimators.interpolation import interpolate_in_time
from fadeloop.estimators.modes import ModeTracker
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of

SCENARIO = load_scenario()
WINDOW = DelayWindow(SCENARIO.layout)  # its half bins are samples


def response(rng, delays, powers, carriers=SCENARIO.layout.pilot_carriers, periods=96):
    """Paths that turn slowly. Delays are in samples, (paths,) or (periods, paths)."""
    turns = rng.random(len(powers)) + np.outer(range(periods), rng.normal(0, 0.02, len(powers)))
    phases = turns[..., None] - np.asarray(delays)[..., None] * carriers / 256
    return np.sqrt(powers) @ np.exp(2j * np.pi * phases)


def noisy(rng, values, variance):
    return values + complex_gaussian(rng, values.shape, variance)


@pytest.mark.parametrize("spacing", [4, 8, 64])
def test_the_profile_is_a_dft_under_scipys_chebyshev_window(spacing, rng):
    layout = load_scenario("fbmc-eva", {"pilots.every_subcarriers": spacing}).layout
    window, pilots = DelayWindow(layout), len(layout.pilot_carriers)
    column, taper = complex_gaussian(rng, (pilots,), 1), chebwin(pilots, 80)
    expected = np.fft.ifft(column * taper, 64, norm="forward")[:: 64 // window.bins]
    ratios = window.transform @ column / expected
    np.testing.assert_allclose(ratios, abs(ratios[0]))


@pytest.mark.parametrize("delays", [[0, 0.5], [0, 23], [-23, 0], [-9.4, 13.6]])
@pytest.mark.parametrize("noise_var", [0.1, 1e-4])
def test_the_noise_and_the_centre_are_found_however_long_the_delays(rng, delays, noise_var):
    found = [WINDOW(noisy(rng, response(rng, delays, [0.8, 0.2]), noise_var)) for _ in range(8)]
    # The quietest stretch is a little quieter than the mean.
    assert np.mean([each.noise_vars for each in found]) == pytest.approx(noise_var, rel=0.15)
    centres = np.array([each.centres for each in found])
    assert np.mean(abs(centres - np.mean(delays))) < 1.5
    # Noise now and then passes for a path, and pulls the window aside, but never off a real one.
    assert abs(centres[:, 8:, None] - delays).max() < 14.5


@pytest.mark.parametrize("spacing", [3, 4, 5, 6, 7, 8, 10, 16])
def test_two_paths_at_the_windows_ends_are_not_taken_for_their_aliases(rng, spacing):
    layout = load_scenario("fbmc-eva", {"pilots.every_subcarriers": spacing}).layout
    window, span = DelayWindow(layout), 0.36 * 256 / spacing
    for _ in range(8):
        paths = response(rng, [0, span], [0.9, 0.1], layout.pilot_carriers)
        centres = window(noisy(rng, paths, 0.03)).centres * 256 / window.steps
        assert abs(centres[8:] - span / 2).max() < span / 4


@pytest.mark.parametrize("rate", [0.05, -0.05])
def test_the_window_follows_a_drift_past_the_pilots_aliases(rng, rate):
    drift = rate * np.arange(4000)
    channel = response(rng, drift[:, None] + [0, 20], [0.5, 0.5], periods=4000)
    assert abs(WINDOW(noisy(rng, channel, 0.01)).centres - drift - 10).max() < 4.5


def test_the_window_moves_only_where_a_run_ends_and_at_most_once_in_eight_periods(rng):
    jumping = response(rng, rng.uniform(-30, 30, (400, 1)), [1], periods=400)
    _, centres, ends, _ = WINDOW(noisy(rng, jumping * 1.02 ** np.arange(400)[:, None], 1))
    assert ends[-1]
    np.testing.assert_array_equal(np.diff(centres) != 0, ends[:-1])
    counts = np.bincount((np.flatnonzero(ends[:-1]) + 1) // 8)
    assert counts.max() == 1
    assert counts.sum() > 10


@pytest.mark.parametrize("noise_var", [0.03, 1e-3])
def test_a_path_is_outside_only_if_the_paths_span_more_than_the_window(rng, noise_var):
    def share(delays):
        pilots = noisy(rng, response(rng, delays, np.full(len(delays), 1 / len(delays))), noise_var)
        return WINDOW(pilots).outside.mean()

    for within in [0], [-9, 0], [0, 22], np.linspace(0, 22, 9):
        assert share(within) < 0.05, within
    for beyond in [0, 29], [-31, 0], np.linspace(0, 31, 9), np.linspace(0, 42, 9):
        assert share(beyond) > 0.9, beyond


def test_the_estimate_is_that_of_least_squares_for_as_long_as_a_path_lies_outside(rng):
    layout, periods = SCENARIO.layout, 240
    echo = 0.3 * response(rng, [30], [1], layout.carriers, periods)
    echo[:40] = echo[80:] = 0
    channel = response(rng, [0, 12], [0.5, 0.5], layout.carriers, periods) + echo
    pilots = noisy(rng, channel[:, layout.is_pilot], 0.003)
    estimator = link_of(SCENARIO).catalogue.reference("subspace-kalman", {})
    errors, errors_without = (
        np.mean(abs(each(pilots, None) - channel) ** 2, axis=1) / 0.003
        for each in (estimator, replace(estimator, falls_back=False))
    )
    assert errors[45:80].mean() < errors_without[45:80].mean() / 2
    least_squares = link_of(SCENARIO).catalogue.reference("ls", {})
    np.testing.assert_allclose(estimator(pilots, None)[45:80], least_squares(pilots, None)[45:80])
    np.testing.assert_array_equal(errors[:40], errors_without[:40])
    np.testing.assert_array_equal(errors[180:], errors_without[180:])
    assert errors[180:].mean() < 0.2


@pytest.mark.parametrize("spacing", [3, 4, 16])
def test_the_integer_finder_follows_the_float_one(rng, spacing):
    scenario = load_scenario("fbmc-eva", {"pilots.every_subcarriers": spacing})
    window, formats = DelayWindow(scenario.layout), scenario.fixed.format
    block = WindowFinder(window=window, input=formats("cell"), noise=formats("noise"))
    paths = np.linspace(0, -40, 96)[:, None] * [1, 0.9]
    pilots = noisy(rng, response(rng, paths, [1, 1], scenario.layout.pilot_carriers), 0.1)
    raw = block.input.nearest(pilots @ window.transform.T)
    made, expected = block({"i": raw.reshape(-1, 2)}, Counter()), window(pilots)
    levels = block.noise.real(made["noise"][:, 0])
    np.testing.assert_allclose(
        levels, np.sqrt(expected.noise_vars), atol=2.0**-8
    )  # 2 LSBs of a bin
    # A bin that is just at the threshold may fall to either side.
    np.testing.assert_allclose(made["centres"][:, 0], expected.centres % window.steps, atol=1)
    np.testing.assert_array_equal(made["ends"][:, 0], expected.ends)
    assert expected.ends.sum() > 1


@pytest.mark.parametrize("spacing", [3, 4, 8])
def test_the_integer_finder_sees_a_path_outside_when_the_float_one_does(rng, spacing):
    scenario = load_scenario("fbmc-eva", {"pilots.every_subcarriers": spacing})
    window, formats = DelayWindow(scenario.layout), scenario.fixed.format
    block = WindowFinder(window=window, input=formats("cell"), noise=formats("noise"))
    carriers, swelling = scenario.layout.pilot_carriers, np.linspace(0, 0.4, 96)[:, None] ** 2
    echo = swelling * response(rng, [128 / spacing], [1], carriers)
    pilots = noisy(rng, response(rng, [0], [1], carriers) + echo, 0.01)
    raw = block.input.nearest(pilots @ window.transform.T)
    outside = block({"i": raw.reshape(-1, 2)}, Counter())["outside"][:, 0]
    assert 10 < outside.sum() < 60
    assert np.count_nonzero(outside != window(pilots).outside) <= 2


def test_a_mode_of_noise_alone_is_shut_and_a_strong_one_is_left_alone(rng):
    observations = noisy(rng, np.array([[0], [1]]) * np.ones((2, 2000)), 0.01)
    kept = ModeTracker(tracker=LeastSquares()).track(observations, 0.01).filtered / observations
    assert kept[0].real.mean() < 0.25
    assert kept[1].real.min() > 0.98


def test_weak_modes_are_estimated_better_when_their_power_is_measured_after_the_tracker(rng):
    modes = jakes(rng, 300, 96, 0.04) * np.geomspace(0.01, 0.3, 300)[:, None]
    observations = noisy(rng, modes, 0.01)
    tracker = link_of(SCENARIO).catalogue.reference("subspace-kalman", {}).tracker
    after, before = (
        np.mean(abs(each.track(observations, 0.01).smoothed - modes) ** 2)
        for each in (tracker, replace(tracker, measures_track=False))
    )
    assert after < 0.97 * before


def test_the_bulge_cuts_the_error_of_straight_lines_to_near_the_sixth_that_theory_gives():
    channel = np.exp(0.2j * np.arange(1600) / 16)

    def error(bulge):
        tracker = ModeTracker(tracker=Kalman(doppler=0.1), bulge=bulge)
        track = tracker.track(channel[::16], 1e-9).smoothed
        return np.mean(abs(interpolate_in_time(track[:, None], 16)[:, 0] - channel)[64:-64] ** 2)

    below_the_curve = np.arange(16) * (16 - np.arange(16))
    share = below_the_curve.var() / np.mean(below_the_curve**2)
    assert error(1 / 12) / error(0) == pytest.approx(share, rel=0.03)


@pytest.mark.parametrize(("smooth", "on_track"), [(False, False), (True, False), (True, True)])
def test_the_modes_kernel_is_its_float_tracker(rng, smooth, on_track):
    tracker = ModeTracker(tracker=DualKalman(), bulge=0.08, measures_track=on_track)
    block = Tracking(tracker, lanes=4, smooth=smooth)
    lanes = np.array([[0], [0.03], [0.3], [2]]) * np.exp(0.3j * np.arange(60))
    observations = noisy(rng, lanes, 0.002)
    expected = block.reference(observations, 0.002)
    np.testing.assert_allclose(block.run(observations, 0.002), expected, atol=5e-3)


@pytest.mark.parametrize("estimator", ["subspace-kalman", "dual-kalman"])
def test_the_window_holds_six_microseconds_and_bounds_that_are_set_are_obeyed(rng, estimator):
    channel = response(rng, [0, 23], [0.5, 0.5], SCENARIO.layout.carriers)
    pilots = noisy(rng, channel[:, SCENARIO.layout.is_pilot], 0.01)

    def error(settings):
        catalogue = link_of(load_scenario("fbmc-eva", settings)).catalogue
        return np.mean(abs(catalogue.reference(estimator, {})(pilots, None) - channel) ** 2)

    assert error({}) < 0.005
    assert error({"estimator.latest_delay_us": 7}) < 0.01
    assert error({"estimator.latest_delay_us": 2.8}) > 0.1
