"""The synchroniser: float against the truth, and integers against float."""

from collections import Counter

import numpy as np
import pytest

from fadeloop.blocks.chain import Chain
from fadeloop.blocks.derotator import Derotator
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators import DualKalman
from fadeloop.scenario import load_scenario
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.grid.receiver import synchronisation
from fadeloop.systems.registry import link_of
from fadeloop.waveforms.golay import GolayPreamble

SPACING = 1 / 256  # in cycles a sample


def short_link(**settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return link_of(load_scenario("fbmc-awgn", {"waveform.symbols": 8} | settings))


def in_float(link, codes):
    return [detection for detection, _ in link.synchroniser(link.adc.complex(codes))]


def in_integers(link, codes):
    chain = Chain(
        tuple(synchronisation(link.frame, link.scenario.fixed, link.adc, link.synchroniser, 3.25))
    )
    words = chain({"samples": codes}, Counter())["detections"]
    return [chain.find(Derotator).detection(word) for word in words]


both = pytest.mark.parametrize("find", [in_float, in_integers])


@pytest.mark.parametrize("length", [32, 128, 1024])
def test_the_sequence_has_golays_flat_spectrum_and_the_preamble_keeps_to_its_band(length):
    preamble = GolayPreamble(length=length, band=0.75, power=2.0)
    assert set(preamble.matched_taps) == {-1, 1}
    assert np.max(np.abs(np.fft.fft(preamble.matched_taps, 8 * length)) ** 2) <= 2 * length + 1e-6
    spectrum = np.abs(np.fft.fft(preamble.samples)) ** 2
    outside = np.abs(np.fft.fftfreq(len(spectrum))) > 0.39
    # Only its two abrupt ends leak, by less than half a sample's energy.
    assert spectrum[outside].sum() < spectrum.sum() / len(spectrum) / 2
    assert np.mean(np.abs(preamble.samples) ** 2) == pytest.approx(2)


@both
@pytest.mark.parametrize(("offset", "ppm", "backoff_db"), [(0.4, 40, 30), (-0.4, -40, 12)])
def test_frames_are_found_at_5_db_with_their_timing_offset_and_level(
    rng, find, offset, ppm, backoff_db
):
    link = short_link(
        channel__carrier_offset_hz=offset * 15e3,
        channel__clock_offset_ppm=ppm,
        adc__backoff_db=backoff_db,
    )
    for _ in range(100):
        block = link.transmit(5, rng)
        (detection,) = find(link, block.observation.samples)
        assert detection.position == block.alignment.start
        assert detection.offset == pytest.approx(offset * SPACING, abs=0.02 * SPACING)
        assert detection.gain == {30: 4, 12: 0.5}[backoff_db]


@both
def test_no_frame_is_found_in_ten_million_samples_of_noise(rng, find):
    link = short_link()
    for level_db in np.linspace(-50, -6, 20):
        noise = complex_gaussian(rng, (500_000,), 10 ** (level_db / 10))
        assert find(link, link.adc.nearest(noise)) == []


@both
def test_a_threshold_low_enough_does_find_frames_in_noise(rng, find):
    link = short_link(receiver__threshold=3)
    assert find(link, link.adc.nearest(complex_gaussian(rng, (100_000,), 0.01)))


@both
@pytest.mark.parametrize("frequency", [0, 0.001, 0.05, 0.25, 0.5])
def test_silence_dc_and_tones_are_no_frame(find, frequency):
    link = short_link()
    tone = 0.7 * np.exp(2j * np.pi * frequency * np.arange(20_000))
    assert find(link, link.adc.nearest(np.concatenate([0 * tone, tone]))) == []


@both
@pytest.mark.parametrize(
    ("delay", "echo", "expected"), [(8, 1.25, 0), (8, 2, 0), (23, 1, 0), (23, 2, 0), (8, 8, 8)]
)
def test_timing_takes_the_first_path_unless_it_is_far_weaker(rng, find, delay, echo, expected):
    link = short_link(waveform__kind="ofdm")
    trial = link.transmit(30, rng)
    samples = link.adc.complex(trial.observation.samples)
    errors = []
    for turn in np.exp(2j * np.pi * np.arange(0.5, 20) / 20):
        heard = (samples + echo * turn * np.roll(samples, delay)) / echo
        (detection,) = find(link, link.adc.nearest(heard))
        errors.append(detection.position - trial.alignment.start - expected)
    # An echo that is just in phase, or just against it, can hide a path from the coarse samples.
    assert np.mean(np.abs(errors) <= 2) >= 0.8, errors


def mishaps(rng, codes):
    """Each spoils one frame, as a radio might."""
    middle = len(codes) // 2
    return {
        "noise only": rng.normal(0, 300, codes.shape).astype(int),
        "clipping": np.clip(codes * 100, -2048, 2047),
        "a gain step": np.concatenate([codes[:middle], codes[middle:] // 30]),
        "lost samples": np.delete(codes, np.s_[middle : middle + 777], axis=0),
    }


@pytest.mark.parametrize("mishap", ["noise only", "clipping", "a gain step", "lost samples"])
def test_the_golden_receiver_recovers_by_itself(rng, mishap):
    link = short_link(waveform__symbols=32, channel__carrier_offset_hz=3000)
    modem = GridModem(link, "subspace-kalman")
    first, spoilt, last = (link.transmit(25, rng) for _ in range(3))
    codes = np.concatenate(
        [
            first.observation.samples,
            mishaps(rng, spoilt.observation.samples)[mishap],
            last.observation.samples,
        ]
    )
    labels = modem.receiver({"samples": codes}, Counter())["decisions"][:, 1]
    assert (labels[: len(first.bits)] == first.bits).all()
    assert (labels[-len(last.bits) :] == last.bits).all()


def test_a_dc_offset_as_large_as_the_signal_is_removed(rng):
    """Correcting the carrier would otherwise move it onto a used subcarrier."""
    link = short_link(waveform__symbols=128, adc__dc_offset=0.1, channel__carrier_offset_hz=6000)
    block = link.transmit(30, rng)
    for reception in (link.receive(block, "ls"), GridModem(link, "ls")(block)):
        # The estimate takes a few thousand samples to settle, so only the second half is scored.
        wrong = reception.bits != block.bits
        assert wrong[: len(wrong) // 2].any()
        assert not wrong[len(wrong) // 2 :].any()


def test_a_frame_that_is_not_found_is_reported_and_charged(rng):
    link = short_link()
    block = link.transmit(-20, rng)
    for reception in (link.receive(block, "ls"), GridModem(link, "ls")(block)):
        assert reception.lost_frames == 1
        assert np.mean(reception.bits != block.bits) == pytest.approx(0.5, abs=0.05)


def test_a_tracker_follows_each_lanes_and_each_steps_noise_variance(rng):
    observations = 1 + complex_gaussian(rng, (2, 60), 0.1)
    variances = np.array([[0.1], [0.001]])
    together = DualKalman().track(observations, variances).filtered
    for lane in range(2):
        alone = DualKalman().track(observations[lane], variances[lane, 0]).filtered
        np.testing.assert_allclose(together[lane], alone, atol=1e-12)
    ignoring = DualKalman().track(observations, np.where(np.arange(60) < 50, 0.1, 1e6))
    np.testing.assert_allclose(ignoring.filtered[:, 50], ignoring.predicted[:, 50], atol=1e-6)


@pytest.mark.parametrize("subcarriers", [32, 256, 2048])
def test_the_integer_offset_of_a_clean_preamble_is_as_good_as_its_step(rng, subcarriers):
    """The strongest signal comes nearest to saturating the correlator, which would bend it."""
    for turns in (0.02, -0.06, 0.1):
        repeat = max(subcarriers // 2, 64)
        offset_hz = turns / repeat * subcarriers * 15e3
        link = short_link(waveform__subcarriers=subcarriers, channel__carrier_offset_hz=offset_hz)
        codes = link.transmit(60, rng).observation.samples
        (exact,), (rounded,) = in_float(link, codes), in_integers(link, codes)
        assert abs(rounded.offset - exact.offset) * repeat < 1 / 1024


def test_the_longest_preamble_finds_no_frame_in_noise_either(rng):
    link = short_link(waveform__subcarriers=2048, waveform__symbols=4)
    assert in_integers(link, link.adc.nearest(complex_gaussian(rng, (3_000_000,), 0.01))) == []
