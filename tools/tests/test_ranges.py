"""Range analysis, against theory, the golden model's own counts, and the float receiver."""

import json
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from fadeloop.fixed.format import Format
from fadeloop.fixed.probe import Probe
from fadeloop.scenario.loading import load_scenario
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of
from fadeloop.wordlength.ranges import Ranges, analyse
from fadeloop.wordlength.report.ranges import to_record, to_section

SMALL = {"waveform.subcarriers": 64, "waveform.symbols": 24}
TOLD = {"receiver.synchronise": False}


def study(settings, estimator="dual-kalman", scenario="fbmc-eva", snr_db=20):
    link = link_of(load_scenario(scenario, SMALL | settings))
    modem, block = GridModem(link, estimator), link.transmit(snr_db, trial_rng(1, snr_db, 0))
    return analyse(modem, [block]), modem, block


def uniform_noise_db(signal):
    """The SQNR that rounding to a step q gives, if its error has the power q^2 / 12."""
    return 10 * math.log10(12 * signal.rms**2 * 4.0**signal.format.fraction_bits)


@pytest.mark.parametrize(
    ("stage", "word"),
    [
        ("derotator", "aligned"),
        ("polyphase", "polyphase"),
        ("fft", "fft"),
        ("fft", "cell"),
        ("tracker", "tap"),
        ("time_interpolator", "estimate"),
        ("equaliser", "matched"),
    ],
)
def test_a_word_has_the_rounding_noise_of_theory_and_gains_six_db_a_bit(stage, word):
    short, long = (study({f"fixed.words.{word}.bits": n})[0].of(stage, word) for n in (11, 14))
    # Half of the second stage's twiddles are trivial. Those values lose one bit, which is q^2 / 8.
    excess_db = 10 * math.log10(0.75 + 0.25 * 12 / 8) if word == "fft" else 0
    if word != "estimate":  # whose sums have only two bits to lose
        assert short.own_sqnr_db == pytest.approx(uniform_noise_db(short) - excess_db, abs=0.5)
    assert long.own_sqnr_db - short.own_sqnr_db == pytest.approx(3 * 6.02, abs=0.7)


@pytest.mark.parametrize("word", ["covariance", "variance", "gain", "ar_gain", "correction"])
def test_a_floating_word_keeps_its_precision_at_any_size(word):
    """Its step is 2^(1 - bits) to 2^(2 - bits) of the value. One wrong exponent would show."""
    signal = study({f"fixed.words.{word}.bits": 10})[0].of("tracker", word)
    best = 10 * math.log10(12 * 4.0**9)
    assert best - 7 < signal.own_sqnr_db < best + 7
    assert len(signal.octaves) > 8


def test_flooring_costs_six_db():
    """Its error is uniform over a whole step from zero, so has the power q^2 / 3."""
    signal = study({"fixed.rounding": "floor"})[0].of("polyphase", "polyphase")
    assert signal.own_sqnr_db == pytest.approx(uniform_noise_db(signal) - 6.02, abs=0.2)


def test_an_overload_saturates_at_the_rate_of_the_gaussian_tail():
    settings = TOLD | {"fixed.words.polyphase.integer_bits": 2, "waveform.symbols": 200}
    ranges = study(settings | {"adc.backoff_db": 24}, "ls", "ofdm-eva", snr_db=-5)[0]
    signal = ranges.of("prefix", "polyphase")
    assert signal.saturations > 1000
    assert signal.saturation_rate == pytest.approx(2 * norm.sf(2 / signal.rms), rel=0.06)
    for octave in (-2, 0, 1):
        share = 2 * (norm.sf(2.0 ** (octave - 1) / signal.rms) - norm.sf(2.0**octave / signal.rms))
        assert signal.octaves[octave] / signal.values == pytest.approx(share, rel=0.08)


@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
@pytest.mark.parametrize("rounding", ["floor", "half-up", "half-even"])
def test_overflows_are_those_that_the_golden_model_counts(rounding, overflow):
    settings = {f"fixed.words.{word}.integer_bits": 2 for word in ("polyphase", "fft", "tap")}
    settings |= {"fixed.rounding": rounding, "fixed.overflow": overflow, "fixed.words.fft.bits": 7}
    ranges, modem, block = study(settings)
    found = Counter()
    for signal in ranges.signals:
        found[signal.format.name] += 0 if signal.limiter else signal.saturations
    assert +found == modem(block).saturations
    assert found["fft"] > 0
    # The cells have nothing to round here, so any error would be the twin's, inside the FFT.
    assert ranges.of("fft", "cell").own_sqnr_db is None


