"""The cyclic prefix as training: the tap filters, and the `ofdm-prefix` link."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeloop.channels import blockfading
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.estimators.taps import AdaptiveTapFilter, DualTapFilter, TapFilter, TapModel
from fadeloop.scenario import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of

TRACKERS = ("cp-kalman", "cp-dual-kalman")
TRUTH = TapModel(taps=4, coefficients=np.array([-1.6, 0.8]), driving_var=0.075, noise_var=0.02)


def link_with(overrides=None):
    return link_of(load_scenario("ofdm-prefix", overrides))


def error_rates(link, estimators, snr_db, frames):
    blocks = [link.transmit(snr_db, trial_rng(1, snr_db, index)) for index in range(frames)]
    return [
        np.mean([link.receive(block, name).bits != block.bits for block in blocks])
        for name in estimators
    ]


def observations(rng, steps):
    """Of taps that follow TRUTH exactly."""
    past = np.zeros((2, TRUTH.taps), complex)
    for _ in range(steps):
        driving = complex_gaussian(rng, (TRUTH.taps,), TRUTH.driving_var / TRUTH.taps)
        past = np.stack([driving - TRUTH.coefficients @ past, past[0]])
        sent = complex_gaussian(rng, (16, TRUTH.taps), 1)
        yield sent, sent @ past[0] + complex_gaussian(rng, (16,), TRUTH.noise_var)


def train(tracker, rng, steps):
    for sent, received in observations(rng, steps):
        tracker.predict()
        tracker.update(sent, received)


def test_block_fading_is_each_symbols_own_convolution(rng):
    samples, taps = complex_gaussian(rng, (2, 30), 1), complex_gaussian(rng, (2, 3, 4), 1)
    faded = blockfading.convolve(samples, taps)
    for user, symbol in np.ndindex(2, 3):
        whole = np.convolve(samples[user], taps[user, symbol])
        np.testing.assert_allclose(faded[user, symbol], whole[10 * symbol : 10 * symbol + 10])


def test_the_filter_is_the_papers_matrix_form(rng):
    """(16) to (29), whose state is [h(n-1), h(n)]."""
    a1, a2 = TRUTH.coefficients
    transition = np.kron([[0, 1], [-a2, -a1]], np.eye(4))
    driving = np.kron(np.diag([0, TRUTH.driving_var / 4]), np.eye(4))
    state, covariance, tracker = np.zeros(8), np.eye(8) / 4, TapFilter(TRUTH)
    for sent, received in observations(rng, 30):
        state, covariance = transition @ state, transition @ covariance @ transition.T + driving
        np.testing.assert_allclose(tracker.predict(), state[4:], atol=1e-10)
        wide = np.hstack([np.zeros((16, 4)), sent])
        innovation_covariance = wide @ covariance @ wide.conj().T + TRUTH.noise_var * np.eye(16)
        gain = covariance @ wide.conj().T @ np.linalg.inv(innovation_covariance)
        state = state + gain @ (received - wide @ state)
        covariance = (np.eye(8) - gain @ wide) @ covariance
        np.testing.assert_allclose(tracker.update(sent, received), state[4:], atol=1e-10)


@pytest.mark.parametrize("factor", [0.1, 10])
def test_both_variances_are_found_from_wrong_guesses(rng, factor):
    guess = replace(TRUTH, driving_var=0.075 * factor, noise_var=0.02 / factor)
    tracker = AdaptiveTapFilter(guess, forgetting=0.995)
    train(tracker, rng, 1500)
    assert tracker.noise_var == pytest.approx(TRUTH.noise_var, rel=0.1)
    assert tracker.driving_var == pytest.approx(TRUTH.driving_var / 4, rel=0.15)


def test_the_dual_filter_finds_the_whole_model_from_nothing(rng):
    guess = TapModel(taps=4, coefficients=np.zeros(2), driving_var=1, noise_var=1)
    tracker = DualTapFilter(
        guess, forgetting=0.995, parameter_forgetting=1, initial_parameter_var=1
    )
    train(tracker, rng, 2000)
    np.testing.assert_allclose(tracker.coefficients, TRUTH.coefficients, atol=0.04)
    assert tracker.noise_var == pytest.approx(TRUTH.noise_var, rel=0.1)
    assert tracker.driving_var == pytest.approx(TRUTH.driving_var / 4, rel=0.15)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_known_channel_gives_the_rayleigh_error_rate(modulation):
    link = link_with({"waveform.modulation": modulation, "channel.doppler": 0.2})
    assert error_rates(link, ["perfect"], 15, 20) == [pytest.approx(link.theory(15), rel=0.05)]


def test_without_noise_the_prefix_gives_the_taps_even_when_they_fill_it():
    link = link_with({"channel.taps": 16, "estimator.mode": "training", "waveform.symbols": 20})
    block = link.transmit(80, trial_rng(1, 80, 0))
    error = link.receive(block, "cp-kalman").channel - block.channel
    assert np.mean(np.abs(error) ** 2) < 1e-5


def test_the_kalman_filters_ber_goes_on_falling_at_a_high_snr():
    link = link_with(
        {"waveform.subcarriers": 32, "waveform.prefix": 8, "waveform.modulation": "64qam"}
    )
    at_30_db, at_80_db = (error_rates(link, ["cp-kalman"], snr_db, 6)[0] for snr_db in (30, 80))
    assert at_80_db < at_30_db / 2


@pytest.mark.parametrize("snr_db", [10, 20])
def test_the_kalman_filter_costs_a_fifth_more_errors(snr_db):
    known, tracked = error_rates(link_with(), ["perfect", "cp-kalman"], snr_db, 24)
    assert tracked / known == pytest.approx(1.2, rel=0.2)


def test_the_dual_filter_stays_within_twice_the_known_channel_at_20_db():
    known, tracked = error_rates(link_with(), ["perfect", "cp-dual-kalman"], 20, 40)
    assert known < tracked <= 2 * known


@pytest.mark.parametrize("change", [{"estimator.mode": "training"}, {"estimator.redetect": True}])
def test_true_prefixes_and_a_second_detection_each_help(change):
    plain = {"estimator.redetect": False}
    before, after = (
        error_rates(link_with(overrides), ["cp-kalman"], 10, 4)
        for overrides in (plain, plain | change)
    )
    assert after < before


@pytest.mark.parametrize(
    ("estimator", "variances"), [("cp-dual-kalman", "told"), ("cp-kalman", "estimated")]
)
def test_a_receiver_uses_only_what_it_says_it_is_told(rng, estimator, variances):
    link = link_with({"estimator.kalman_variances": variances, "waveform.symbols": 40})
    block = link.transmit(15, rng)
    blind = replace(block, bits=None, channel=None, facts={})
    assert not block.observation.pilot_prefixes[link.is_data].any()
    assert "noise variance" not in link.side_information(estimator)
    assert np.array_equal(link.receive(blind, estimator).bits, link.receive(block, estimator).bits)


def test_known_symbols_and_the_prefix_are_charged():
    link = link_with()
    assert link.bits_per_block == 180 * 128
    assert link.energy_per_bit == pytest.approx(0.5 * (80 / 64) * (200 / 180))


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("channel.taps", 17),
        ("waveform.prefix", 65),
        ("pilots.every_symbols", 1),
        ("pilots.leading_symbols", 200),
    ],
)
def test_settings_that_do_not_fit_are_named(setting, value):
    with pytest.raises(InputError, match=f"{setting} is {value}"):
        link_with({setting: value})


EXTREMES = {
    "waveform.prefix": [4, 64],
    "waveform.modulation": ["qpsk", "64qam"],
    "pilots.every_symbols": [0, 2],
    "channel.taps": [1, 4],
    "channel.doppler": [0, 0.01, 0.5],
    "estimator.mode": ["training", "decision-directed"],
    "estimator.order": [1, 2, 8],
    "estimator.bias": [1e-9, 1],
    "estimator.kalman_variances": ["told", "estimated"],
    "estimator.parameter_forgetting": [0.5, 1],
    "estimator.driving_forgetting": [0.5, 1],
    "estimator.initial_pole": [0, 1],
    "estimator.initial_parameter_var": [1e-9, 100],
    "estimator.initial_driving_var": [1e-9, 100],
    "estimator.initial_noise_var": [1e-9, 100],
}


@settings(max_examples=60)
@given(
    st.fixed_dictionaries({key: st.sampled_from(ends) for key, ends in EXTREMES.items()}),
    st.sampled_from([-20, 20, 80]),
)
def test_extreme_settings_give_finite_estimates(overrides, snr_db):
    link = link_with(overrides | {"waveform.symbols": 80})
    block = link.transmit(snr_db, trial_rng(1, snr_db, 0))
    for estimator in TRACKERS:
        reception = link.receive(block, estimator)
        assert np.isfinite(reception.channel).all()
        assert np.isfinite(reception.symbols).all()
