"""What a real radio's amplifier, oscillator and mixer do to a signal, and an interferer."""

import cmath
import math

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex, Real
from fadeloop.channels.noise import complex_gaussian
from fadeloop.compiling import compiled

_POWERS = np.linspace(0, 30, 3001)  # of a sample, over the mean


def rapp(samples: Complex, power: float, backoff_db: float, smoothness: float) -> Complex:
    """Rapp's amplifier, which saturates so far above the samples' mean `power`.

    Its output is divided by its Bussgang gain for a Gaussian signal. So the wanted signal keeps
    its level, and the amplifier only adds distortion.
    """

    def gain(relative_power: Real) -> Real:
        drive = relative_power * 10 ** (-backoff_db / 10)
        with np.errstate(divide="ignore"):  # in logarithms, since a hard limiter's powers overflow
            return np.exp(-np.logaddexp(0, smoothness * np.log(drive)) / (2 * smoothness))

    bussgang = np.average(gain(_POWERS), weights=_POWERS * np.exp(-_POWERS))
    return samples * (gain(np.abs(samples) ** 2 / power) / bussgang)


def interferer(rng: np.random.Generator, samples: int, centre: float, width: float) -> Complex:
    """A tone, or Gaussian noise in a band, of unit power. Frequencies are in cycles a sample."""
    tone = np.exp(2j * np.pi * (centre * np.arange(samples) + rng.random()))
    if not width:
        return tone
    size = scipy.fft.next_fast_len(samples)
    in_band = np.abs(scipy.fft.fftfreq(size)) <= width / 2
    spectrum, lines = np.zeros(size, complex), int(in_band.sum())
    spectrum[in_band] = complex_gaussian(rng, (lines,), 1 / lines)
    return tone * scipy.fft.ifft(spectrum, norm="forward")[:samples]


def phase_noise(rng: np.random.Generator, samples: int, rms: float, bandwidth: float) -> Real:
    """The phase of a locked oscillator, in radians.

    Its spectrum is flat up to `bandwidth`, in cycles a sample, and then falls by 20 dB a decade.
    """
    return rms * _first_order(rng.standard_normal(samples), math.exp(-2 * math.pi * bandwidth))


def iq_imbalance(samples: Complex, gain_db: float, phase: float) -> Complex:
    """Q's mixer has that gain over I's and is off by that phase. The wanted signal is unchanged."""
    return samples + image_gain(gain_db, phase) * samples.conj()


def image_gain(gain_db: float, phase: float) -> complex:
    """Of the mirror image that such an imbalance adds, over the wanted signal."""
    mismatch = cmath.rect(10 ** (gain_db / 20), phase)
    return (1 - mismatch) / (1 + mismatch.conjugate())


@compiled
def _first_order(white: Real, pole: float) -> Real:
    """Of unit variance from the first sample on."""
    result, drive = white.copy(), math.sqrt(1 - pole**2)
    for n in range(1, len(white)):
        result[n] = pole * result[n - 1] + drive * white[n]
    return result
