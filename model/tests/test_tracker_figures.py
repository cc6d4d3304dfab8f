"""The trackers against a separate prototype's figures, which are good to 0.3 dB and a fifth of a
BER.
"""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.special

from fadeloop.channels.fading import yule_walker
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators import (
    DualHInfinity,
    DualKalman,
    Kalman,
    Lms,
    SerialKalman,
)
from fadeloop.scenario.loading import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of

from .tracking import AS_PRINTED, observe, power_db, step_through


def table_row(estimator, at_15_db, at_30_db, **settings):
    label = "-".join([estimator, *(f"{key}={value}" for key, value in settings.items())])
    return pytest.param(estimator, settings, {15: at_15_db, 30: at_30_db}, id=label)


@pytest.mark.parametrize(
    ("estimator", "settings", "reference"),
    [
        table_row("lms", (-3.1, 2.1e-1), (-3.2, 2.0e-1), step=0.5),
        table_row("lms", (-6.1, 1.1e-1), (-6.6, 9.5e-2), step=0.9),
        table_row("rls", (-6.1, 1.1e-1), (-6.6, 9.5e-2), forgetting=0.1),
        table_row("dual-kalman", (-6.5, 1.1e-1), (-7.7, 7.9e-2), order=1, **AS_PRINTED),
        table_row("serial-kalman", (-9.7, 6.2e-2), (-16.9, 1.0e-2), **AS_PRINTED),
        table_row("dual-kalman", (-10.6, 5.4e-2), (-17.0, 1.0e-2), **AS_PRINTED),
        table_row("dual-hinf", (-10.6, 5.4e-2), (-17.0, 1.0e-2), **AS_PRINTED),
        table_row("dual-kalman", (-11.5, 4.8e-2), (-20.3, 5.2e-3), order=5, **AS_PRINTED),
        table_row("kalman", (-12.4, 4.3e-2), (-23.1, 2.9e-3), order=20, bias=1e-6),
        table_row("perfect", (None, 1.5e-2), (None, 5e-4)),
    ],
)
def test_abdo_table(estimator, settings, reference):
    assert_meets(estimator, settings, reference, within_db=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "settings", "reference"),
    [
        table_row("dual-kalman", (-6.5, 1.1e-1), (-7.7, 7.9e-2), order=1),
        table_row("serial-kalman", (-9.7, 6.2e-2), (-16.9, 1.0e-2)),
        table_row("dual-kalman", (-10.6, 5.4e-2), (-17.0, 1.0e-2)),
        table_row("dual-hinf", (-10.6, 5.4e-2), (-17.0, 1.0e-2)),
        table_row("dual-kalman", (-11.5, 4.8e-2), (-20.3, 5.2e-3), order=5),
    ],
)
def test_forgetting_changes_little_in_fast_fading(estimator, settings, reference):
    assert_meets(estimator, settings, reference, within_db=0.5)


def assert_meets(estimator, settings, reference, *, within_db):
    link = link_of(
        load_scenario("ofdm-jakes", {"estimator": settings, "waveform.subcarriers": 1040})
    )
    for snr_db, (error_db, ber) in reference.items():
        block = link.transmit(snr_db, trial_rng(1, snr_db, 0))
        reception = link.receive(block, estimator)
        assert np.mean(reception.bits != block.bits) == pytest.approx(ber, rel=0.2)
        if error_db is not None:
            nmse_db = power_db(reception.channel - block.channel) - power_db(block.channel)
            assert nmse_db == pytest.approx(error_db, abs=within_db)


@pytest.mark.parametrize(
    ("doppler", "coefficients"),
    [(0.1, [-1.7625, 0.9503]), (0.097, [-1.7760, 0.9532]), (0.0167, [-1.9931, 0.9986])],
)
def test_yule_walker_values(doppler, coefficients):
    np.testing.assert_allclose(yule_walker(doppler, 2, 0)[0], coefficients, atol=5e-5)


def test_yule_walker_driving_variance():
    assert yule_walker(0.0167, 2, 0)[1] == pytest.approx(1.511e-5, rel=1e-3)


@pytest.mark.parametrize(
    ("tracker", "snr_db", "error_db"),
    [
        (DualKalman(order=2), 15, -16.8),
        (DualKalman(order=2), 30, -29.5),
        (DualHInfinity(order=2), 30, -29.5),
        (DualKalman(**AS_PRINTED), 15, -15.4),
        (DualKalman(**AS_PRINTED), 30, -25.9),
    ],
)
def test_slow_fading_figures(rng, tracker, snr_db, error_db):
    noise_var = 10 ** (-snr_db / 10)
    fading, observations = observe(rng, 256, 1024, 0.0167, noise_var)
    error = tracker.track(observations, noise_var).predicted - fading
    assert power_db(error[:, 512:]) == pytest.approx(error_db, abs=0.3)


@pytest.mark.parametrize(
    ("tracker", "error_db"), [(Lms(step=0.5), -14.8), (Kalman(doppler=0.0167, bias=1e-12), -13.7)]
)
def test_unbiased_yule_walker_loses_to_lms_in_slow_fading(tracker, error_db):
    """Both are linear, so their settled impulse responses give the error with no simulation."""
    noise_var, impulse = 10**-1.5, scipy.signal.unit_impulse(1200, 600)
    response = tracker.track(impulse, noise_var).predicted[600:].real
    miss = response - impulse[600:]
    covariance = scipy.linalg.toeplitz(scipy.special.j0(2 * np.pi * 0.0167 * np.arange(600)))
    error = miss @ covariance @ miss + noise_var * response @ response
    assert 10 * np.log10(error) == pytest.approx(error_db, abs=0.3)


@pytest.mark.parametrize(("settings", "a1"), [({}, -1.93), (AS_PRINTED, -0.86)])
def test_without_forgetting_the_coefficients_stall(rng, settings, a1):
    observations = observe(rng, 128, 1024, 0.0167, 10**-1.5)[1]
    recursion = step_through(DualKalman(**settings), observations, 10**-1.5)[1]
    assert recursion.coefficients[:, 0].real.mean() == pytest.approx(a1, abs=0.1)


def test_the_dual_filter_finds_an_ar_model_and_the_serial_one_is_biased(rng):
    truth, driving_var, noise_var = np.array([-1.6, 0.8]), 0.05, 0.05
    fading = scipy.signal.lfilter([1], [1, *truth], complex_gaussian(rng, (64, 2000), driving_var))
    observations = fading + complex_gaussian(rng, fading.shape, noise_var)
    dual = step_through(DualKalman(driving_forgetting=0.995), observations, noise_var)[1]
    serial = step_through(SerialKalman(), observations, noise_var)[1]
    np.testing.assert_allclose(dual.coefficients.mean(axis=0), truth, atol=0.05)
    assert dual.driving_var.mean() == pytest.approx(driving_var, rel=0.15)
    assert abs(serial.coefficients.mean(axis=0)[1]) < 0.6


def test_a_held_model_stays_as_it_was(rng):
    observations = observe(rng, 2, 50, 0.05, 0.1)[1]
    recursion = step_through(DualKalman(), observations, 0.1)[1]
    learnt = recursion.coefficients.copy()
    recursion.hold_model()
    recursion.predict()
    recursion.update(np.ones(2))
    np.testing.assert_array_equal(recursion.coefficients, learnt)
