"""A time-varying multipath channel with fractional delays, applied to the samples."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.channels.fading import jakes
from fadeloop.compiling import compiled
from fadeloop.errors import require

# A path is a Kaiser-windowed sinc of this many taps either side of its delay: within 0.1 % of a
# pure delay over the middle 80 % of the band.
SINC_REACH = 12
_KAISER_BETA = 7.0
# Gains are linear between knots. With 200 knots a Doppler cycle that is right to -80 dB.
_KNOTS_A_CYCLE = 200
_LONGEST_SEGMENT = 128
_LAGS_A_PASS = 4  # between one load and store of the sums and the next
_VECTOR = 8  # samples beyond a multiple of this would be filtered one at a time


@dataclass(frozen=True, eq=False)
class Multipath:
    """One realisation of a channel: paths with fixed delays, and gains that change with time.

    A delay of zero leaves the signal in place, so a fractional delay also reaches a few samples
    back in time.
    """

    delays: Real
    """Each path's delay in samples, of shape (paths,)."""
    gains: Complex
    """The paths' gains at evenly spaced times, of shape (times, paths). They are interpolated."""
    segment: int
    """The number of samples from one of those times to the next."""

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
        return cls.steady(np.zeros(1), np.ones(1, complex), samples)

    @classmethod
    def steady(cls, delays: Real, gains: Complex, samples: int) -> "Multipath":
        return cls(delays, np.stack([gains, gains]), samples)

    def with_line_of_sight(self, k_factor: float, doppler: float, phase: float) -> "Multipath":
        """Rician fading: a steady ray on the first path, of `k_factor` times all the rest's power.

        `doppler` is the ray's shift in cycles a sample, and `phase` is in cycles.
        """
        times = np.arange(len(self.gains)) * self.segment
        gains = self.gains.copy()
        gains[:, 0] += np.sqrt(k_factor) * np.exp(2j * np.pi * (doppler * times + phase))
        return Multipath(self.delays, gains / np.sqrt(1 + k_factor), self.segment)

    def apply(self, samples: Complex) -> Complex:
        """Pass a row of `samples` through the channel, and return as many as were sent."""
        samples, most = np.asarray(samples), (len(self.gains) - 1) * self.segment
        fits = samples.ndim == 1 and len(samples) <= most
        require(fits, "the samples' shape", samples.shape, f"one row of at most {most}")
        pulses = _reversed_pulses(tuple(self.delays))
        count, lead = len(samples), pulses.shape[1] - 1 - SINC_REACH
        parts = np.zeros((2, lead + count + SINC_REACH + _VECTOR))
        parts[0, lead : lead + count], parts[1, lead : lead + count] = samples.real, samples.imag
        return _filter(parts, count, self.gains @ pulses, self.segment)

    def gains_at(self, times: Real) -> Complex:
        """(times, paths), with times in samples."""
        places = np.clip(np.asarray(times) / self.segment, 0, len(self.gains) - 1)
        knots = np.minimum(places.astype(int), len(self.gains) - 2)
        before, after = self.gains[knots], self.gains[knots + 1]
        return before + (places - knots)[:, None] * (after - before)

    def response(self, times: Real, frequencies: Real) -> Complex:
        """The frequency response, of shape (times, frequencies).

        `times` are in samples, and `frequencies` in cycles a sample.
        """
        paths = _path_responses(tuple(self.delays), tuple(np.asarray(frequencies).tolist()))
        return self.gains_at(times) @ paths


@lru_cache(maxsize=8)
def _pulses(delays: tuple[float, ...]) -> Real:
    """Each path's taps, (paths, lags), from lag -SINC_REACH on."""
    lags = np.arange(-SINC_REACH, int(max(delays)) + SINC_REACH + 1)
    return windowed_sinc(lags - np.array(delays)[:, None])


@lru_cache(maxsize=8)
def _reversed_pulses(delays: tuple[float, ...]) -> Complex:
    pulses = _pulses(delays)
    return np.pad(pulses, ((0, 0), (0, -pulses.shape[1] % _LAGS_A_PASS)))[:, ::-1].astype(complex)


@lru_cache(maxsize=8)
def _path_responses(delays: tuple[float, ...], frequencies: tuple[float, ...]) -> Complex:
    pulses = _pulses(delays)
    lags = np.arange(pulses.shape[1]) - SINC_REACH
    return np.dot(pulses, np.exp(-2j * np.pi * np.outer(lags, frequencies)))


def windowed_sinc(distance: Real) -> Real:
    """The weight of a sample that lies so many samples from the instant that is wanted."""
    inside = np.clip(1 - (distance / SINC_REACH) ** 2, 0, None)
    window = np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA)
    return np.sinc(distance) * window * (inside > 0)


@compiled(fastmath={"contract"})
def _filter(parts: Real, count: int, taps: Complex, segment: int) -> Complex:
    """Correlate (2, samples) parts with taps that move in a straight line from knot to knot."""
    result = np.empty(count, np.complex128)
    most = segment + _VECTOR
    ramp, sum_real, sum_imag = np.empty(most), np.empty(most), np.empty(most)
    for i in range(most):
        ramp[i] = i / segment
    for knot, start in enumerate(range(0, count, segment)):
        received = result[start : start + segment]
        for i in range(most):
            sum_real[i] = sum_imag[i] = 0
        for first in range(0, taps.shape[1], _LAGS_A_PASS):
            in_real, in_imag = parts[0, start + first :], parts[1, start + first :]
            before, after = taps[knot, first:], taps[knot + 1, first:]
            for i in range(len(received) + -len(received) % _VECTOR):
                real, imag = sum_real[i], sum_imag[i]
                for lag in range(_LAGS_A_PASS):
                    slope = after[lag] - before[lag]
                    tap_real = before[lag].real + slope.real * ramp[i]
                    tap_imag = before[lag].imag + slope.imag * ramp[i]
                    real = real + tap_real * in_real[i + lag] - tap_imag * in_imag[i + lag]
                    imag = imag + tap_real * in_imag[i + lag] + tap_imag * in_real[i + lag]
                sum_real[i], sum_imag[i] = real, imag
        for i in range(len(received)):
            received[i] = complex(sum_real[i], sum_imag[i])
    return result
