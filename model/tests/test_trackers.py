"""What all trackers share: independent lanes, causality, finite output and named errors."""

from dataclasses import replace

import numpy as np
import pytest

from fadeloop.channels.fading import jakes
from fadeloop.errors import InputError
from fadeloop.estimators import (
    DualHInfinity,
    DualKalman,
    HInfinity,
    Kalman,
    Lms,
    Rls,
    SerialHInfinity,
    SerialKalman,
    Wiener,
)
from fadeloop.systems.trackers import TRACKERS, Estimator, side_information_of

from .tracking import WITH_AN_ORDER, observe, power_db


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
    assert side_information_of(name) == tuple(used)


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
