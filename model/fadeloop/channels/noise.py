"""Additive noise. `variance` is always the mean power of the complex value."""

import numpy as np
import scipy.fft

from fadeloop.arrays import Bits, Complex, Real
from fadeloop.compiling import compiled

_FEW = 4096  # for fewer, handing the generator to compiled code takes longer than it saves


def random_bits(rng: np.random.Generator, count: int) -> Bits:
    """The very bits that `rng.integers(0, 2, count, np.uint8)` gives, in a fifth of the time."""
    words = rng.integers(0, 2**32, -(-count // 4), np.uint32)
    return words.astype("<u4", copy=False).view(np.uint8)[:count] >> np.uint8(7)


def complex_gaussian(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> Complex:
    """Circular white Gaussian noise."""
    parts, deviation = np.empty((*shape, 2)), float(np.sqrt(variance / 2))
    if parts.size < _FEW:
        np.multiply(rng.standard_normal(parts.shape), deviation, out=parts)
    else:
        _fill_with_normals(parts.reshape(-1), rng, deviation)
    return parts.view(complex)[..., 0]


@compiled
def _fill_with_normals(values: Real, rng: np.random.Generator, deviation: float) -> None:
    """The very numbers that `rng.standard_normal` gives, in a third of the time."""
    for i in range(len(values)):
        values[i] = rng.standard_normal() * deviation


def impulsive(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    variance: float,
    *,
    probability: float,
    ratio_db: float,
) -> Complex:
    """Bernoulli-Gaussian noise: now and then a sample is `ratio_db` stronger than the rest."""
    ratio = 10 ** (ratio_db / 10)
    background = complex_gaussian(rng, shape, variance / (1 + probability * (ratio - 1)))
    return np.where(rng.random(shape) < probability, np.sqrt(ratio), 1) * background


def coloured(white: Complex, correlation: float) -> Complex:
    """Give white noise the spectrum of an AR(1) process, at the same power, along its last axis.

    Neighbouring samples then have this correlation.
    """
    delay = np.exp(-2j * np.pi * scipy.fft.fftfreq(white.shape[-1]))
    response = np.sqrt(1 - correlation**2) / (1 - correlation * delay)
    return scipy.fft.ifft(scipy.fft.fft(white) * response)
