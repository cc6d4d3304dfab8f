"""What a real receiver's oscillator and mixer do to a signal."""

import cmath
import math

import numba
import numpy as np

from fadeloop.arrays import Complex, Real


def phase_noise(rng: np.random.Generator, samples: int, rms: float, bandwidth: float) -> Real:
    """The phase of a locked oscillator, in radians.

    Its spectrum is flat up to `bandwidth`, in cycles a sample, and then falls by 20 dB a decade.
    """
    return rms * _first_order(rng.standard_normal(samples), math.exp(-2 * math.pi * bandwidth))


def iq_imbalance(samples: Complex, gain_db: float, phase: float) -> Complex:
    """Q's mixer has that gain over I's and is off by that phase. The wanted signal is unchanged."""
    mismatch = cmath.rect(10 ** (gain_db / 20), phase)
    return samples + (1 - mismatch) / (1 + mismatch.conjugate()) * samples.conj()


@numba.njit(cache=True)
def _first_order(white: Real, pole: float) -> Real:
    """Of unit variance from the first sample on."""
    result, drive = white.copy(), math.sqrt(1 - pole**2)
    for n in range(1, len(white)):
        result[n] = pole * result[n - 1] + drive * white[n]
    return result
