"""`Track.coefficients` and `Track.driving_var`."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.special

from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators import Track
from fadeloop.estimators.tracker import recorded
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of
from fadeloop.systems.trackers import TRACKERS, Estimator

from .tracking import observe, step_through

LEARNING = [name for name in TRACKERS if name.startswith(("dual", "serial"))]


@pytest.mark.parametrize("name", LEARNING)
def test_the_model_converges_to_the_yule_walker_solution(rng, name):
    """For an AR(2) process that has Jakes's autocorrelation at its first three lags."""
    correlation = scipy.special.j0(2 * np.pi * 0.15 * np.arange(3))
    coefficients = -scipy.linalg.solve_toeplitz(correlation[:2], correlation[1:])
    driving_var = 1 + coefficients @ correlation[1:]
    drive = complex_gaussian(rng, (40, 600), driving_var)
    channel = scipy.signal.lfilter([1], [1, *coefficients], drive)

    tracker = TRACKERS[name](order=2, parameter_forgetting=0.995)
    track = tracker.track(channel + complex_gaussian(rng, channel.shape, 1e-4), 1e-4)
    assert np.abs(track.coefficients[:, 0] - coefficients).min() > 0.5
    np.testing.assert_allclose(track.coefficients[:, -1].mean(axis=0), coefficients, atol=0.02)
    assert track.driving_var[:, 300:].mean() == pytest.approx(driving_var, rel=0.1)


@pytest.mark.parametrize("name", LEARNING)
def test_each_lane_and_step_has_the_model_that_stepping_gives(rng, name):
    tracker, observations = TRACKERS[name](order=4), observe(rng, 6, 9, 0.05, 0.01)[1]
    track = tracker.track(observations.reshape(2, 3, 9), 0.01)
    assert track.coefficients.shape == (2, 3, 9, 4)
    recursion = step_through(tracker, observations[3:, :6], 0.01)[1]
    np.testing.assert_allclose(track.coefficients[1, :, 5], recursion.coefficients)
    np.testing.assert_allclose(track.driving_var[1, :, 5], recursion.driving_var)


@pytest.mark.parametrize("name", [name for name in TRACKERS if name not in LEARNING])
def test_other_trackers_report_no_model(name):
    track = Estimator().tracker(name, doppler=0.05).track(np.ones(5), 0.01)
    assert track.coefficients is None
    assert track.driving_var is None


def test_a_track_is_still_made_from_its_three_estimates():
    assert Track(*np.ones((3, 5), complex)).coefficients is None


@pytest.mark.parametrize("scenario", ["ofdm-jakes", "fbmc-comb"])
def test_what_a_links_tracker_learnt_can_be_recorded(rng, scenario):
    link = link_of(load_scenario(scenario, {"waveform.subcarriers": 16, "estimator.order": 3}))
    trial = link.transmit(20, rng)
    with recorded() as tracks:
        link.receive(trial, "dual-kalman")
    link.receive(trial, "dual-kalman")
    assert [track.coefficients.shape[-1] for track in tracks] == [3]
