"""The `ofdm-fast` scenario."""

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy.special import j0

from fadeloop.channels.theory import rayleigh_ber
from fadeloop.errors import InputError
from fadeloop.estimators.bem.bounds import cramer_rao_bound
from fadeloop.scenario.loading import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of

PRINTED = {"estimator.order": 1, "estimator.pilot_rows": False}
SHORT = {"waveform.symbols": 12}


def make(overrides=None):
    return link_of(load_scenario("ofdm-fast", overrides))


def blocks(link, snr_db, count):
    return (link.transmit(snr_db, trial_rng(1, snr_db, block)) for block in range(count))


def ber(link, estimator, snr_db, count):
    wrong = [link.receive(b, estimator).bits != b.bits for b in blocks(link, snr_db, count)]
    return np.mean(wrong)


def test_the_filter_does_not_diverge_when_the_noise_is_below_its_models_error():
    assert ber(make({"waveform.symbols": 30}), "bem-kalman", 80, 4) == 0


@pytest.mark.parametrize(("terms", "warns"), [(3, True), (4, False)])
def test_too_few_terms_for_the_doppler_are_warned_of(terms, warns):
    link = make({"channel.doppler": 0.5, "estimator.terms": terms})
    assert bool(link.warnings("bem-kalman")) == warns
    assert not link.warnings("ls")


@pytest.mark.parametrize(("iterations", "snr_db"), [(2, 50), (3, 50), (2, 30)])
def test_too_few_iterations_for_a_high_snr_are_warned_of(iterations, snr_db):
    link = make({"estimator.iterations": iterations, "run.snr_db": [snr_db]})
    assert bool(link.warnings("bem-kalman")) == ((iterations, snr_db) == (2, 50))


def test_whole_sample_delays_give_a_convolution_of_the_modems_samples(rng):
    link = make({"channel.delays_ns": [0, 1500, 8000], "channel.powers_db": [0, -3, -6], **SHORT})
    trial = link.transmit(300, rng)
    gains, _ = trial.facts["the true channel"]
    sent = link.modem.synthesize(np.fft.ifftshift(trial.facts["the transmitted symbols"], axes=1))
    delayed = np.stack([np.pad(sent, (delay, 0))[: len(sent)] for delay in (0, 3, 16)], axis=1)
    received = np.sum(gains * delayed.reshape(gains.shape), axis=2)
    np.testing.assert_allclose(trial.observation.windows, received[:, 16:], atol=1e-12)


def test_gains_are_a_jakes_process_and_no_polynomial():
    link = make()
    gains = np.array([block.facts["the true channel"][0] for block in blocks(link, 30, 20)])
    gains /= np.sqrt(link.paths.powers)
    record = gains.reshape(20, -1, 6)
    for lag in (36, 144, 400):
        measured = np.mean(record[:, lag:] * record[:, :-lag].conj())
        assert measured == pytest.approx(j0(2 * np.pi * 0.3 * lag / 144), abs=0.04)
    missed = gains - link.receiver.basis.functions @ (link.receiver.basis.functions.T @ gains) / 144
    assert np.mean(np.abs(missed) ** 2) == pytest.approx(
        link.receiver.basis.model_error(0.3), rel=0.1
    )


def test_known_slow_channel_gives_the_rayleigh_ber():
    link = make({"channel.doppler": 0, "waveform.symbols": 3})
    assert ber(link, "perfect", 10, 500) == pytest.approx(rayleigh_ber(link.qam, 10), rel=0.1)


def test_bem_kalman_reaches_2e_3_at_30_db_where_one_tap_floors():
    link = make()
    assert ber(link, "bem-kalman", 30, 17) <= 2e-3
    assert ber(link, "ls", 30, 4) > 3e-2


def test_data_aided_mse_is_within_1_db_of_the_bound():
    link = make({"estimator.mode": "data-aided", "estimator.iterations": 1})
    misses = (
        link.receiver.basis.functions @ iterate(link, block).coefficients[-1]
        - block.facts["the true channel"][0][2:]
        for block in blocks(link, 30, 40)
    )
    mse = np.mean([np.mean(np.abs(miss) ** 2) for miss in misses])
    bound = cramer_rao_bound(
        link.receiver.basis, link.paths, doppler=0.3, noise_var=1e-3, symbols=66
    )
    assert 0 < 10 * np.log10(mse / bound) < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("doppler", "snr_db", "spacing", "reference"),
    [(0.2, 20, 4, [1.6e-2, 3.9e-3, 3.3e-3]), (0.3, 30, 8, [3.3e-2, 1e-3, 1e-4])],
)
def test_reference_bers_are_those_of_a_140_symbol_run(doppler, snr_db, spacing, reference):
    """After one and ten iterations, and with the channel known.

    The references come from one run of 140 symbols, and some are three errors. So each is asked
    to be within 20 % of a value that the middle 80 % of such runs give here. The 1e-3 is the
    paper's figure.
    """
    conditions = {"channel.doppler": doppler, "pilots.every_subcarriers": spacing}
    link = make({**PRINTED, **conditions, "waveform.symbols": 142})
    runs = []
    for block in blocks(link, snr_db, 30):
        iterated = link.qam.demap(iterate(link, block).symbols[[0, -1]].reshape(2, -1))
        decided = np.vstack([iterated, link.receive(block, "perfect").bits])
        runs.append(np.mean(decided != block.bits, axis=1))
    low, high = np.quantile(runs, [0.1, 0.9], axis=0)
    first, last, known = (low <= 1.2 * np.array(reference)) & (high >= 0.8 * np.array(reference))
    assert first
    assert known
    assert last


