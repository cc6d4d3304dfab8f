"""The closed-form error rates, and the intervals around measured ones."""

import numpy as np
import pytest
import scipy.integrate
import scipy.stats

from fadeloop.channels.theory import awgn_ber, rayleigh_ber
from fadeloop.systems.statistics import ErrorCount
from fadeloop.waveforms import Qam

BLOCK = 20_000


@pytest.mark.parametrize("order", [4, 16, 64])
@pytest.mark.parametrize("snr_db", [-10, 5, 15])
def test_awgn_theory_sums_the_wrong_bits_over_every_decision_region(order, snr_db):
    qam = Qam(order)
    levels = np.arange(1 - qam.levels, qam.levels, 2) * qam.unit
    labels = qam.demap_axis(levels[:, None])
    wrong = np.mean(labels[:, None] != labels, axis=-1)
    edges = np.r_[-np.inf, levels[1:] - qam.unit, np.inf]
    below = scipy.stats.norm.cdf(edges, levels[:, None], np.sqrt(10 ** (-snr_db / 10) / 2))
    expected = np.mean(np.sum(np.diff(below) * wrong, axis=1))
    assert awgn_ber(qam, snr_db) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("order", [4, 16, 64])
@pytest.mark.parametrize("snr_db", [-10, 10, 40])
def test_rayleigh_theory_is_the_mean_of_that_over_the_fading(order, snr_db):
    def density(log_power):
        ber = awgn_ber(Qam(order), snr_db + 10 * log_power / np.log(10))
        return ber * np.exp(log_power - np.exp(log_power))

    expected = scipy.integrate.quad(density, -40, 4, epsabs=0, points=range(-15, 4))[0]
    assert rayleigh_ber(Qam(order), snr_db) == pytest.approx(expected, rel=1e-7)


def interval(errors):
    count = ErrorCount(BLOCK)
    for each in errors:
        count.add(int(each))
    return count.interval()


def coverage(runs, ber):
    low, high = np.transpose([interval(errors) for errors in runs])
    return np.mean((low <= ber) & (ber <= high))


@pytest.mark.parametrize("errors", [0, 3, BLOCK])
def test_blocks_that_do_not_differ_get_the_binomial_interval(errors):
    expected = scipy.stats.binomtest(5 * errors, 5 * BLOCK).proportion_ci()
    assert interval([errors] * 5) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("blocks", [4, 40])
def test_the_interval_covers_independent_errors(rng, blocks):
    assert 0.94 < coverage(rng.binomial(BLOCK, 1e-3, (2000, blocks)), 1e-3) < 0.995


@pytest.mark.parametrize(
    ("shape", "blocks", "least"), [(10, 4, 0.93), (10, 12, 0.93), (1, 12, 0.9), (1, 100, 0.93)]
)
def test_the_interval_covers_bursts_where_the_binomial_one_does_not(rng, shape, blocks, least):
    """Each block has a BER of its own, gamma distributed. A shape of 1 is exponential."""
    runs = rng.binomial(BLOCK, rng.gamma(shape, 0.02 / shape, (2000, blocks)))
    assert least < coverage(runs, 0.02) < 0.975
    assert coverage(runs.mean(axis=1, keepdims=True).repeat(blocks, axis=1), 0.02) < 0.3
