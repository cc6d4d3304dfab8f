"""The preamble by which a receiver finds a frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Complex, Integers, Real

REPEAT_SIGNS = (1, 1, 1, 1, -1, 1, 1, -1)
"""The products of neighbours are the Barker code of length 7, so no repeat passes for another."""


@dataclass(frozen=True, kw_only=True)
class GolayPreamble:
    """Eight signed repeats of a Golay sequence, whose matched filter needs no multiplier."""

    length: int
    """Of one repeat: a power of two."""
    band: float
    """The part of the sample rate that the frame occupies. The preamble keeps within it."""
    power: float

    @property
    def delays(self) -> list[int]:
        """Of the stages that make the sequence, and that correlate with it."""
        return [self.length >> stage for stage in range(1, self.length.bit_length())]

    @cached_property
    def matched_taps(self) -> Integers:
        """The response of those stages: (a, b) becomes (a + delayed b, a - delayed b)."""
        a = b = np.eye(1, self.length, dtype=np.int64)[0]
        for delay in self.delays:
            a, b = a + np.roll(b, delay), a - np.roll(b, delay)
        return a

    @cached_property
    def waveform(self) -> Real:
        """What is sent on both I and Q."""
        chips = np.outer(REPEAT_SIGNS, self.matched_taps[::-1]).reshape(-1)
        frequencies = np.fft.rfftfreq(2 * len(chips))
        kept = np.fft.rfft(chips, 2 * len(chips)) * (frequencies <= self.band / 2)
        filtered = np.fft.irfft(kept)[: len(chips)]
        return filtered * np.sqrt(self.power / 2 / np.mean(filtered**2))

    @property
    def samples(self) -> Complex:
        return self.waveform * (1 + 1j)
