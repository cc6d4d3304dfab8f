"""Finding frames in raw samples, and taking out the faults of the radio that took them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.compiling import compiled
from fadeloop.estimators.correlation import (
    PAIR_SIGNS,
    SMOOTHING,
    SMOOTHING_STAGES,
    correlate,
    mantissas,
)
from fadeloop.estimators.iq_balance import IqBalancer
from fadeloop.estimators.wires import Through, unchanged
from fadeloop.waveforms.golay import REPEAT_SIGNS, GolayPreamble

NOMINAL_BACKOFF_DB = 18.0
"""The level, below a full-scale tone, to which frames are brought."""
MOST_TURNS_A_REPEAT = 0.2
"""Of the carrier offset. Beyond it the matched filter's loss grows fast."""
GAINS = (0.5, 1.0, 2.0, 4.0)
"""Steps of 6 dB are enough: the trackers take up the rest, and the words have room for it."""
FIRST_PATH_SHIFT = 4
"""A path counts as the first if it has 2 to minus this of the strongest's power. The preamble's
sidelobes lie a little below that."""
_MANTISSA_POWER = 44.8  # of `mantissas` for Gaussian noise, at any level
_STRIDE = 256
_Search = tuple[float, int, int, int]  # the best metric, its frame's start, its own, the last's end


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
    lead: int = 1
    """The timing is so many samples after the first path begins to rise, but never after the
    strongest. One is that path's peak."""
    balancer: IqBalancer | None = None
    """It acts on each frame before the carrier offset is undone, which would move the image."""

    @property
    def look_back(self) -> int:
        """The first path is sought over so many samples before the strongest.

        That is 6.5 us on the default link. Any further, and later paths' sidelobes would pass.
        """
        return max(min(2 * self.preamble.length, self.subcarriers) // 10, 4)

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

    @property
    def memory(self) -> int:
        """How many earlier samples the correlation depends on."""
        return self.wait + SMOOTHING_STAGES

    def __call__(self, samples: Complex) -> list[tuple[Detection, Complex]]:
        """Each whole frame that was found, corrected. A frame needs `wait` samples after it."""
        return Listener(self).push(samples)


class Listener:
    """A synchroniser at work, from reset. How its stream is cut into pieces makes no difference."""

    def __init__(self, synchroniser: Synchroniser, through: Through = unchanged) -> None:
        self._synchroniser, self._through = synchroniser, through
        self.gate = Gate(synchroniser, synchroniser.least_peak)
        self._means, self._recent = (0j, 0.0), np.zeros(0, complex)

    def push(self, samples: Complex) -> list[tuple[Detection, Complex]]:
        """The frames that these samples complete."""
        settings = self._synchroniser
        rates = 2.0**-settings.dc_shift, 2.0**-settings.level_shift
        earlier, (_, level) = self._recent, self._means
        recent, levels, self._means = _centre(earlier, samples, rates, self._means)
        centred = recent[len(earlier) :]
        if (changed := self._through("dc_blocker", centred, i=samples)) is not centred:
            recent, levels, (_, level) = _centre(earlier, changed, (0.0, rates[1]), (0j, level))
            self._means = self._means[0], level
        old, self._recent = len(self._recent), recent[-settings.memory :]
        sums = correlate(mantissas(recent), settings.preamble.length, 0, 2**31 - 1)[old:]
        frames = []
        found = self.gate.push(_magnitudes(sums), recent[old:], sums, levels)
        for position, frame, ((real, imag), level) in found:
            offset = math.atan2(imag, real) / (2 * np.pi * settings.preamble.length)
            gain = GAINS[sum(level < step for step in settings.level_steps)]
            balanced = settings.balancer(frame) if settings.balancer else frame
            frames.append((Detection(position, offset, gain), _derotated(balanced, offset, gain)))
        return frames


class Gate:
    """Cuts a frame out of a stream at each peak of the correlation."""

    def __init__(self, synchroniser: Synchroniser, least: float) -> None:
        self._synchroniser, self._least = synchroniser, float(least)
        self._search, self._seen = (self._least, -1, -1, 0), 0
        self._recent: NDArray[Any] = np.zeros(synchroniser.look_back)
        self._held: list[NDArray[Any]] = []
        self._peaks: list[list[int]] = []

    @property
    def unfinished(self) -> list[int]:
        """Where those frames begin whose end has not come yet."""
        return [start for start, _ in self._peaks]

    def pick(self, metric: Real | Integers) -> Integers:
        """(frames, 2): each frame's start and its strongest path, as far as they are now sure.

        The metric must pass the threshold and then go unbeaten until `wait` after the start, which
        must lie outside any earlier frame.
        """
        s, extended = self._synchroniser, np.concatenate([self._recent, metric])
        sizes = s.look_back, s.lead, s.wait, s.frame_samples
        peaks, self._search = _search(extended, self._least, sizes, self._seen, self._search)
        self._recent, self._seen = extended[len(metric) :], self._seen + len(metric)
        return peaks

    def push(
        self, metric: Real | Integers, samples: NDArray[Any], *others: NDArray[Any]
    ) -> list[tuple[int, NDArray[Any], list[Any]]]:
        """For each frame that is now whole: its start, its samples, and the others at its peak."""
        length, wait = self._synchroniser.frame_samples, self._synchroniser.wait
        self._peaks += self.pick(metric).tolist()
        signals = [samples, *others]
        if self._held:
            signals = list(map(np.concatenate, zip(self._held, signals, strict=True)))
        first, frames = self._seen - len(signals[0]), []
        while self._peaks and self._peaks[0][0] + length + wait < self._seen:
            start, peak = self._peaks.pop(0)
            at_peak = [signal[peak - first] for signal in signals[1:]]
            frames.append((start, signals[0][start - first :][:length], at_peak))
        needed = min([*self.unfinished, self._seen - wait])
        self._held = [signal[max(needed - first, 0) :] for signal in signals]
        return frames


@compiled
def _search(
    metric: Real, least: float, sizes: tuple[int, int, int, int], first: int, state: _Search
) -> tuple[Integers, _Search]:
    """`metric` begins `look_back` samples before the sample `first`."""
    look_back, lead, wait, frame_samples = sizes
    peaks, found = np.empty((len(metric) // frame_samples + 2, 2), np.int64), 0
    best, start, peak, free_from = state
    for i in range(look_back, len(metric)):
        n = first + i - look_back
        if peak >= 0 and n - start == wait:
            if start >= free_from:
                peaks[found, 0], peaks[found, 1] = start, peak
                free_from, found = start + frame_samples, found + 1
            best, peak = least, -1
        elif metric[np.uint64(i)] > best:
            best, start, peak = metric[i], n, n
            for back in range(lead, look_back):
                if metric[i - back] > max(best / 2**FIRST_PATH_SHIFT, least / 2):
                    start = n - back + lead
    return peaks[:found], (best, start, peak, free_from)


@compiled(fastmath={"contract"})
def _centre(
    earlier: Complex, samples: Complex, rates: tuple[float, float], means: tuple[complex, float]
) -> tuple[Complex, Real, tuple[complex, float]]:
    """Take the leaky mean from the samples, and follow the leaky mean of their |I| + |Q|.

    Gives the earlier centred samples and then these, the level after each, and both means.
    """
    recent, levels = np.empty(len(earlier) + len(samples), np.complex128), np.empty(len(samples))
    for n in range(len(earlier)):  # assigning a slice would take Numba a second to compile
        recent[n] = earlier[n]
    centred, (dc, level) = recent[len(earlier) :], means
    for n in range(len(samples)):
        centred[n] = value = samples[n] - dc
        dc = complex(dc.real + value.real * rates[0], dc.imag + value.imag * rates[0])
        levels[n] = level = level + (abs(value.real) + abs(value.imag) - level) * rates[1]
    return recent, levels, (dc, level)


@compiled
def _magnitudes(sums: Integers) -> Real:
    """Roughly: the greater part and half of the lesser."""
    metric, parts = np.empty(len(sums)), sums.reshape(-1)
    for n in range(len(sums)):
        real, imag = abs(parts[2 * n]), abs(parts[2 * n + 1])
        metric[n] = max(real, imag) + min(real, imag) * 0.5
    return metric


def _derotated(samples: Complex, offset: float, gain: float) -> Complex:
    """Coarse turns times fine save most exponentials."""
    coarse, fine = np.arange(0, len(samples), _STRIDE), np.arange(_STRIDE)
    turn = -2j * np.pi * offset
    rotation = np.outer(gain * np.exp(turn * coarse), np.exp(turn * fine)).reshape(-1)
    return np.multiply(samples, rotation[: len(samples)], out=rotation[: len(samples)])
