"""The `per-carrier` system and its fading generators."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.special

from fadeloop.channels.fading import autoregressive, dent
from fadeloop.errors import InputError
from fadeloop.scenario.loading import load_scenario
from fadeloop.systems.registry import link_of


def link(**settings):
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    return link_of(load_scenario("ofdm-jakes", overrides))


def ber(rng, system, estimator, snr_db):
    block = system.transmit(snr_db, rng)
    return np.mean(system.receive(block, estimator).bits != block.bits)


@pytest.mark.parametrize("fading", ["sinusoids", "dent", "ar"])
@pytest.mark.parametrize("doppler", [0, 0.02, 0.097])
def test_fading_has_the_jakes_autocorrelation_from_any_start(rng, fading, doppler):
    gains = link(channel__fading=fading, channel__doppler=doppler).scenario.channel.realise(
        rng, 6000, 180
    )
    theory = scipy.special.j0(2 * np.pi * doppler * np.arange(30))
    for start in (0, 90, 150):
        measured = np.mean(gains[start : start + 30] * gains[start].conj(), axis=1)
        np.testing.assert_allclose(measured, theory, atol=0.06)


def test_dent_processes_are_orthogonal_over_time(rng):
    fading = dent(rng, 16, 50_000, 0.097, oscillators=16)
    np.testing.assert_allclose(fading @ fading.conj().T / 50_000, np.eye(16), atol=0.02)


def test_an_ar_record_may_be_shorter_than_its_order(rng):
    assert autoregressive(rng, 3, 5, 0.01, order=500, bias=1e-10).shape == (3, 5)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("fading", ["sinusoids", "ar"])
def test_a_known_channel_meets_theory(rng, modulation, fading):
    system = link(
        waveform__modulation=modulation, waveform__subcarriers=1024, channel__fading=fading
    )
    assert ber(rng, system, "perfect", 15) == pytest.approx(system.theory(15), rel=0.05)


def test_no_theory_is_offered_where_it_does_not_apply():
    assert link(channel__fading="dent").theory(10) is None
    assert link(channel__impulse_probability=0.01).theory(10) is None


def test_impulses_count_towards_the_snr(rng):
    system = link(waveform__subcarriers=1024, channel__impulse_probability=0.01)
    block = system.transmit(10, rng)
    power = np.abs(block.observation[128:] - block.channel * block.facts["past data symbols"]) ** 2
    assert power.mean() == pytest.approx(0.1, rel=0.1)
    assert np.median(power) < 0.045  # Gaussian noise would give 0.069


def test_pilots_are_placed_and_charged():
    system = link(waveform__symbols=12, pilots__training_symbols=3, pilots__every_symbols=4)
    assert "".join(".d"[int(data)] for data in system.is_data) == "...dd..dd..d"
    assert system.bits_per_block == 5 * 52 * 2
    assert system.energy_per_bit == pytest.approx(12 / 10)


@pytest.mark.parametrize("feedback", ["sent", "decisions"])
def test_a_receiver_uses_the_sent_data_only_if_it_says_so(rng, feedback):
    system = link(estimator__feedback=feedback, waveform__symbols=150, pilots__every_symbols=8)
    block = system.transmit(20, rng)
    hidden = replace(block, facts={**block.facts, "past data symbols": 1})
    for estimator in system.estimators("float")[1:]:
        same = np.array_equal(*(system.receive(each, estimator).bits for each in (block, hidden)))
        assert same == (feedback == "decisions")
        assert same != ("past data symbols" in system.side_information(estimator))


def test_real_decisions_slip_until_a_pilot_comes(rng):
    real = {"estimator__feedback": "decisions", "waveform__subcarriers": 520}
    assert 0.4 < ber(rng, link(**real), "dual-kalman", 15) < 0.5
    assert ber(rng, link(**real), "dual-kalman", 30) == pytest.approx(0.28, rel=0.2)
    assert ber(rng, link(**real, pilots__every_symbols=4), "dual-kalman", 30) < 0.02


@pytest.mark.parametrize("setting", [{"noise_error_db": 20}, {"hold_model": True}])
def test_a_handicap_costs_errors(rng, setting):
    systems = [link(estimator=each, pilots__training_symbols=2) for each in ({}, setting)]
    usual, handicapped = (ber(rng, system, "dual-kalman", 25) for system in systems)
    assert handicapped > 1.3 * usual


@pytest.mark.parametrize("snr_db", [-10, 80])
@pytest.mark.parametrize("doppler", [0, 0.5])
def test_the_smallest_frame_runs_at_the_extremes(rng, snr_db, doppler):
    system = link(
        waveform={"subcarriers": 1, "symbols": 2},
        pilots__training_symbols=1,
        channel__doppler=doppler,
    )
    block = system.transmit(snr_db, rng)
    for estimator in system.estimators("float"):
        assert np.isfinite(system.receive(block, estimator).symbols).all()


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"pilots__training_symbols": 256}, "training_symbols"),
        ({"pilots__every_symbols": 2}, "burst_symbols"),
        ({"channel__oscillators": 12}, "oscillators"),
        ({"channel__doppler": 0.6}, "doppler"),
        ({"waveform": {"subcarriers": 2048, "symbols": 4096}}, "symbols"),
        ({"estimator__order": 21}, "order"),
    ],
)
def test_a_bad_setting_is_named(settings, named):
    with pytest.raises(InputError, match=named):
        link(**settings)
