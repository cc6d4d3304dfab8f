"""What two radios with crystals of their own do to a signal."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy.fft

from fadeloop.arrays import Complex, Real
from fadeloop.channels.multipath import SINC_REACH, windowed_sinc
from fadeloop.compiling import compiled

_PHASES = 512  # with straight lines between them, right to -100 dB


@dataclass(frozen=True, kw_only=True)
class Offsets:
    carrier: float = 0.0
    """In cycles a sample."""
    clock: float = 0.0
    """How much faster the transmitter's sample clock runs, as a fraction."""

    def apply(self, samples: Complex) -> Complex:
        """The samples as the receiver takes them. The two clocks agree at sample 0."""
        if self.clock:
            padded = np.pad(samples, (SINC_REACH, SINC_REACH + int(abs(self.clock) * len(samples))))
            samples = _resample(padded, 1 + self.clock, len(samples), _pulses())
        if self.carrier:
            samples = np.multiply(samples, self.rotation(np.arange(len(samples), dtype=float)))
        return samples

    def apply_to_a_full_band(self, samples: Complex) -> Complex:
        """The same for a signal with no guard band, whose edges a short filter would bend."""
        if self.clock:
            from scipy.signal import czt  # slow to import, and seldom needed

            count, half = len(samples), scipy.fft.next_fast_len(len(samples))
            spectrum = scipy.fft.fftshift(scipy.fft.fft(samples, 2 * half, norm="forward"))
            samples = czt(spectrum, count, np.exp(1j * np.pi * (1 + self.clock) / half))
            samples *= np.exp(-1j * np.pi * (1 + self.clock) * np.arange(count))
        return replace(self, clock=0).apply(samples)

    def rotation(self, times: Real) -> Complex:
        """The carrier's phasor at times in samples."""
        return np.exp(2j * np.pi * self.carrier * times)

    def drift(self, times: Real, frequencies: Real) -> Complex:
        """(times, frequencies): the response of the timing error that the clock builds up."""
        return np.exp(2j * np.pi * self.clock * np.outer(times, frequencies))


@cache
def _pulses() -> Real:
    lags = np.arange(1 - SINC_REACH, SINC_REACH + 1)
    return windowed_sinc(lags - np.linspace(0, 1, _PHASES + 1)[:, None])


@compiled(fastmath=True)
def _resample(padded: Complex, step: float, count: int, pulses: Real) -> Complex:
    result = np.empty(count, np.complex128)
    for n in range(count):
        whole = int(n * step)
        position = (n * step - whole) * (len(pulses) - 1)
        phase = int(position)
        real = imag = 0.0
        for lag in range(pulses.shape[1]):
            tap = pulses[phase, lag]
            tap += (position - phase) * (pulses[phase + 1, lag] - tap)
            real += tap * padded[whole + 1 + lag].real
            imag += tap * padded[whole + 1 + lag].imag
        result[n] = complex(real, imag)
    return result
