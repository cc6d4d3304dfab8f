"""The quick ways through the models give what the plain ways do."""

from collections import Counter
from functools import partial

import numpy as np
import pytest
from scipy.signal import fftconvolve

from fadeloop.blocks.settings import Fixed
from fadeloop.channels.multipath import Multipath
from fadeloop.channels.noise import complex_gaussian, random_bits
from fadeloop.estimators import DualKalman
from fadeloop.estimators.correlation import PAIR_SIGNS, SMOOTHING, correlate, mantissas
from fadeloop.fixed.graph import bit_true
from fadeloop.fixed.graph.step import trace
from fadeloop.fixed.kernels.autoregressive import dual
from fadeloop.waveforms import FilterBank
from fadeloop.waveforms.golay import GolayPreamble


def test_the_bank_keeps_single_precision(rng):
    bank, samples = FilterBank(subcarriers=32), complex_gaussian(rng, (2, 3, 801), 1)
    single, double = (bank.analyze(samples.astype(kind)[..., ::2]) for kind in "FD")
    assert (single.dtype, double.dtype) == (np.complex64, np.complex128)
    np.testing.assert_allclose(single, double, atol=1e-5)
    np.testing.assert_allclose(double[1, 2], bank.analyze(samples[1, 2, ::2]), atol=1e-12)


@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
def test_lanes_give_together_the_words_and_counts_that_they_give_alone(rng, overflow):
    short = {"bits": 9, "integer_bits": 3, "exponent_bits": 0}
    words = dict.fromkeys(["partial_sum", "tap", "innovation", "gain", "correction"], short)
    fixed = Fixed.model_validate({"overflow": overflow, "words": words})
    graph = trace(partial(dual, DualKalman()), fixed, fixed.format("cell"), smooth=True)
    # Quiet steps, and then loud ones, which overflow. The lanes fill no whole number of vectors.
    codes = rng.integers(-(2**13), 2**13, (24, 269, 2)) >> np.arange(24)[::-1, None, None] // 4
    run = partial(bit_true.run_bit_true, graph, noise=np.full(24, 500), watch=[*graph.nodes])
    counts, own_counts = Counter(), Counter()
    alone = [run(lane, saturations=own_counts) for lane in np.split(codes, 269, axis=1)]
    np.testing.assert_array_equal(run(codes, saturations=counts), np.hstack(alone))
    assert counts == own_counts != {}
    whole_vector = Counter()
    run(codes[:, :1].repeat(8, axis=1), saturations=whole_vector)
    run(codes[:, :1], saturations=(one := Counter()))
    assert whole_vector == {name: 8 * count for name, count in one.items()}


def test_noise_is_numpys_own_and_leaves_the_generator_where_numpy_would():
    ours, numpys = np.random.default_rng(5), np.random.default_rng(5)
    expected = numpys.standard_normal((40_000, 2)) @ [1, 1j]
    np.testing.assert_allclose(complex_gaussian(ours, (40_000,), 2), expected, rtol=1e-14)
    assert ours.random() == numpys.random()


@pytest.mark.parametrize("segment", [1, 7, 8, 76])
def test_multipath_is_each_delayed_copy_times_its_moving_gain(rng, segment):
    samples, delays = complex_gaussian(rng, (301,), 1), [0, 3, 10]
    gains = complex_gaussian(rng, (len(samples) // segment + 2, len(delays)), 1)
    times, knots = np.arange(len(samples)), np.arange(len(gains)) * segment
    moving = np.array([np.interp(times, knots, path) for path in gains.T])
    copies = [np.pad(samples, (delay, 0))[: len(samples)] for delay in delays]
    channel = Multipath(np.array(delays, float), gains, segment)
    np.testing.assert_allclose(channel.gains_at(times), moving.T, atol=1e-12)
    np.testing.assert_allclose(channel.apply(samples), (moving * copies).sum(axis=0), atol=1e-12)


@pytest.mark.parametrize("length", [16, 64, 2048])
def test_the_correlation_is_a_convolution_with_the_matched_taps(rng, length):
    samples = complex_gaussian(rng, (10 * length,), 1) * 10 ** rng.uniform(-9, 3, 10 * length)
    samples[::7] = 0
    scaled = samples / 2.0 ** (np.frexp(np.maximum(abs(samples.real), abs(samples.imag)))[1] - 2)
    coarse = 2 * np.floor(scaled.view(float)).view(complex) + 1 + 1j
    np.testing.assert_array_equal([1, 1j] @ mantissas(samples), coarse)

    taps = GolayPreamble(length=length, band=1, power=1).matched_taps
    matched = np.convolve(coarse, taps)[: len(samples)]
    products = matched * np.pad(matched, (length, 0))[: len(samples)].conj()
    comb = np.convolve(np.kron(PAIR_SIGNS, np.eye(1, length)[0]), SMOOTHING)
    expected = np.rint(fftconvolve(products, comb)[: len(samples)])
    sums = correlate(mantissas(samples), length, 0, 2**31 - 1)
    np.testing.assert_array_equal(sums @ [1, 1j], expected)


@pytest.mark.parametrize("count", [1, 6, 67_200, 1001])
def test_bits_are_numpys_own_and_leave_the_generator_where_numpy_would(count):
    ours, numpys = np.random.default_rng(5), np.random.default_rng(5)
    np.testing.assert_array_equal(random_bits(ours, count), numpys.integers(0, 2, count, np.uint8))
    assert ours.bit_generator.state == numpys.bit_generator.state
