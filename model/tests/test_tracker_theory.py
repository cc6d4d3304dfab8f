"""The trackers against the papers' matrix forms, and against theory."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.special

from fadeloop.channels.fading import yule_walker
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InfeasibleGammaError
from fadeloop.estimators import (
    DualHInfinity,
    DualKalman,
    HInfinity,
    Kalman,
    LeastSquares,
    Lms,
    Rls,
    SerialHInfinity,
    SerialKalman,
    Wiener,
)
from fadeloop.estimators.dual import DRIVING_FLOOR
from fadeloop.estimators.filters import ParameterFilter, update_parameters
from fadeloop.systems.trackers import Estimator

from .tracking import AS_PRINTED, ROBUST, observe, power_db, qpsk, step_through


def transition(coefficients):
    return scipy.linalg.companion([1, *coefficients])


def matrix_step(covariance, row, weight, gamma):
    """(4.25) and (4.30), or (4.49) to (4.51), with the inverse written out: K and P C^-1."""
    outer = np.outer(row.conj(), row) @ covariance
    posterior = covariance @ np.linalg.inv(np.eye(len(row)) - outer / gamma**2 + outer / weight)
    return posterior @ row.conj() / weight, posterior


# The papers' matrix forms. They take r = h d + v, where the trackers take r / d.


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("gamma", [2.0, 10.0, np.inf])
def test_known_model_follows_the_matrix_form(rng, order, gamma):
    noise_var, symbols = 0.2, qpsk(rng, 80)
    received = observe(rng, 1, 80, 0.097, noise_var)[1][0] * symbols
    coefficients, driving_var = yule_walker(0.097, order, 1e-2)
    phi, first = transition(coefficients), np.eye(order)[0]
    state, posterior, expected = np.zeros(order), np.eye(order), []
    for r, d in zip(received, symbols, strict=True):
        prior = phi @ posterior @ phi.conj().T + driving_var * np.outer(first, first)
        gain, posterior = matrix_step(prior, d * first, noise_var, gamma)
        predicted = phi @ state
        state = predicted + gain * (r - d * predicted[0])
        expected.append((predicted[0], state[0]))

    model = {"doppler": 0.097, "order": order, "bias": 1e-2}
    tracker = Kalman(**model) if gamma == np.inf else HInfinity(**model, gamma=gamma)
    track = tracker.track(received / symbols, noise_var)
    np.testing.assert_allclose(np.transpose([track.predicted, track.filtered]), expected, atol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("gamma", [3.0, np.inf])
@pytest.mark.parametrize("form", ["dual", "instantaneous", "serial"])
def test_learning_filters_follow_the_matrix_form(rng, order, gamma, form):
    noise_var, symbols = 0.05, qpsk(rng, 60)
    received = observe(rng, 1, 60, 0.097, noise_var)[1][0] * symbols
    first, floor = np.eye(order)[0], DRIVING_FLOOR * noise_var
    state, theta, observed = np.zeros((3, order), complex)
    posterior, theta_covariance, driving_var, expected = np.eye(order), np.eye(order), 0.1, []
    for n, (r, d) in enumerate(zip(received, symbols, strict=True), 1):
        phi, past = transition(-theta), state
        carried = phi @ posterior @ phi.conj().T
        prior = carried + driving_var * np.outer(first, first)
        gain, posterior = matrix_step(prior, d * first, noise_var, gamma)
        innovation = r - d * (phi @ past)[0]
        state = phi @ past + gain * innovation
        power = abs(gain[0] * innovation) ** 2
        row, target, weight = {
            "dual": (past, state[0], abs(gain[0]) * prior[0, 0].real),
            "instantaneous": (past, state[0], max(power, floor)),
            "serial": (observed, r / d, driving_var + noise_var),
        }[form]
        theta_gain, theta_covariance = matrix_step(theta_covariance, row, weight, gamma)
        theta = theta + theta_gain * (target - row @ theta)
        sample = (posterior - carried)[0, 0].real + power
        driving_var = max(((n - 1) * driving_var + sample) / n, floor)
        observed = np.r_[r / d, observed[:-1]]
        expected.append((phi @ past)[0])

    settings = {"order": order, **AS_PRINTED} | ({"gamma": gamma} if gamma < np.inf else {})
    if form == "instantaneous":
        settings["instantaneous_weight"] = True
    kinds = (SerialKalman, SerialHInfinity) if form == "serial" else (DualKalman, DualHInfinity)
    tracker = kinds[gamma < np.inf](**settings)
    predicted, recursion = step_through(tracker, (received / symbols)[None], noise_var)
    np.testing.assert_allclose(predicted[0], expected, atol=1e-6)
    np.testing.assert_allclose(recursion.coefficients[0], -theta, atol=1e-6)
    assert recursion.driving_var[0] == pytest.approx(driving_var, rel=1e-5)


def test_parameter_filter_forgets_as_weighted_least_squares_does(rng):
    rows, targets = complex_gaussian(rng, (300, 3), 1), complex_gaussian(rng, (300,), 1)
    model = ParameterFilter.start(np.zeros((1, 3), complex), 1e6, 0.9, np.inf)
    for row, target in zip(rows, targets, strict=True):
        update_parameters(model, row[None], target + model.coefficients @ row, np.ones(1))
    root = np.sqrt(0.9 ** np.arange(300)[::-1])
    fitted = np.linalg.lstsq(rows * root[:, None], targets * root)[0]
    np.testing.assert_allclose(-model.coefficients[0], fitted, atol=1e-9)


@pytest.mark.parametrize("forgetting", [0.1, 0.9, 1.0])
def test_rls_minimises_its_cost(rng, forgetting):
    observations = complex_gaussian(rng, (40,), 1)
    expected = [
        np.average(observations[:n], weights=forgetting ** np.arange(n)[::-1]) for n in range(1, 41)
    ]
    np.testing.assert_allclose(Rls(forgetting=forgetting).track(observations, 1).filtered, expected)


def test_lms_is_a_one_pole_filter_and_least_squares_is_none(rng):
    observations = complex_gaussian(rng, (40,), 1)
    expected = scipy.signal.lfilter([0, 0.3], [1, -0.7], observations)
    np.testing.assert_allclose(Lms(step=0.3).track(observations, 1).predicted, expected)
    np.testing.assert_allclose(LeastSquares().track(observations, 1).filtered, observations)


@pytest.mark.parametrize("steps", [1, 5, 8, 9, 30])
def test_wiener_is_the_conditional_mean(rng, steps):
    observations = observe(rng, 1, steps, 0.05, 0.1)[1][0]
    times = np.arange(steps)
    covariance = scipy.special.j0(2 * np.pi * 0.05 * np.subtract.outer(times, times))

    def mean(n, start, stop):
        seen = times[max(start, 0) : stop]
        noisy = covariance[np.ix_(seen, seen)] + 0.1 * np.eye(len(seen))
        return covariance[n, seen] @ np.linalg.inv(noisy) @ observations[seen]

    track = Wiener(doppler=0.05, window=4).track(observations, 0.1)
    starts = np.clip(times - 4, 0, max(steps - 9, 0))
    np.testing.assert_allclose(track.predicted, [mean(n, n - 4, n) for n in times])
    np.testing.assert_allclose(track.filtered, [mean(n, n - 3, n + 1) for n in times])
    np.testing.assert_allclose(track.smoothed, [mean(n, s, s + 9) for n, s in enumerate(starts)])


def test_a_long_kalman_model_meets_the_wiener_filter(rng):
    """h(n-1|n) too. The two share nothing but the autocorrelation."""
    observations = observe(rng, 4, 300, 0.097, 0.1)[1]
    recursions = [
        step_through(tracker, observations, 0.1)[1]
        for tracker in (
            Kalman(doppler=0.097, order=60, bias=1e-6),
            Wiener(doppler=0.097, window=256),
        )
    ]
    kalman, wiener = ([each.smoothed, each.predict()] for each in recursions)
    assert power_db(np.subtract(kalman, wiener)) < -30


# H-infinity


@pytest.mark.parametrize("name", ROBUST)
def test_h_infinity_becomes_kalman_as_gamma_grows(rng, name):
    observations = observe(rng, 4, 100, 0.05, 0.1)[1]

    def predicted(name, gamma=1):
        return Estimator(gamma=gamma).tracker(name, doppler=0.05).track(observations, 0.1).predicted

    kalman = predicted(name.replace("hinf", "kalman"))
    gaps = [np.abs(predicted(name, gamma) - kalman).max() for gamma in (10, 100, 1000)]
    assert gaps[0] > 1e-5
    np.testing.assert_allclose(np.divide(gaps[:-1], gaps[1:]), 100, rtol=0.05)


def test_h_infinity_keeps_its_bound_where_kalman_breaks_it():
    """The largest singular value of the map from the disturbances to the error is (4.20)."""
    noise_var, gamma, steps, settled = 0.01, 0.22, 160, 60
    kalman = Kalman(doppler=0.097)
    coefficients, driving_var = kalman.model
    impulses = np.eye(steps)[settled:]
    driven = scipy.signal.lfilter([np.sqrt(driving_var)], [1, *coefficients], impulses)
    fading = np.vstack([driven, 0 * driven])
    observations = np.vstack([driven, np.sqrt(noise_var) * impulses])
    usual, robust = (
        np.linalg.norm(tracker.track(observations, noise_var).predicted - fading, 2)
        for tracker in (kalman, HInfinity(doppler=0.097, gamma=gamma))
    )
    assert robust < gamma < usual


@pytest.mark.parametrize("name", ROBUST)
@pytest.mark.parametrize("order", [1, 2, 8])
def test_a_small_gamma_raises_or_tracks_but_never_gives_nan(rng, name, order):
    observations = observe(rng, 3, 400, 0.05, 0.1)[1]
    refused = []
    for ratio in (1e-4, 0.5, 0.95, 1, 1.05, 1.3, 2, 1000):
        tracker = Estimator(order=order, gamma=np.sqrt(0.1 * ratio)).tracker(name, doppler=0.05)
        try:
            assert np.abs(tracker.track(observations, 0.1).predicted).max() < 1e4
        except InfeasibleGammaError as error:
            refused.append((ratio, str(error)))
    assert [ratio for ratio, _ in refused[:2]] == [1e-4, 0.5]
    assert all(ratio < 1000 and "raise gamma" in message for ratio, message in refused)
