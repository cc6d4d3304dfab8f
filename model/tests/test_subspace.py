"""The delay subspace and the estimators on scattered pilots, against direct linear algebra."""

import numpy as np
import pytest
import scipy.special
from scipy.signal.windows import dpss

from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators import DualKalman, Kalman, LeastSquares, Wiener
from fadeloop.estimators.delay_window import REACH, DelayWindow
from fadeloop.estimators.scattered import GridWiener, ScatteredEstimator
from fadeloop.estimators.subspace import DelayPrior, Subspace
from fadeloop.scenario import load_scenario

PILOTS, CARRIERS = np.arange(-98, 100, 4), np.arange(-100, 101)
WINDOW = DelayWindow(load_scenario().layout)
BOUNDS = (-0.005, 0.04)
PATHS = DelayPrior(np.array([0, 0.011, 0.037]), np.array([0.6, 0.3, 0.1]))


def steering(carriers, delays):
    return np.exp(-2j * np.pi * np.outer(carriers, delays))


def path_covariance(rows, columns, prior=PATHS):
    return steering(rows, prior.delays) * prior.powers @ steering(columns, prior.delays).conj().T


def test_the_modes_of_bare_bounds_are_scipys_prolate_sequences_moved_to_the_centre_delay():
    shapes = DelayPrior.between(*BOUNDS).modes(PILOTS)[1][:, :13]
    expected = dpss(50, 50 * 4 * 0.045 / 2, 13).T * steering(PILOTS, [0.0175])
    np.testing.assert_allclose(np.abs(expected.conj().T @ shapes), np.eye(13), atol=1e-6)


def test_the_projection_undoes_the_expansion_and_keeps_noise_white():
    subspace = Subspace.spanning(PILOTS, PILOTS, *BOUNDS)
    projection, identity = subspace.projection, np.eye(subspace.rank)
    np.testing.assert_allclose(projection @ subspace.expansion, identity, atol=1e-12)
    noise_covariance = projection @ projection.conj().T
    np.testing.assert_allclose(noise_covariance, identity / 4**subspace.noise_shift, atol=1e-12)


def test_the_subspace_holds_the_delays_within_its_bounds_and_not_others():
    subspace = Subspace.spanning(PILOTS, PILOTS, *BOUNDS)

    def lost(delays):
        paths = steering(PILOTS, delays)
        return np.mean(np.abs(subspace.expansion @ subspace.projection @ paths - paths) ** 2)

    # The basis favours short delays: the nearer half of the range is held ten times as well.
    assert lost(np.linspace(*BOUNDS, 200) / 2) < 1e-4
    assert lost(np.linspace(*BOUNDS, 200)) < 1e-3
    assert lost([-0.04, 0.08]) > 0.9


def test_a_centred_subspace_is_real_and_a_short_channel_needs_only_its_first_modes():
    subspace = Subspace.centred(PILOTS, CARRIERS, REACH / 4)
    assert np.isrealobj(subspace.expansion)

    def lost(reach, rank):
        delays = np.linspace(-reach, reach, 99)
        found = subspace.expansion[:, :rank] @ subspace.projection[:rank] @ steering(PILOTS, delays)
        return np.mean(np.abs(found - steering(CARRIERS, delays)) ** 2)

    assert lost(0.045, 24) < 1e-3
    assert lost(0.01, 12) < 1e-3 < lost(0.045, 12)


def test_the_fir_interpolator_solves_the_normal_equations_of_the_nearest_pilots():
    weights = PATHS.fir_weights(PILOTS, CARRIERS)
    for row, first in (0, 0), (100, 19), (200, 38):
        near = PILOTS[first : first + 12]
        inverse = np.linalg.inv(path_covariance(near, near) + 1e-3 * np.eye(12))
        expected = np.pad((path_covariance(CARRIERS, near) @ inverse)[row], (first, 38 - first))
        np.testing.assert_allclose(weights[row], expected, atol=1e-9)


