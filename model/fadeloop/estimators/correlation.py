"""The preamble's correlation. It works on small integers, in floating and in fixed point alike."""

import math

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Complex, Integers
from fadeloop.compiling import compiled
from fadeloop.waveforms.golay import REPEAT_SIGNS

PAIR_SIGNS = tuple(int(a * b) for a, b in zip(REPEAT_SIGNS[1:], REPEAT_SIGNS, strict=False))[::-1]
"""The sign of each product of neighbouring repeats, the newest first."""
SMOOTHING_STAGES = 2
SMOOTHING = tuple(math.comb(SMOOTHING_STAGES, i) for i in range(SMOOTHING_STAGES + 1))
"""Over neighbouring delays. It gathers the energy of close paths, and centres the timing on it."""

Mantissas = NDArray[np.int16]
"""(2, samples), I and Q. Sixteen bits hold the matched filter's sum of the longest repeat."""


@compiled
def mantissas(samples: Complex) -> Mantissas:
    """Each sample scaled by its own power of two, and cut to odd integers within +-7.

    This keeps the phase and drops the level, so one threshold serves for any gain.
    """
    coarse = np.empty((2, len(samples)), np.int16)
    for n in range(len(samples)):
        real, imag = samples[n].real, samples[n].imag
        # From the bits of the exponent, since frexp and ldexp take twenty times as long.
        exponent = np.float64(max(abs(real), abs(imag), 1e-300)).view(np.int64) >> 52
        scale = np.int64(2047 - exponent << 52).view(np.float64)
        coarse[0, n] = 2 * np.int32(np.floor(real * scale)) + 1
        coarse[1, n] = 2 * np.int32(np.floor(imag * scale)) + 1
    return coarse


def correlate(coarse: Mantissas, length: int, shift: int, largest: int) -> Integers:
    """(samples, 2): the smoothed, signed sum of the matched filter's products a repeat apart.

    `length` is that of a repeat. Each product loses `shift` bits, and saturates at `largest`.
    """
    count = coarse.shape[1]
    real, imag = _matched(coarse[0], length), _matched(coarse[1], length)
    products = np.zeros((2, len(PAIR_SIGNS) * length + count), np.int32)
    _multiply(real, imag, length, shift, largest, products)
    totals, sums = np.zeros(SMOOTHING_STAGES + count, np.int64), np.empty((count, 2), np.int64)
    _add_up(products, length, totals, sums)
    return sums


def _matched(values: Mantissas, length: int) -> Mantissas:
    """The Golay stages' output, after `length` zeros."""
    matched = np.zeros(length + len(values), np.int16)
    matched[length:] = values
    current, other, spare = matched[length:], matched.copy(), np.zeros_like(matched)
    delay = length // 2
    while delay:
        delayed = other[length - delay : -delay]
        np.subtract(current, delayed, out=spare[length:])
        current += delayed
        other, spare, delay = spare, other, delay // 2
    return matched


@compiled
def _multiply(
    real: Mantissas, imag: Mantissas, length: int, shift: int, largest: int, products: Integers
) -> None:
    """Each value times the conjugate of the one a repeat before, into the end of `products`."""
    a, b, c, d = real[length:], imag[length:], real, imag
    first = products.shape[1] - len(a)
    new_real, new_imag = products[0, first:], products[1, first:]
    for n in range(len(a)):
        new_real[n] = min(max(a[n] * c[n] + b[n] * d[n] >> shift, -largest - 1), largest)
        new_imag[n] = min(max(b[n] * c[n] - a[n] * d[n] >> shift, -largest - 1), largest)


@compiled
def _add_up(products: Integers, length: int, totals: Integers, sums: Integers) -> None:
    """Over the repeats into `totals`, after its zeros, and then over the delays into `sums`."""
    pairs, total = len(PAIR_SIGNS), totals[SMOOTHING_STAGES:]
    for part in range(2):
        row = products[part]
        for n in range(len(sums)):
            signed = 0
            for i in range(pairs):
                signed += PAIR_SIGNS[i] * row[np.uint64((pairs - i) * length + n)]
            total[n] = signed
        for n in range(len(sums)):
            smoothed = 0
            for i in range(len(SMOOTHING)):
                smoothed += SMOOTHING[i] * totals[n + i]
            sums[n, part] = smoothed
