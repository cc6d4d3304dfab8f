import numpy as np
import pytest

from fadeloop.estimators.interpolation import (
    INTERPOLATIONS,
    LOW_PASS_TAPS,
    interpolate_in_time,
    low_pass_weights,
    spline_weights,
)

CARRIERS = np.delete(np.arange(-100, 101), 100)
PILOTS = np.arange(-98, 99, 4)
MIDDLE = np.abs(CARRIERS) < 70


def error_db(weights, cycles_a_pilot):
    """At each subcarrier, on the response of a pure delay."""
    turn = 2j * np.pi * cycles_a_pilot / 4
    error = weights @ np.exp(turn * PILOTS) - np.exp(turn * CARRIERS)
    return 20 * np.log10(np.abs(error) + 1e-15)


@pytest.mark.parametrize("count", [2, 3, 7, 8, 9, 50])
@pytest.mark.parametrize("name", INTERPOLATIONS)
def test_pilots_and_a_flat_channel_pass_unchanged(name, count):
    pilots, carriers = 4 * np.arange(count) + 2, np.arange(4 * count + 1)
    weights = INTERPOLATIONS[name](pilots, carriers)
    np.testing.assert_allclose(weights[pilots], np.eye(count), atol=1e-9)
    np.testing.assert_allclose(weights.sum(axis=1), 1)


@pytest.mark.parametrize("name", INTERPOLATIONS)
def test_the_edges_do_not_blow_up_the_noise(name):
    noise_gain = np.sum(INTERPOLATIONS[name](PILOTS, CARRIERS) ** 2, axis=1)
    assert noise_gain.max() < 4
    assert noise_gain.mean() < 1


def test_the_spline_follows_a_cubic_exactly():
    cubic = np.polynomial.Polynomial([1, -2, 0.03, 0.004])
    inside = np.abs(CARRIERS) <= 98
    estimate = spline_weights(PILOTS, CARRIERS) @ cubic(PILOTS)
    np.testing.assert_allclose(estimate[inside], cubic(CARRIERS[inside]), atol=1e-8)


def test_the_low_pass_is_one_short_filter_away_from_the_edges():
    weights = low_pass_weights(PILOTS, CARRIERS)
    assert max(np.ptp(np.flatnonzero(row)) for row in weights) == LOW_PASS_TAPS - 1
    rows = weights[(CARRIERS > 0) & MIDDLE]
    np.testing.assert_allclose(rows[4:, 1:], rows[:-4, :-1], atol=1e-9)


def test_the_low_pass_is_the_least_squares_fit_over_its_band():
    band = (np.arange(2000) + 0.5) / 4000 - 0.25
    tones = np.exp(2j * np.pi * np.outer(band, np.arange(-3, 5)))
    best = np.linalg.lstsq(tones, np.exp(2j * np.pi * band / 4), rcond=None)[0].real
    row = low_pass_weights(PILOTS, np.array([3]))[0]
    np.testing.assert_allclose(row[22:30], best / best.sum(), atol=1e-5)


# The low-pass has a ripple over all its band, while the spline's error falls as the fourth power.
@pytest.mark.parametrize(
    ("cycles_a_pilot", "best"), [(0.1, "spline"), (0.15, "low-pass"), (0.22, "low-pass")]
)
def test_the_low_pass_wins_on_a_fast_channel_and_the_spline_on_a_slow_one(cycles_a_pilot, best):
    errors = {
        name: error_db(method(PILOTS, CARRIERS), cycles_a_pilot)
        for name, method in INTERPOLATIONS.items()
    }
    worst = {name: error[MIDDLE].max() for name, error in errors.items()}
    assert worst["low-pass"] < -55
    assert (min(worst, key=worst.get), max(worst, key=worst.get)) == (best, "linear")
    assert errors["low-pass"].max() < errors["linear"].max()


def test_time_interpolation_is_linear_and_holds_or_continues_after_the_last_pilot():
    rows = interpolate_in_time(np.array([[0], [4j]]), period=4)
    np.testing.assert_allclose(rows[:, 0], 1j * np.array([0, 1, 2, 3, 4, 4, 4, 4]))
    rows = interpolate_in_time(np.array([[0], [4j]]), period=4, continued=True)
    np.testing.assert_allclose(rows[:, 0], 1j * np.arange(8))
