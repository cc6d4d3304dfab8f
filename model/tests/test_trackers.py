"""The trackers, against the papers' matrix forms, theory, and a separate prototype's figures."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.special

from fadeloop.channels.fading import jakes, yule_walker
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InfeasibleGammaError, InputError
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
from fadeloop.estimators.filters import ParameterFilter
from fadeloop.link.loading import load_scenario
from fadeloop.link.system import block_rng
from fadeloop.link.trackers import TRACKERS, Estimator, told_by

AS_PRINTED = {"parameter_forgetting": 1, "running_mean": True}
WITH_AN_ORDER = [name for name, kind in TRACKERS.items() if hasattr(kind, "order")]
ROBUST = [name for name in TRACKERS if name.endswith("hinf")]


def observe(rng, lanes, steps, doppler, noise_var):
    fading = jakes(rng, lanes, steps, doppler)
    return fading, fading + complex_gaussian(rng, fading.shape, noise_var)


def power_db(error):
    return 10 * np.log10(np.mean(np.abs(error) ** 2))


def step_through(tracker, observations, noise_var):
    """The predictions, and the recursion as it ends."""
    recursion = tracker.start(len(observations), noise_var)
    predicted = []
    for observation in observations.T:
        predicted.append(recursion.predict())
        recursion.update(observation)
    return np.transpose(predicted), recursion


def qpsk(rng, count):
    return np.exp(1j * np.pi * (rng.integers(0, 4, count) / 2 + 0.25))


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
    model = ParameterFilter(np.zeros((1, 3), complex), 1e6, 0.9, np.inf)
    for row, target in zip(rows, targets, strict=True):
        model.update(row[None], target + model.coefficients @ row, np.ones(1))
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


# The prototype's figures, which are good to 0.3 dB and a fifth of a BER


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
    link = load_scenario("ofdm-jakes", {"estimator": settings, "waveform.subcarriers": 1040}).link()
    for snr_db, (error_db, ber) in reference.items():
        block = link.transmit(snr_db, block_rng(1, snr_db, 0))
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


# What all trackers share


@pytest.mark.parametrize("name", TRACKERS)
def test_lanes_are_independent_and_predictions_causal(rng, name):
    tracker = Estimator().tracker(name, doppler=0.05)
    observations = observe(rng, 6, 80, 0.05, 0.01)[1].reshape(2, 3, 80)
    track, alone = tracker.track(observations, 0.01), tracker.track(observations[1, 2], 0.01)
    for kind in ("predicted", "filtered", "smoothed"):
        np.testing.assert_allclose(getattr(track, kind)[1, 2], getattr(alone, kind), atol=1e-10)
    observations[..., 40:] = 0
    cut = tracker.track(observations, 0.01)
    np.testing.assert_array_equal(cut.predicted[..., :41], track.predicted[..., :41])
    np.testing.assert_array_equal(cut.filtered[..., :40], track.filtered[..., :40])


@pytest.mark.parametrize("name", ["wiener", *WITH_AN_ORDER])
def test_each_later_estimate_is_better(rng, name):
    fading, observations = observe(rng, 16, 200, 0.05, 0.1)
    track = Estimator().tracker(name, doppler=0.05).track(observations, 0.1)
    estimates = (track.predicted, track.filtered, track.smoothed)
    assert np.all(np.diff([power_db(estimate - fading) for estimate in estimates]) < -1)


@pytest.mark.parametrize("name", TRACKERS)
def test_told_by_names_just_what_a_tracker_uses(rng, name):
    observations = observe(rng, 1, 30, 0.05, 0.1)[1]

    def run(doppler, noise_var):
        return Estimator().tracker(name, doppler=doppler).track(observations, noise_var).filtered

    changed = {"noise variance": run(0.05, 0.2), "Doppler": run(0.1, 0.1)}
    used = [told for told, track in changed.items() if np.any(track != run(0.05, 0.1))]
    assert told_by(name) == tuple(used)


def dull_inputs(rng, steps):
    """Silence, a constant, a tone, and fading that starts after a long silence."""
    late = jakes(rng, 1, steps, 0.02)[0] * (np.arange(steps) > steps // 2)
    return np.array([np.zeros(steps), np.ones(steps), np.exp(0.1j * np.arange(steps)), late])


def assert_follows(tracker, observations, noise_var):
    track = tracker.track(observations, noise_var)
    assert np.isfinite([track.predicted, track.filtered, track.smoothed]).all()
    assert np.abs(track.filtered - observations)[:, -50:].max() < 0.1


@pytest.mark.parametrize("order", range(1, 21))
def test_dull_inputs_stay_finite_at_every_order(rng, order):
    """Fast forgetting brings on in a few hundred steps what would otherwise take thousands."""
    settings = Estimator(order=order, parameter_forgetting=0.5, initial_parameter_var=1, gamma=1e3)
    for name in WITH_AN_ORDER:
        assert_follows(settings.tracker(name, doppler=0.02), dull_inputs(rng, 200), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tracker",
    [
        *(DualKalman(order=order) for order in (1, 2, 5, 20)),
        DualHInfinity(instantaneous_weight=True),
        SerialHInfinity(order=20),
        HInfinity(doppler=0.02, order=20, bias=1e-12),
        Rls(),
    ],
)
def test_long_runs_stay_finite(rng, tracker):
    assert_follows(tracker, dull_inputs(rng, 30_000), 1e-6)


@pytest.mark.slow
def test_a_very_long_run_does_not_drift(rng):
    pieces = [observe(rng, 2, 20_000, 0.0167, 1e-3) for _ in range(6)]
    fading, observations = np.concatenate(pieces, axis=-1)
    error = DualKalman().track(observations, 1e-3).predicted - fading
    assert power_db(error[:, -15_000:]) == pytest.approx(power_db(error[:, 5000:20_000]), abs=0.5)


@pytest.mark.parametrize(
    ("tracker", "name", "values"),
    [
        (Lms(), "step", [0, 2, np.nan]),
        (Rls(), "forgetting", [0, 1.1]),
        (Wiener(doppler=0.1), "window", [0, 2.5]),
        (Wiener(doppler=0.1), "doppler", [-1, np.inf]),
        (Kalman(doppler=0.1), "doppler", [-1, np.nan]),
        (Kalman(doppler=0.1), "order", [0, 1.5]),
        (Kalman(doppler=0.1), "bias", [0, 2]),
        (HInfinity(doppler=0.1), "gamma", [0, np.nan]),
        (DualHInfinity(), "gamma", [-1]),
        (SerialHInfinity(), "gamma", [0]),
        (SerialKalman(), "order", [0]),
        (DualKalman(), "order", [-1, 2.0, "2"]),
        (DualKalman(), "parameter_forgetting", [0, 1.5]),
        (DualKalman(), "driving_forgetting", [np.nan]),
        (DualKalman(), "initial_pole", [-0.1, 1.1]),
        (DualKalman(), "initial_parameter_var", [0]),
        (DualKalman(), "initial_driving_var", [np.inf]),
    ],
)
def test_a_bad_setting_is_named(tracker, name, values):
    for value in values:
        with pytest.raises(InputError, match=f"^{name} is {value!r}"):
            replace(tracker, **{name: value})


@pytest.mark.parametrize("name", TRACKERS)
@pytest.mark.parametrize(
    ("observations", "noise_var", "named"),
    [
        ([], 1, "shape"),
        (1, 1, "shape"),
        ([1, np.nan], 1, "NaN"),
        ([1, 1], 0, "noise_var"),
        ([1, 1], np.nan, "noise_var"),
    ],
)
def test_a_bad_argument_is_named(name, observations, noise_var, named):
    with pytest.raises(InputError, match=named):
        Estimator().tracker(name).track(observations, noise_var)
