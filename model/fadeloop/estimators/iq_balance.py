"""Blind correction of a receiver's IQ imbalance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.compiling import compiled
from fadeloop.waveforms.frame import Frame

FIRST_LEVEL, FULL_LEVEL = 4.0, 4096.0
"""Where the sum of |I| starts and stops, in full scales. From then on the estimate forgets."""
SPAN_SAMPLES, SPANS = 512, 64
"""The threshold falls after each span, until the last."""
_NEVER = 1.0
_FEWEST_CELLS = 640
_NEGLIGIBLE = 4e-4  # an image 40 dB down
_BATCH = 8


@dataclass(frozen=True, kw_only=True)
class IqBalancer:
    """Makes Q' = Q + gain Q + leak I as strong as I, and uncorrelated with it.

    Both coefficients start from zero in each frame, and follow the signed-regressor LMS rule. Its
    step is one over the sum of |I| so far, which makes them running averages at any level.

    The signal is the noise of that estimate, so a correction would harm a good radio. It is
    therefore applied only while gain^2 + leak^2 is too large to be chance.

    It must not see the preamble, which has the same values on I and Q.
    """

    band: float
    """The part of the sample rate that the frame occupies."""
    rise: int
    """The samples that the frame's power takes to rise."""
    significance: float
    """The threshold over the variance of a coefficient, which is about 1 / the cells so far."""

    @classmethod
    def of(cls, frame: Frame) -> Self:
        """A denser constellation works at a higher SNR, where a false correction costs more."""
        return cls(
            band=frame.layout.used / frame.subcarriers,
            rise=max(round(frame.row_times[0] - frame.subcarriers / 2), 0),
            significance=3.5 * (1 + frame.qam.bits_per_axis),
        )

    @cached_property
    def thresholds(self) -> Real:
        """For each span of a frame."""
        cells = ((np.arange(SPANS) + 0.5) * SPAN_SAMPLES - self.rise) * self.band
        chance = self.significance / np.maximum(cells, _FEWEST_CELLS)
        return np.where(cells < _FEWEST_CELLS, _NEVER, chance + _NEGLIGIBLE)

    def __call__(self, frame: Complex) -> Complex:
        """One frame's samples, in units of the converter's full scale."""
        return _balanced(frame, self.thresholds)


@compiled(fastmath={"contract"})
def _balanced(samples: Complex, thresholds: Real) -> Complex:
    """The coefficients move once in each batch of samples, which is faster than after each."""
    balanced, gain, leak, level = np.empty(len(samples), np.complex128), 0.0, 0.0, FIRST_LEVEL
    for first in range(0, len(samples), _BATCH):
        applies = gain * gain + leak * leak > thresholds[min(first // SPAN_SAMPLES, SPANS - 1)]
        excess = correlation = 0.0
        for n in range(np.uint64(first), np.uint64(min(first + _BATCH, len(samples)))):
            i, q = samples[n].real, samples[n].imag
            corrected = q + gain * q + leak * i
            balanced[n] = complex(i, corrected if applies else q)
            excess += abs(corrected) - abs(i)
            correlation += np.copysign(1.0, i) * corrected
            level += abs(i)
        step = 1 / min(level, FULL_LEVEL)
        gain, leak = gain - step * excess, leak - step * correlation
    return balanced
