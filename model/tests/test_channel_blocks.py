"""The channel's bit-true blocks, against theory."""

import numpy as np
import pytest
from scipy import signal, special, stats

from fadeloop import blocks
from fadeloop.blocks import gaussian_noise
from fadeloop.blocks.gaussian_noise import OCTAVES, PLACE_BITS, SEGMENT_BITS, UNIT
from fadeloop.errors import InputError
from fadeloop.fixed import Format

SAMPLE, WIDE, GAIN = Format("sample", 12, 1), Format("wide", 18, 3), Format("gain", 16, 4)
DOPPLER, SPAN, DRAWS = 0.01, 300, 4000


def noise(**options):
    return blocks.GaussianNoise(**{"input": WIDE, "output": WIDE, "variance": 0.02} | options)


def fading(**options):
    usual = {"doppler": DOPPLER, "span": SPAN, "clocks_per_sample": 64}
    return blocks.Fading(input=SAMPLE, output=GAIN, **usual | options)


def error_db(values, expected):
    return 10 * np.log10(np.mean(np.abs(values - expected) ** 2) / np.mean(np.abs(expected) ** 2))


def test_the_noise_is_gaussian_to_beyond_7_sigma_over_every_word_of_its_table():
    low_bits = PLACE_BITS + SEGMENT_BITS
    exponents = np.array([0, *(1 << octave for octave in range(OCTAVES))], np.uint64)
    words = (exponents[:, None] << low_bits | np.arange(1 << low_bits, dtype=np.uint64)).ravel()
    # An exponent stands for all that have the same leading one.
    chances = np.repeat(np.maximum(exponents, 1) / 2.0 ** (OCTAVES + low_bits), 1 << low_bits)
    sizes = gaussian_noise.gaussians(words)
    assert np.array_equal(gaussian_noise.gaussians(words | np.uint64(1 << 63)), -sizes)
    assert chances.sum() == pytest.approx(1)

    density = np.bincount(np.abs(sizes), chances)
    sigmas = UNIT.real(np.arange(len(density)))
    tail = np.cumsum(density[::-1])[::-1]
    theory = 2 * stats.norm.sf(sigmas - UNIT.real(0.5))
    worst = np.abs(tail / theory - 1)[sigmas <= 7.5].max()
    print(f"tail {worst:.2e}, reach {sigmas[-1]:.2f}, variance {density @ sigmas**2:.6f}")
    assert worst < 0.01
    assert sigmas[-1] > 7.8
    assert density @ sigmas**2 == pytest.approx(1, abs=1e-3)
    assert density @ sigmas**4 == pytest.approx(3, abs=1e-2)


def test_the_noise_has_no_correlation_in_time_between_its_axes_or_between_seeds():
    count, lags = 1 << 18, 1000
    first, *others = (noise(seed=seed).run(np.zeros(count)) / 0.1 for seed in (0, 1, 1 << 32))
    assert stats.kstest(first.view(float), "norm").pvalue > 1e-3
    partners, worst = [first.real, first.imag, *(each.real for each in others)], 0
    for shape in np.positive, np.abs:  # sizes could go together although the signs do not
        one, *rest = (stats.zscore(shape(each)) for each in partners)
        for other in one, *rest:
            correlation = signal.correlate(one, other)[count - 1 - lags : count + lags] / count
            correlation[lags] -= other is one
            worst = max(worst, np.abs(correlation).max() * np.sqrt(count))
    print(f"the largest correlation is {worst:.2f} standard errors")
    assert worst < 5


@pytest.mark.parametrize("variance", [3e-8, 0.4])
def test_the_noise_keeps_its_power_at_both_ends_of_its_range(variance):
    made = noise(variance=variance).run(np.full(1 << 17, 0.125)) - 0.125
    assert 10 * np.log10(np.mean(np.abs(made) ** 2) / variance) == pytest.approx(0, abs=0.06)


def test_the_noise_and_the_fading_follow_their_references():
    zeros = np.zeros(3000)
    assert error_db(noise().run(zeros), noise().reference(zeros)) < -60
    block = fading(powers=[0.5, 0.2], ray_power=0.3)
    made, exact = block.run(zeros), block.reference(zeros)
    assert all(error_db(made[name], exact[name]) < -45 for name in block.outputs)
    # Holding a gain adds the error of a staircase.
    held = fading(doppler=1e-3, span=64, clocks_per_sample=1)
    theory = 10 * np.log10((2 * np.pi * 1e-3 * held.hold) ** 2 / 24)
    assert error_db(held.run(zeros), held.reference(zeros)) == pytest.approx(theory, abs=1.5)