def iterate(link, block):
    return link.receiver.iterate(block.observation, link.disclose("bem-kalman", block))


def test_the_observation_holds_the_pilots_and_none_of_the_data(rng):
    link = make(SHORT)
    pilots = link.transmit(15, rng).observation.pilots
    assert pilots[:2].all()
    assert (pilots[2:].astype(bool) == link.is_pilot).all()


def test_data_aided_receiver_detects_a_symbol_before_it_is_told_it(rng):
    real, aided = make(SHORT), make({**SHORT, "estimator.mode": "data-aided"})
    block = real.transmit(5, rng)
    alone, helped = iterate(real, block).symbols[-1], iterate(aided, block).symbols[-1]
    np.testing.assert_array_equal(alone[0], helped[0])
    assert not np.allclose(alone[1], helped[1])
    assert "the transmitted symbols" in aided.side_information("bem-kalman")


def test_receiver_locks_with_no_known_symbols():
    assert ber(make({"pilots.leading_symbols": 0}), "bem-kalman", 30, 4) < 2e-2


def test_esprit_stands_in_for_being_told_the_paths():
    link = make({"knowledge.paths": "esprit"})
    believed = next(blocks(link, 30, 1)).observation.sounded
    np.testing.assert_allclose(believed.delays, [0, 0.4, 1, 3.2, 4.6, 10], atol=0.1)
    assert ber(link, "bem-kalman", 30, 4) <= 2e-3
    assert link.side_information("bem-kalman") == ("frame timing", "noise variance", "Doppler")


def test_wrong_beliefs_change_the_receiver_and_not_the_frame():
    wrong = {"extra_paths": -1, "delay_error_samples": 0.1, "power_error": 0.5}
    true, misled = (next(blocks(make({"knowledge": k}), 20, 1)) for k in ({}, wrong))
    np.testing.assert_array_equal(true.observation.windows, misled.observation.windows)
    np.testing.assert_allclose(misled.facts["path powers"], 1.5 * true.facts["path powers"][:5])
    assert 0.01 < np.abs(misled.facts["path delays"] - true.facts["path delays"][:5]).max() < 0.5


@pytest.mark.parametrize(
    ("overrides", "blamed"),
    [
        ({"waveform.prefix": 9}, "waveform.prefix"),
        ({"waveform.prefix": 129}, "waveform.prefix"),
        ({"waveform.subcarriers": 512, "waveform.symbols": 1000}, "waveform.symbols"),
        ({"pilots.every_subcarriers": 5}, "pilots.every_subcarriers"),
        ({"pilots.leading_symbols": 66}, "pilots.leading_symbols"),
        ({"channel.delays_ns": [0, 100]}, "channel.powers_db"),
        ({"knowledge.extra_paths": -6}, "knowledge.extra_paths"),
        ({"knowledge.paths": "esprit", "pilots.every_subcarriers": 16}, "pilots.every_subcarriers"),
        ({"knowledge.paths": "esprit", "knowledge.sounding_symbols": 31}, "knowledge.sounding_"),
    ],
)
def test_settings_that_do_not_fit_are_named(overrides, blamed):
    with pytest.raises(InputError, match=f"ofdm-fast: {blamed}"):
        make(overrides)


EXTREMES = {
    "waveform.subcarriers": [16, 18, 33],
    "waveform.prefix": [0, 3, 16],
    "waveform.modulation": ["qpsk", "64qam"],
    "waveform.symbols": [1, 30],
    "pilots.every_subcarriers": [2, 3, 8],
    "pilots.leading_symbols": [0, 2],
    "channel.profile": ["flat", "epa", "etu"],
    "channel.doppler": [0, 1e-4, 0.3, 1],
    "estimator.terms": [1, 6],
    "estimator.order": [1, 4],
    "estimator.bias": [1e-10, 1],
    "estimator.pilot_rows": [False, True],
    "knowledge.paths": ["told", "esprit"],
    "knowledge.sounding_symbols": [16],
    "knowledge.extra_paths": [-2, 0, 4],
    "knowledge.delay_error_samples": [0, 10],
    "knowledge.doppler_error": [-1, 0, 10],
    "knowledge.power_error": [-0.99, 10],
}


@settings(max_examples=40)
@given(
    st.fixed_dictionaries({key: st.sampled_from(values) for key, values in EXTREMES.items()}),
    st.sampled_from([-20, 80]),
)
def test_accepted_extremes_give_finite_results(overrides, snr_db):
    try:
        link = make(overrides)
    except InputError:
        reject()
    block = next(blocks(link, snr_db, 1))
    for estimator in link.estimators("float"):
        reception = link.receive(block, estimator)
        assert reception.bits.shape == block.bits.shape == (link.bits_per_block,)
        assert np.isfinite(reception.symbols).all()
        assert reception.channel is None or np.isfinite(reception.channel - block.channel).all()
