"""From a recording's samples to the receiver's rate and level."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeloop.errors import InputError
from fadeloop.recordings.converter import Converter
from fadeloop.recordings.recording import CHUNK_SAMPLES, Recording, Request, evened
from fadeloop.recordings.resampling import nearest_ratio, resampled

IQ = np.random.default_rng(1).integers(-128, 128, (CHUNK_SAMPLES + 100, 2))


def convert(samples, rate_hz=1.0, breaks=(), salvage=False, **options):
    chunks = np.array_split(samples, 3)
    recording = Recording(format="", read=lambda: iter(chunks), rate_hz=rate_hz, breaks=breaks)
    return Converter(Request(Path("x"), salvage=salvage), recording, rate_hz=1, bits=12, **options)


def adc_of(converter):
    return np.concatenate([adc for _, chunks in converter.stretches() for adc in chunks])


def test_nan_is_counted_and_placed():
    samples = IQ.astype(np.float32)
    samples[CHUNK_SAMPLES + 7, 1], samples[-1] = np.nan, np.inf
    with pytest.raises(InputError, match=r"NaN .* 2 of its samples.* 65,543"):
        convert(samples)
    adc = adc_of(convert(samples, salvage=True, gain=1))
    np.testing.assert_array_equal(adc, IQ * np.isfinite(samples).all(axis=1, keepdims=True))


@pytest.mark.parametrize("scale", [1e-6, 1, 3e4])
def test_the_level_is_the_bursts_and_not_that_of_silence_a_spike_or_dc(rng, scale):
    samples = rng.normal(0, 0.03, (200_000, 2))
    samples[70_000:70_600] = rng.normal(0, 1, (600, 2))
    samples[1000:1010] = 1e4
    converter = convert((samples + 5) * scale)
    burst = adc_of(converter)[70_000:70_600] / 2048
    assert 10 * np.log10(2 * np.mean(burst**2)) == pytest.approx(-18, abs=1)
    assert converter.summary()["clipped"] == 20


def test_a_radios_own_samples_are_left_alone_and_its_clipping_is_seen(rng):
    adc = rng.normal(0, 200, (5000, 2)).astype(np.int16)
    adc[7] = 2047, -2048
    converter = convert(adc)
    np.testing.assert_array_equal(adc_of(converter), adc)
    assert converter.summary()["clipped_in_file"] == 2


def test_stretches_part_at_the_breaks():
    breaks = 5, CHUNK_SAMPLES, CHUNK_SAMPLES + 1
    stretches = convert(IQ, breaks=breaks, gain=1).stretches()
    for (start, chunks), at, part in zip(
        stretches, (0, *breaks), np.split(IQ, breaks), strict=True
    ):
        assert start == at
        np.testing.assert_array_equal(np.concatenate(list(chunks)), part)


@settings(max_examples=30)
@given(st.lists(st.integers(0, 50)).map(sorted), st.integers(1, 60))
def test_evening_changes_only_the_borders(cuts, size):
    chunks = list(evened(np.split(IQ[:50], cuts), size))
    assert {len(chunk) for chunk in chunks[:-1]} <= {size}
    np.testing.assert_array_equal(np.concatenate(chunks), IQ[:50])


@pytest.mark.parametrize("ratio", [Fraction(4, 5), Fraction(125, 192), Fraction(6, 5), 1 / np.pi])
def test_resampling_keeps_a_tone_in_band_and_drops_one_that_would_alias(ratio):
    exact = nearest_ratio(float(ratio))
    assert exact == pytest.approx(ratio, rel=16e-6)
    kept, times = 0.41 * min(exact, 1), np.arange(150_000)
    signal = np.exp(2j * np.pi * kept * times) + (exact < 0.8) * np.exp(
        -1.2j * np.pi * exact * times
    )
    chunks = np.array_split(signal.view(float).reshape(-1, 2), 7)
    result = np.concatenate(list(resampled(chunks, exact))) @ [1, 1j]
    assert len(result) == -(-len(times) * exact // 1)
    expected = np.exp(2j * np.pi * kept / exact * np.arange(len(result)))
    assert np.abs(result - expected)[40:-40].max() < 3e-4