def test_bounds_wider_than_the_pilots_can_resolve_keep_everything():
    subspace = Subspace.spanning(PILOTS, PILOTS, 0, 0.6)
    np.testing.assert_allclose(subspace.expansion @ subspace.projection, np.eye(50), atol=1e-12)


def test_a_prior_between_bounds_is_the_mean_over_their_delays():
    delays = BOUNDS[0] + (np.arange(4000) + 0.5) / 4000 * (BOUNDS[1] - BOUNDS[0])
    expected = path_covariance(CARRIERS, PILOTS, DelayPrior(delays, np.full(4000, 1 / 4000)))
    covariance = DelayPrior.between(*BOUNDS).covariance(CARRIERS, PILOTS)
    np.testing.assert_allclose(covariance, expected, atol=1e-6)


@pytest.mark.parametrize("noise_var", [1, 1e-3])
def test_wiener_weights_solve_the_normal_equations(noise_var):
    inverse = np.linalg.inv(path_covariance(PILOTS, PILOTS) + noise_var * np.eye(50))
    expected = path_covariance(CARRIERS, PILOTS) @ inverse
    weights = PATHS.wiener_weights(PILOTS, CARRIERS, noise_var)
    np.testing.assert_allclose(weights, expected, atol=1e-9)


def test_the_grid_wiener_filter_is_the_lmmse_of_the_whole_frame(rng):
    pilots, periods = PILOTS[::5], np.arange(9)
    in_time = scipy.special.j0(2 * np.pi * 0.04 * np.subtract.outer(periods, periods))
    observations = complex_gaussian(rng, (9, len(pilots)), 1)
    covariance = np.kron(in_time, path_covariance(pilots, pilots)) + 0.05 * np.eye(90)
    cross = np.kron(in_time, path_covariance(CARRIERS, pilots))
    expected = cross @ np.linalg.solve(covariance, observations.reshape(-1))
    wiener = GridWiener(in_time=Wiener(doppler=0.04), prior=PATHS, pilots=pilots, carriers=CARRIERS)
    np.testing.assert_allclose(
        wiener(observations, np.full(9, 0.05)).reshape(-1), expected, atol=1e-9
    )


def test_least_squares_on_the_modes_is_the_least_squares_fit(rng):
    subspace, observations = (
        Subspace.spanning(PILOTS, PILOTS, *BOUNDS),
        complex_gaussian(rng, (6, 50), 1),
    )
    estimator = ScatteredEstimator(
        window=WINDOW, tracker=LeastSquares(), weights=np.eye(50), subspace=subspace
    )
    fit = subspace.expansion @ np.linalg.lstsq(subspace.expansion, observations.T)[0]
    np.testing.assert_allclose(estimator(observations, np.ones(6)), fit.T, atol=1e-12)


def test_trackers_on_the_modes_are_told_the_noise_variance_of_a_mode(rng):
    subspace, observations = (
        Subspace.spanning(PILOTS, PILOTS, 0, 0.6),
        complex_gaussian(rng, (20, 50), 1),
    )
    tracker = Kalman(doppler=0.03)
    on_modes = ScatteredEstimator(
        window=WINDOW, tracker=tracker, weights=np.eye(50), subspace=subspace
    )
    expected = tracker.track(observations.T, 0.1 / 16).smoothed.T
    np.testing.assert_allclose(on_modes(observations, np.full(20, 0.1)), expected, atol=1e-9)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("along_frequency", [False, True])
def test_the_tracker_runs_along_its_axis_before_the_weights(rng, along_frequency, smooth):
    observations, weights = complex_gaussian(rng, (12, 50), 1), rng.normal(size=(20, 50))
    estimator = ScatteredEstimator(
        window=WINDOW,
        tracker=DualKalman(),
        weights=weights,
        smooth=smooth,
        along_frequency=along_frequency,
    )

    def track(lane):
        return getattr(DualKalman().track(lane, 0.1), "smoothed" if smooth else "filtered")

    expected = np.apply_along_axis(track, int(along_frequency), observations) @ weights.T
    np.testing.assert_allclose(estimator(observations, np.full(12, 0.1)), expected, atol=1e-9)
