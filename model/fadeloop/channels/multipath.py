"""A time-varying multipath channel with fractional delays, applied to the samples."""

from dataclasses import dataclass
from functools import lru_cache

import numba
import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.channels.fading import jakes

# A path is a Kaiser-windowed sinc of this many taps either side of its delay: within 0.1 % of a
# pure delay over the middle 80 % of the band.
SINC_REACH = 12
_KAISER_BETA = 7.0
# Gains are linear between knots. With 200 knots a Doppler cycle that is right to -80 dB.
_KNOTS_A_CYCLE = 200
_LONGEST_SEGMENT = 128


@dataclass(frozen=True, eq=False)
class Multipath:
    """One realisation. A delay of zero leaves the signal in place, so some taps are non-causal."""

    delays: Real
    """(paths,), in samples."""
    gains: Complex
    """(knots, paths)."""
    segment: int
    """Samples from one knot to the next."""

    @classmethod
    def rayleigh(
        cls, rng: np.random.Generator, *, delays: Real, powers: Real, doppler: float, samples: int
    ) -> "Multipath":
        """Independent Jakes fading on each path; `doppler` is in cycles a sample."""
        segment = max(1, int(1 / max(doppler * _KNOTS_A_CYCLE, 1 / _LONGEST_SEGMENT)))
        gains = jakes(rng, len(delays), samples // segment + 2, doppler * segment)
        return cls(delays, gains.T * np.sqrt(powers), segment)

    @classmethod
    def ideal(cls, samples: int) -> "Multipath":
        return cls(np.zeros(1), np.ones((2, 1), complex), samples)

    def with_line_of_sight(self, k_factor: float, doppler: float, phase: float) -> "Multipath":
        """Rician fading: a steady ray on the first path, of `k_factor` times all the rest's power.

        `doppler` is the ray's shift in cycles a sample, and `phase` is in cycles.
        """
        times = np.arange(len(self.gains)) * self.segment
        gains = self.gains.copy()
        gains[:, 0] += np.sqrt(k_factor) * np.exp(2j * np.pi * (doppler * times + phase))
        return Multipath(self.delays, gains / np.sqrt(1 + k_factor), self.segment)

    def apply(self, samples: Complex) -> Complex:
        """The received samples, as many as were sent."""
        pulses = _pulses(tuple(self.delays))
        padded = np.pad(samples, (pulses.shape[1] - 1 - SINC_REACH, SINC_REACH))
        taps = np.ascontiguousarray((self.gains @ pulses)[:, ::-1])
        return _filter(padded.real.copy(), padded.imag.copy(), taps, self.segment)

    def gains_at(self, times: Real) -> Complex:
        """(times, paths), with times in samples."""
        knots = np.arange(len(self.gains)) * self.segment
        return np.stack([np.interp(times, knots, path) for path in self.gains.T], axis=1)

    def response(self, times: Real, frequencies: Real) -> Complex:
        """(times, frequencies), with frequencies in cycles a sample."""
        pulses = _pulses(tuple(self.delays))
        lags = np.arange(pulses.shape[1]) - SINC_REACH
        return self.gains_at(times) @ (pulses @ np.exp(-2j * np.pi * np.outer(lags, frequencies)))


@lru_cache(maxsize=8)
def _pulses(delays: tuple[float, ...]) -> Real:
    """Each path's taps, (paths, lags), from lag -SINC_REACH on."""
    lags = np.arange(-SINC_REACH, int(max(delays)) + SINC_REACH + 1)
    return windowed_sinc(lags - np.array(delays)[:, None])


def windowed_sinc(distance: Real) -> Real:
    """The weight of a sample that lies so many samples from the instant that is wanted."""
    inside = np.clip(1 - (distance / SINC_REACH) ** 2, 0, None)
    window = np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA)
    return np.sinc(distance) * window * (inside > 0)


@numba.njit(cache=True, fastmath=True)
def _filter(real: Real, imag: Real, taps: Complex, segment: int) -> Complex:
    """Correlate with taps that move in a straight line from each knot to the next."""
    count = len(real) - taps.shape[1] + 1
    out_real, out_imag = np.zeros(count), np.zeros(count)
    ramp = np.arange(segment) / segment
    for start in range(0, count, segment):
        knot, stop = start // segment, min(start + segment, count)
        sum_real, sum_imag = out_real[start:stop], out_imag[start:stop]
        for lag in range(taps.shape[1]):
            tap, slope = taps[knot, lag], taps[knot + 1, lag] - taps[knot, lag]
            in_real, in_imag = real[start + lag : stop + lag], imag[start + lag : stop + lag]
            for i in range(stop - start):
                tap_real = tap.real + slope.real * ramp[i]
                tap_imag = tap.imag + slope.imag * ramp[i]
                sum_real[i] += tap_real * in_real[i] - tap_imag * in_imag[i]
                sum_imag[i] += tap_real * in_imag[i] + tap_imag * in_real[i]
    return out_real + 1j * out_imag
