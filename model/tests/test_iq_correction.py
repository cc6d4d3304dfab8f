"""The blind IQ corrector by itself, in float and in integers."""

from collections import Counter

import numpy as np
import pytest

from fadeloop.blocks.iq_corrector import iq_corrector
from fadeloop.channels.impairments import iq_imbalance
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators.iq_balance import IqBalancer
from fadeloop.fixed import Format
from fadeloop.fixed.datapath.flow import Tap
from fadeloop.fixed.datapath.model import Model
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of

SAMPLE = Format("centred", 13, 2)
BALANCER = IqBalancer(band=1, rise=0, significance=7)
BLOCK = iq_corrector(BALANCER, SAMPLE, 3)
IMBALANCES = (0.5, 3), (-1, 0), (0, -6), (-2, 20), (2, -20)
LENGTH, NOMINAL_DB = 50_000, 18


def noise(rng, backoff_db=NOMINAL_DB, length=LENGTH):
    return complex_gaussian(rng, (length,), 10 ** (-backoff_db / 10))


def beats(samples):
    return np.column_stack([SAMPLE.nearest(samples), np.arange(len(samples)) == 0])


def in_integers(samples):
    saturations = Counter()
    made = BLOCK({"i": beats(samples)}, saturations)["o"]
    assert not saturations
    return SAMPLE.complex(made[:, :2].copy())


def image_db(received, sent):
    """By least squares: the part of conj(sent) in what was received, over that of `sent`."""
    wanted, image = np.linalg.lstsq(np.column_stack([sent, sent.conj()]), received)[0]
    return 20 * np.log10(abs(image / wanted))


both = pytest.mark.parametrize("correct", [BALANCER, in_integers], ids=["float", "integers"])


@both
@pytest.mark.parametrize(
    ("backoff_db", "gain_db", "phase_deg"),
    [(42, 0.5, 3), *((level, *each) for level in (12, 30) for each in IMBALANCES)],
)
def test_the_image_falls_to_near_the_bound_of_a_blind_estimate(
    rng, correct, backoff_db, gain_db, phase_deg
):
    """After n samples that bound is 1 / 2n, or -49 dB, as a mean. One draw may be 8 dB above it."""
    sent = noise(rng, backoff_db)
    received = iq_imbalance(sent, gain_db, np.radians(phase_deg))
    late = slice(LENGTH * 3 // 5, None)
    assert image_db(received[late], sent[late]) > -29
    assert image_db(correct(received)[late], sent[late]) < -40


@both
@pytest.mark.parametrize(("backoff_db", "tone_db"), [(12, -100), (42, -100), (18, 0)])
def test_a_good_radios_samples_are_left_almost_alone(rng, correct, backoff_db, tone_db):
    changes = []
    for _ in range(32):
        tone = 10 ** ((tone_db - backoff_db) / 20) * np.exp(
            1j * rng.uniform(0.1, 3) * np.r_[:LENGTH]
        )
        sent = SAMPLE.complex(SAMPLE.nearest(noise(rng, backoff_db) + tone))
        changes.append(np.mean(abs(correct(sent) - sent) ** 2) / np.mean(abs(sent) ** 2))
    # With no threshold it would be -37 dB, half of which is image.
    assert np.mean(changes) < 10 ** (-44 / 10)


@both
def test_silence_stays_silent_and_does_not_spoil_what_follows(rng, correct):
    sent = np.concatenate([np.zeros(2000), noise(rng)])
    made = correct(iq_imbalance(sent, 0.5, 0.05))
    assert not made[:2000].any()
    assert image_db(made[-20_000:], sent[-20_000:]) < -40


@both
def test_a_frame_that_outlasts_the_counters_is_still_corrected(rng, correct):
    sent = noise(rng, 12, 400_000)
    made = correct(iq_imbalance(sent, 0.5, 0.05))
    for part in np.split(np.arange(40_000, 400_000), 6):
        assert image_db(made[part], sent[part]) < -40


def test_the_integers_follow_the_reference(rng):
    received = iq_imbalance(noise(rng), 1, 0.1)
    error = (in_integers(received) - BALANCER(received))[4000:]
    assert np.mean(abs(error) ** 2) < 10 ** ((-50 - NOMINAL_DB) / 10)


def test_a_frame_depends_on_no_earlier_one(rng):
    frame = beats(iq_imbalance(noise(rng, length=3000), 1, 0.1))
    alone = BLOCK({"i": frame}, Counter())["o"]
    assert (alone != frame).any()
    for length in (1, 2, 5, 700, 4001, 40_000):
        earlier = beats(iq_imbalance(noise(rng, 6, length), -3, -0.4))
        made = BLOCK({"i": np.concatenate([earlier, frame])}, Counter())["o"]
        np.testing.assert_array_equal(made[length:], alone)


def test_its_own_loop_gives_the_interpreters_integers_and_overflows(rng):
    flow = BLOCK.flow
    taps = [Tap(signal) for signal in flow.signals]
    samples = iq_imbalance(noise(rng, 0, 6000), -2, 0.3)
    results = []
    for unrolled in (False, True):
        model, overflows = Model(flow, taps, {}, unrolled=unrolled), Counter()
        pieces = [
            model.run(piece, overflows).values for piece in np.split(beats(samples), [7, 999])
        ]
        results.append((np.concatenate(pieces).tolist(), overflows))
    assert results[0] == results[1]
    assert results[0][1]["balanced"]


@pytest.mark.parametrize(
    ("key", "within", "beyond"),
    [
        ("channel.iq_gain_db", -2, 3),
        ("channel.iq_phase_deg", 15, -20),
        ("adc.dc_offset", 0.05, -0.1),
    ],
)
def test_what_it_cannot_cope_with_is_warned_of(key, within, beyond):
    def warnings(value, correct_iq=True):
        settings = {key: value, "receiver.correct_iq": correct_iq}
        return link_of(load_scenario("fbmc-eva", settings)).warnings("ls")

    assert "IQ corrector" in warnings(beyond)[0]
    assert not warnings(within)
    assert not warnings(beyond, correct_iq=False)
