"""The pilot-grid links with a code, in float and fixed, and the public encoder and decoder."""

from functools import partial

import numpy as np
import pytest

from fadeloop import blocks
from fadeloop.errors import InputError
from fadeloop.fixed import Format
from fadeloop.scenario import load_scenario
from fadeloop.scenario.printing import to_toml
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 30}


def link(name="fbmc-coded", **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return link_of(load_scenario(name, settings))


@pytest.mark.parametrize(
    ("kind", "modulation", "rate", "synchronise"),
    [
        ("fbmc", "qpsk", "2/3", False),
        ("fbmc", "64qam", "1/2", True),
        ("ofdm", "16qam", "3/4", True),
    ],
)
def test_packets_arrive_at_a_high_snr_and_fail_their_crc_at_a_low_one(
    kind, modulation, rate, synchronise
):
    each = link(
        "fbmc-awgn",
        waveform__kind=kind,
        waveform__modulation=modulation,
        coding__rate=rate,
        receiver__synchronise=synchronise,
        **SMALL,
    )
    modem = modem_of(each, "subspace-kalman")
    good, bad = (each.transmit(snr_db, trial_rng(1, snr_db, 0)) for snr_db in (25, -1))
    assert len(good.payloads) == 2
    for receive in modem, lambda trial: each.receive(trial, "subspace-kalman"):
        assert receive(good).payloads == good.payloads
        assert np.array_equal(receive(good).bits, good.bits)
        assert not any(receive(bad).payloads)


def errors(each, receive, snr_db, frames):
    trials = (each.transmit(snr_db, trial_rng(1, snr_db, i)) for i in range(frames))
    return np.mean([np.mean(receive(trial).bits != trial.bits) for trial in trials])


@pytest.mark.parametrize(
    ("snr_db", "frames", "known"),
    [(3, 40, 3.5e-4), pytest.param(4, 600, 1.3e-5, marks=pytest.mark.slow)],
)
def test_the_link_has_the_codes_ber_in_awgn(snr_db, frames, known):
    """QPSK at rate 1/2 has one information bit a symbol, so SNR is Eb/N0 before overheads."""
    each = link("fbmc-awgn", coding__rate="1/2", waveform__kind="ofdm")
    ber = errors(each, lambda trial: each.receive(trial, "perfect"), snr_db, frames)
    assert ber == pytest.approx(known, rel=0.35)


def test_fixed_is_better_than_float_at_a_fifth_of_a_db_less():
    each = link("fbmc-awgn", coding__rate="1/2")
    in_float = errors(each, lambda trial: each.receive(trial, "subspace-kalman"), 1.8, 6)
    assert 0 < errors(each, modem_of(each, "subspace-kalman"), 2, 6) < in_float


def test_float_is_no_worse_than_fixed_where_few_pilots_estimate_the_noise():
    each = link("fbmc-awgn", coding__rate="1/2", **SMALL)
    in_float = errors(each, lambda trial: each.receive(trial, "subspace-kalman"), 4, 100)
    assert 0 < in_float < 1.5 * errors(each, modem_of(each, "subspace-kalman"), 4, 100)


def test_eb_is_charged_with_the_rate_the_crc_and_the_length():
    coded, plain = link(), link(coding__rate="none")
    assert coded.bits_per_block == 12 * 342 * 8
    assert coded.energy_per_bit / plain.energy_per_bit == pytest.approx(5600 / (342 * 8))
    assert coded.theory(10) is None


def test_a_packet_with_no_room_is_refused():
    with pytest.raises(InputError, match=r"coding.packet_periods is 1.*room for a payload"):
        link(waveform__subcarriers=16, coding__packet_periods=1)


def test_the_public_blocks_take_batches_and_correct_errors(rng):
    encoder = blocks.ConvolutionalEncoder(bits=300, rate="3/4")
    decoder = blocks.ViterbiDecoder(bits=300, rate="3/4")
    bits = rng.integers(0, 2, (2, 3, 300))
    coded = encoder.run(bits)
    assert coded.shape == (2, 3, 408)
    llrs = 4.0 * coded - 2
    llrs[..., ::50] *= -1
    assert np.array_equal(decoder.run(llrs), bits)
    assert np.array_equal(decoder.reference(llrs), bits)


@pytest.mark.parametrize(
    "wrong",
    [
        {"rate": "5/6"},
        {"bits": 0},
        {"traceback": 4},
        {"clocks": 3},
        {"path_metric": Format("metric", 4, 1)},
    ],
)
def test_the_decoder_refuses_what_it_cannot_be(wrong):
    with pytest.raises(InputError):
        blocks.ViterbiDecoder(**{"bits": 8} | wrong)


@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
def test_llrs_that_wrap_are_counted_and_those_that_are_limited_are_not(overflow):
    each = link(channel__profile="awgn", fixed__words__llr__overflow=overflow, **SMALL)
    reception = modem_of(each, "ls")(each.transmit(20, trial_rng(1, 20, 0)))
    # At 20 dB a QPSK bit's LLR is about 200, so every one is beyond the range of 8.
    expected = each.frame.bits if overflow == "wrap" else 0
    assert reception.saturations["llr"] == expected


@pytest.mark.parametrize(
    ("index", "words"),
    [(6, {}), (14, {"llr": {"bits": 10, "integer_bits": 7}, "path_metric": {"bits": 13}})],
    ids=["a peak", "a deep fade, with the manual's longer words"],
)
def test_fixed_keeps_the_64qam_packets_that_float_keeps(index, words):
    """The level is set at the preamble, and in these frames the channel then moves far from it."""
    dense = link(waveform__modulation="64qam", coding__rate="3/4", fixed__words=words)
    trial = dense.transmit(50, trial_rng(1, 0, index))
    fixed = modem_of(dense, "subspace-kalman")(trial)
    assert not fixed.saturations
    assert fixed.payloads == dense.receive(trial, "subspace-kalman").payloads == trial.payloads


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "modulation", "doppler_hz"),
    [("fbmc", "64qam", 350), ("fbmc", "16qam", 750), ("ofdm", "qpsk", 1400)],
)
def test_fixed_has_floats_floor_at_a_high_snr(kind, modulation, doppler_hz):
    each = link(
        waveform__kind=kind,
        waveform__modulation=modulation,
        waveform__symbols=96,
        coding__rate="3/4",
        channel__doppler_hz=doppler_hz,
    )
    receivers = (
        modem_of(each, "subspace-kalman"),
        partial(each.receive, estimator="subspace-kalman"),
    )
    trials = (each.transmit(60, trial_rng(2, 0, i)) for i in range(50))
    lost = [[receive(trial).payloads.count(None) for receive in receivers] for trial in trials]
    in_fixed, in_float = np.sum(lost, axis=0)
    assert in_float >= 10
    assert in_fixed < 1.5 * in_float


def test_a_coded_link_lengthens_matched_unless_it_is_given():
    def bits(source, overrides):
        return load_scenario(source, overrides).fixed.format("matched").bits

    coded, plain = load_scenario("fbmc-coded", {"fixed.words.llr.bits": 6}), load_scenario()
    assert bits(coded, {}) == bits(plain, {"coding.rate": "3/4"}) == 25
    assert bits(plain, {}) == bits(coded, {"coding.rate": "none"}) == 16
    assert bits(coded, {"fixed.words.matched.bits": 12}) == 12


def test_a_file_that_was_printed_without_a_code_gets_a_warning_with_one(tmp_path):
    (file := tmp_path / "link.toml").write_text(to_toml(load_scenario()))
    dense = {"coding__rate": "3/4", "waveform__modulation": "64qam"}
    (warning,) = link(file, **dense).warnings("ls")
    assert "fixed.words.matched" in warning
    assert not link(**dense).warnings("ls")