@pytest.fixture(scope="module")
def rayleigh():
    return fading().run(np.zeros(DRAWS * SPAN)).reshape(DRAWS, SPAN)


@pytest.mark.parametrize("k_factor", [0, 4])
def test_the_envelope_is_rayleighs_or_rices(k_factor):
    diffuse = 1 / (1 + k_factor)
    block = fading(powers=[diffuse], ray_power=1 - diffuse, span=1)
    envelope = np.abs(block.run(np.zeros(100_000)))
    theory = stats.rice(np.sqrt(2 * k_factor), scale=np.sqrt(diffuse / 2))
    deep = np.count_nonzero(envelope < theory.ppf(0.01))
    print(stats.kstest(envelope, theory.cdf), f"{deep} deep fades of 1000")
    assert stats.kstest(envelope, theory.cdf).pvalue > 1e-3
    assert stats.binomtest(deep, len(envelope), 0.01).pvalue > 1e-3


def test_the_autocorrelation_is_j0_for_three_doppler_cycles(rayleigh):
    lags = np.arange(SPAN)
    sums = np.fft.ifft(np.abs(np.fft.fft(rayleigh, 2 * SPAN)) ** 2).mean(axis=0)[:SPAN]
    worst = np.abs(sums / (SPAN - lags) - special.j0(2 * np.pi * DOPPLER * lags)).max()
    print(f"{worst:.4f} from J0")
    assert worst < 4 / np.sqrt(DRAWS)  # the longest lag has one product in each draw


@pytest.mark.parametrize("level_db", [-15, -10, -3, 0, 3])
def test_the_level_crossing_rate_is_rices(rayleigh, level_db):
    level = 10 ** (level_db / 20)
    below = np.abs(rayleigh) < level
    rate = np.mean(below[:, :-1] & ~below[:, 1:])
    theory = np.sqrt(2 * np.pi) * DOPPLER * level * np.exp(-(level**2))
    print(f"{rate / theory:.4f} of theory")
    assert rate == pytest.approx(theory, rel=0.05)


def test_taps_are_independent_and_have_their_powers():
    powers = np.array([0.6, 0.3, 0.01])
    gains = np.stack(list(fading(powers=powers, span=1).run(np.zeros(20_000)).values()))
    gains /= np.sqrt(powers)[:, None]
    assert np.abs(gains @ gains.conj().T / 20_000 - np.eye(3)).max() < 4 / np.sqrt(20_000)


@pytest.mark.parametrize("band", [0.5, 0.8, 0.93])
def test_the_delay_line_delays_tones_as_theory_says(band, rng):
    delays, gains = np.array([0, 0.5, 3.25, 100]), np.array([0.3, 0.9j, -0.7, 0.2 + 0.1j])
    block = blocks.TappedDelayLine(delays, band=band, input=SAMPLE, output=WIDE)
    times, frequencies = np.arange(600), np.linspace(-band / 2, band / 2, 41)
    weights = 0.03 * np.exp(2j * np.pi * rng.random(41))

    def tones(delay):
        return np.exp(2j * np.pi * np.outer(times - delay, frequencies)) @ weights

    made = block.run(tones(0), *(np.full(600, gain) for gain in gains))
    expected = gains @ [tones(block.lag + delay) for delay in delays]
    assert error_db(made[150:], expected[150:]) < -30


def test_the_converter_scales_offsets_and_clips():
    block = blocks.Adc(2.0, 0.25, input=WIDE, output=SAMPLE)
    made = block.run([0.125 - 0.25j, 0.5 - 3j])
    assert made.tolist() == [0.5 - 0.25j, 2047 / 2048 - 1j]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: noise(variance=1.0), "from 2.98e-08 to 0.5"),
        (lambda: noise(variance=1e-9), "from 2.98e-08 to 0.5"),
        (lambda: noise(seed=-1), "seed is -1"),
        (lambda: fading(doppler=0.1), "from 0 to 0.0625"),
        (lambda: fading(powers=[]), "1 to 32"),
        (lambda: fading(span=0), "span is 0"),
        (lambda: blocks.TappedDelayLine([0, 129], input=SAMPLE, output=WIDE), "0 to 128"),
        (lambda: blocks.Adc(20, input=WIDE, output=SAMPLE), "to 15"),
    ],
)
def test_a_value_out_of_range_is_refused_with_the_limit(make, message):
    with pytest.raises(InputError, match=message):
        make()