@pytest.mark.parametrize(
    ("scenario", "estimator", "settings"),
    [
        ("fbmc-eva", "subspace-hinf", {}),
        ("fbmc-eva", "rls", {"waveform.subcarriers": 128, "channel.carrier_offset_hz": 700}),
        ("ofdm-eva", "serial-kalman", TOLD | {"waveform.symbols": 80}),
        ("ofdm-eva", "kalman", TOLD | {"estimator.axis": "frequency"}),
    ],
)
def test_float_is_close_at_the_default_words(scenario, estimator, settings):
    """Over four frames, since in one a single estimate near zero can swamp the error of `soft`."""
    modem = GridModem(link_of(load_scenario(scenario, SMALL | settings)), estimator)
    ranges = analyse(modem, (modem.link.transmit(20, trial_rng(1, 20, n)) for n in range(4)))
    assert ranges.of("fft", "cell").sqnr_db > 42
    assert ranges.of("time_interpolator", "estimate").sqnr_db > 40
    assert ranges.of("equaliser", "soft").sqnr_db > 25
    graph = next(stage.block.graph for stage in modem.receiver.stages if stage.name == "tracker")
    words = {signal.format.name for signal in ranges.signals if signal.stage == "tracker"}
    assert words >= {node.format.name for node in graph.arithmetic}


def test_against_float_means_the_float_receiver():
    # Left to find a delay window, the analysis has float take the one that the integers find.
    settings = TOLD | {"estimator.latest_delay_us": 2.8}
    settings |= {"fixed.words.cell.bits": 9, "fixed.words.tap.bits": 10}
    ranges, modem, block = study(settings)
    is_data = modem.link.frame.layout.is_data
    exact = modem.link.receive(block, "dual-kalman").channel[is_data]
    error = modem(block).channel[is_data] - exact
    expected = 20 * math.log10(np.linalg.norm(exact) / np.linalg.norm(error))
    assert ranges.of("time_interpolator", "estimate").sqnr_db == pytest.approx(expected, abs=0.02)


def test_a_table_has_its_own_error():
    short, long = (study({"fixed.words.prototype.bits": n}, "ls")[0] for n in (8, 12))
    table = short.of("polyphase", "prototype")
    assert table.sqnr_db == pytest.approx(uniform_noise_db(table), abs=1)
    assert long.of("polyphase", "prototype").sqnr_db > table.sqnr_db + 20
    assert short.of("polyphase", "polyphase").sqnr_db < table.sqnr_db + 1


def test_a_lost_frame_is_counted_and_reported():
    _, modem, block = study({}, "ls")
    ranges = analyse(
        modem,
        [
            replace(
                block, observation=replace(block.observation, samples=0 * block.observation.samples)
            )
        ],
    )
    assert (ranges.frames, ranges.lost_frames) == (1, 1)
    assert "missed 1" in to_section(ranges)
    json.dumps(to_record(ranges), allow_nan=False)


@pytest.mark.parametrize(("values", "needed"), [([-2, 1.9], 2), ([2, 0], 3), ([-2.1], 3)])
def test_the_integer_bits_needed_allow_for_twos_complement(values, needed):
    probe = Probe("stage")
    probe.rounded(Format("word", 12, 6), np.array([values, values], float))
    assert probe.signals["word"].integer_bits_needed == needed


def test_the_record_is_json_and_a_words_name_stays_text():
    ranges = study({})[0]
    record = json.loads(json.dumps(to_record(ranges), allow_nan=False))
    soft = record["signals"][-1]
    assert 0.99 * soft["values"] < sum(count for _, count in soft["histogram"]) <= soft["values"]
    signal = ranges.signals[-1]
    named = replace(signal, format=replace(signal.format, name='"><b>'))
    assert "<b>" not in to_section(Ranges((named,), 1, 0), "<b>")
