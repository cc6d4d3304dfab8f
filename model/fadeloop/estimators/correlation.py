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


@compiled
def correlate(coarse: Mantissas, length: int, shift: int, largest: int) -> Integers:
    """(samples, 2): the smoothed, signed sum of the matched filter's products a repeat apart.

    `length` is that of a repeat. Each product loses `shift` bits, and saturates at `largest`.
    """
    count, pairs = coarse.shape[1], len(PAIR_SIGNS)
    real, imag = _matched(coarse[0], length), _matched(coarse[1], length)
    a, b, c, d = real[length:], imag[length:], real, imag
    products = np.zeros((2, pairs * length + count), np.int32)
    new_real, new_imag = products[0, pairs * length :], products[1, pairs * length :]
    for n in range(count):
        new_real[n] = min(max(a[n] * c[n] + b[n] * d[n] >> shift, -largest - 1), largest)
        new_imag[n] = min(max(b[n] * c[n] - a[n] * d[n] >> shift, -largest - 1), largest)
    totals = np.zeros((2, SMOOTHING_STAGES + count), np.int64)
    for part in range(2):
        total, row = totals[part, SMOOTHING_STAGES:], products[part]
        for n in range(count):
            signed = 0
            for i in range(pairs):
                signed += PAIR_SIGNS[i] * row[np.uint64((pairs - i) * length + n)]
            total[n] = signed
    sums = np.empty((count, 2), np.int64)
    for n in range(count):
        for part in range(2):
            smoothed = 0
            for i in range(len(SMOOTHING)):
                smoothed += SMOOTHING[i] * totals[part, n + i]
            sums[n, part] = smoothed
    return sums


@compiled
def _matched(values: Mantissas, length: int) -> Mantissas:
    """The Golay stages' output, after `length` zeros."""
    matched = np.zeros(length + len(values), np.int16)
    current = matched[length:]
    for n in range(len(values)):
        current[n] = values[n]
    other, spare, delay = matched.copy(), np.zeros_like(matched), length // 2
    while delay:
        delayed, difference = other[length - delay :], spare[length:]
        for n in range(len(values)):
            current[n], difference[n] = current[n] + delayed[n], current[n] - delayed[n]
        other, spare, delay = spare, other, delay // 2
    return matched
