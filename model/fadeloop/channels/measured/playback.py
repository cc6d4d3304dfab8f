"""Given impulse responses as a frame's channel."""

import math
from functools import cached_property, lru_cache

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.channels.multipath import Multipath

LEAST_POWER = 1e-30
_LONGEST_SEGMENT, _KNOTS_A_SNAPSHOT = 128, 8


class Playback:
    """Without times, a frame meets one response. With them, it meets a stretch of the record."""

    def __init__(self, delays_ns: Real, parts: Real, times_s: Real) -> None:
        self._delays_ns, self._times_s = delays_ns, times_s
        self.gains: Complex = (parts / np.abs(parts).max()).view(complex)
        """(responses, paths)."""
        self._level = lru_cache(maxsize=4)(self._rms)

    def realise(self, rng: np.random.Generator, sample_rate_hz: float, samples: int) -> Multipath:
        delays, level = self._delays_ns * 1e-9 * sample_rate_hz, self._level(sample_rate_hz)
        if not len(self._times_s):
            return Multipath.steady(delays, rng.choice(self.gains) / level, samples)
        spacing = np.median(np.diff(self._times_s)) * sample_rate_hz
        segment = int(np.clip(spacing / _KNOTS_A_SNAPSHOT, 1, _LONGEST_SEGMENT))
        times = np.arange(samples // segment + 2) * segment / sample_rate_hz
        duration = self._times_s[-1] - self._times_s[0]
        times += rng.random() * max(duration - times[-1], 0)
        # A record that is shorter than the frame runs back and forth, so that it never jumps.
        times = duration - np.abs(times % (2 * duration) - duration)
        from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

        lines = make_interp_spline(self._times_s - self._times_s[0], self.gains, k=1)
        return Multipath(delays, lines(times) / level, segment)

    @cached_property
    def doppler_hz(self) -> float:
        """The maximum shift of the Jakes spectrum that changes as fast: its RMS times root 2."""
        if not len(self._times_s):
            return 0.0
        steps = np.diff(self._times_s)
        slopes = np.sum(np.abs(np.diff(self.gains, axis=0)) ** 2, axis=1) / steps**2
        power = np.mean(np.sum(np.abs(self.gains) ** 2, axis=1))
        return math.sqrt(2 * np.average(slopes, weights=steps) / power) / (2 * math.pi)

    @cached_property
    def step_change(self) -> float:
        """The power of the change from one snapshot to the next, over the channel's."""
        if not len(self._times_s):
            return 0.0
        change = np.mean(np.abs(np.diff(self.gains, axis=0)) ** 2)
        return float(change / np.mean(np.abs(self.gains) ** 2))

    def _rms(self, sample_rate_hz: float) -> float:
        """Paths closer than a sample add as voltages, so the level is that across the band."""
        delays = self._delays_ns * 1e-9 * sample_rate_hz
        overlap = np.sinc(np.subtract.outer(delays, delays))
        power = np.vdot(self.gains, self.gains @ overlap).real / len(self.gains)
        return math.sqrt(power + LEAST_POWER)


@lru_cache(maxsize=4)
def playback(
    delays_ns: tuple[float, ...],
    responses: tuple[tuple[float, ...], ...],
    times_s: tuple[float, ...],
) -> Playback:
    return Playback(np.array(delays_ns), np.array(responses), np.array(times_s))
