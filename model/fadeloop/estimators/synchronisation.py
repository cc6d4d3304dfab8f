"""Finding frames in raw samples, and taking out the radio's DC, carrier offset and level."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.waveforms.golay import REPEAT_SIGNS, GolayPreamble

NOMINAL_BACKOFF_DB = 18.0
"""The level, below a full-scale tone, to which frames are brought."""
MOST_TURNS_A_REPEAT = 0.2
"""Of the carrier offset. Beyond it the matched filter's loss grows fast."""
GAINS = (0.5, 1.0, 2.0, 4.0)
"""Steps of 6 dB are enough: the trackers take up the rest, and the words have room for it."""
PAIR_SIGNS = tuple(int(a * b) for a, b in zip(REPEAT_SIGNS[1:], REPEAT_SIGNS, strict=False))[::-1]
"""The sign of each product of neighbouring repeats, the newest first."""
SMOOTHING_STAGES = 2
SMOOTHING = tuple(math.comb(SMOOTHING_STAGES, i) for i in range(SMOOTHING_STAGES + 1))
"""Over neighbouring delays. It gathers the energy of close paths, and centres the timing on it."""
RISE_SHIFT, ECHO_SPAN_SHIFT, ECHO_MARGIN_SHIFT = 2, 6, 2
"""See `pick_peaks`: a rise is a quarter a sample; within an eighth of a repeat, an echo needs
four times."""
_MANTISSA_POWER = 44.8  # of `mantissas` for Gaussian noise, at any level


class Detection(NamedTuple):
    position: int
    """The index of the frame's first sample."""
    offset: float
    """The carrier offset, in cycles a sample."""
    gain: float


@dataclass(frozen=True, kw_only=True)
class Synchroniser:
    """Correlates with the preamble's sequence, and multiplies each result by the one a repeat ago.

    The signed sum of those products peaks where the frame begins, and its angle is the carrier
    offset. Samples are in units of the converter's full scale.
    """

    preamble: GolayPreamble
    frame_samples: int
    subcarriers: int
    threshold: float
    """Over the root mean square of the sum in white noise."""

    @property
    def dc_shift(self) -> int:
        """The DC estimate's time constant is 2 to this: its notch is 2 % of a subcarrier wide."""
        return self.subcarriers.bit_length() + 2

    @property
    def level_shift(self) -> int:
        """The level's time constant is 2 to this, two repeats."""
        return self.preamble.length.bit_length()

    @property
    def level_steps(self) -> tuple[float, ...]:
        """The mean |I| + |Q| below which each further gain is taken."""
        nominal = 10 ** (-NOMINAL_BACKOFF_DB / 20) * 2 / math.sqrt(math.pi)
        return tuple(nominal / gain * math.sqrt(2) for gain in GAINS[1:])

    @property
    def wait(self) -> int:
        """Samples for which a peak must stay the highest. Its sidelobes come before it."""
        return len(REPEAT_SIGNS) * self.preamble.length

    @property
    def least_peak(self) -> float:
        spread = math.sqrt(len(PAIR_SIGNS) * sum(weight**2 for weight in SMOOTHING))
        return self.threshold * spread * self.preamble.length * _MANTISSA_POWER

    def __call__(self, samples: Complex) -> list[tuple[Detection, Complex]]:
        """Each whole frame that was found, corrected. A frame needs `wait` samples after it."""
        centred = samples - _leaky_mean(samples, self.dc_shift, delayed=True)
        levels = _leaky_mean(np.abs(centred.real) + np.abs(centred.imag), self.level_shift, False)
        sums = self.correlation(centred)
        larger, smaller = np.sort(np.abs([sums.real, sums.imag]), axis=0)[::-1]
        peaks = pick_peaks(larger + smaller / 2, self.least_peak, self.wait, self.frame_samples)
        frames = []
        for position in peaks[peaks + self.frame_samples + self.wait < len(samples)]:
            offset = float(np.angle(sums[position])) / (2 * np.pi * self.preamble.length)
            gain = GAINS[sum(levels[position] < step for step in self.level_steps)]
            rotation = gain * np.exp(-2j * np.pi * offset * np.arange(self.frame_samples))
            frame = centred[position : position + self.frame_samples] * rotation
            frames.append((Detection(int(position), offset, gain), frame))
        return frames

    def correlation(self, centred: Complex) -> Complex:
        length, count = self.preamble.length, len(centred)
        parts = mantissas(centred).view(float).reshape(-1, 2).T
        real, imag = (np.convolve(part, self.preamble.matched_taps)[:count] for part in parts)
        matched = np.pad(real + 1j * imag, (length * len(REPEAT_SIGNS), 0))
        products = matched[length:] * matched[:-length].conj()
        newest = len(products) - count
        sums = np.zeros(count, complex)
        for i, sign in enumerate(PAIR_SIGNS):
            sums += sign * products[newest - i * length :][:count]
        return np.convolve(sums, np.array(SMOOTHING, complex))[:count]


def mantissas(samples: Complex) -> Complex:
    """Each sample scaled by its own power of two, and cut to odd integers within +-7.

    This keeps the phase and drops the level, so one threshold serves for any gain.
    """
    parts = np.ascontiguousarray(samples).view(float).reshape(-1, 2)
    exponents = np.frexp(np.maximum(np.abs(parts[:, 0]), np.abs(parts[:, 1])))[1]
    return (2 * np.floor(np.ldexp(parts, 2 - exponents[:, None])) + 1).view(complex)[:, 0]


@numba.njit(cache=True)
def pick_peaks(metric: Real | Integers, least: float, wait: int, frame_samples: int) -> Integers:
    """Where the metric passes `least` and is then unbeaten for `wait`, outside any earlier frame.

    A peak is where a steep rise ends, and an echo that closely follows must beat it by far. Timing
    on a late path would put the others outside the trackers' delay bounds, for the whole frame.
    """
    peaks = []
    best, position, free_from = least, -1, 0
    for n in range(len(metric)):
        if position >= 0 and n - position == wait:
            if position >= free_from:
                peaks.append(position)
                free_from = position + frame_samples
            best, position = least, -1
        elif metric[n] > best:
            margin = 1.0
            if position >= 0 and n - position == 1:
                margin += 2.0**-RISE_SHIFT
            elif position >= 0 and n - position <= wait >> ECHO_SPAN_SHIFT:
                margin = 2.0**ECHO_MARGIN_SHIFT
            if metric[n] > best * margin:
                best, position = metric[n], n
    return np.array(peaks, np.int64)


@numba.njit(cache=True)
def _leaky_mean(values: NDArray[Any], shift: int, delayed: bool) -> NDArray[Any]:
    """A first-order low-pass. `delayed` gives each mean from before its own sample."""
    means = np.zeros(len(values) + 1, values.dtype)
    for n in range(len(values)):
        means[n + 1] = means[n] + (values[n] - means[n]) * 2.0**-shift
    return means[:-1] if delayed else means[1:]
