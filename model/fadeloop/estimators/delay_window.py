"""Where the channel lies in delay, and how much noise there is, from the pilots alone.

A windowed DFT of each column of pilots gives the delay profile, on a circle because the pilots
alias. Its quietest stretch is noise. The window is centred between the first and the last bin that
stand above that. A path that lies far from the centre all the same is reported as outside it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Complex, Integers, Mask, Real
from fadeloop.compiling import compiled
from fadeloop.waveforms.layout import Layout

SPAN = 0.36
"""From the first path to the last, as a part of the longest delay that the pilots can tell."""
REACH = 0.2265
"""Of the window, to either side. Beyond half the span it allows for the error in its centre."""
SMOOTHING_SHIFT = 4
"""Each period moves the profile by 2 to minus this of the way. The first periods move it more."""
LEAST_MOVE = 3
"""In half bins. Modes are tracked afresh after each move, so a smaller one is not worth it."""
HOLD_SHIFT = 3
"""The window moves at most once in 2 to this many periods, which leaves time for the restarts."""
EDGE, REST_SHIFT = 7 / 16, 5
"""It moves when a path lies EDGE of the bins, in half bins, from its centre. Any other move waits
for the next of every 2 to the REST_SHIFT periods, or a path at the threshold would never let it
rest. The first few periods are excepted."""
OUTSIDE_MARGIN = 2
"""A path outside the window counts only if it stands so many times above the noise. A weaker one
does less harm than giving up the modes would. A bin just on the border needs twice as much, since
a strong path within the window spills into it."""
BIN_GAIN = math.sqrt(math.pi) / 4
"""With it, the mean |real| + |imaginary| of a bin of noise is half the RMS of a pilot's noise."""

_MOST_BINS, _MOST_PILOTS, _SIDELOBES_DB = 32, 50, 80
_LEAST_NOISE_VAR = 1e-10
# The border lies beyond the window's reach by this part of a path's width in the profile.
_SPILL, _FEWEST_PILOTS_FOR_A_BORDER = 0.28, 12


class Placement(NamedTuple):
    """For each pilot period."""

    noise_vars: Real
    centres: Integers
    """The window's delay, in half bins."""
    ends: Mask
    """The frame ends with this period, or the window moves after it."""
    outside: Mask
    """Some path lies outside the window."""


@dataclass(frozen=True)
class DelayWindow:
    layout: Layout

    @property
    def bins(self) -> int:
        return min(2 << (self._pilots - 1).bit_length(), _MOST_BINS)

    @property
    def steps(self) -> int:
        """Half bins in a symbol."""
        return 2 * self.bins * self.layout.pilot_spacing

    @property
    def gap(self) -> int:
        """So many neighbouring bins hold little but noise, whatever the channel: a power of two.

        They may touch the feet of the first and the last path. A shorter stretch would also fit
        between two paths, and the window would then take one of them for its alias.
        """
        return 1 << max(int((1 - SPAN - self._main_lobe / 2) * self.bins), 1).bit_length() - 1

    @property
    def border(self) -> int:
        """A bin so many half bins from the centre, or more, shows the paths outside the window."""
        return int((2 * REACH + _SPILL * self._main_lobe) * self.bins)

    @property
    def sees_outside(self) -> bool:
        """With few pilots the profile is so blurred that any path reaches the border."""
        return self._pilots >= _FEWEST_PILOTS_FOR_A_BORDER

    @property
    def caution(self) -> int:
        """A factor on a path's margin over the noise, of which a short gap tells less."""
        return 1 if 2 * self.gap == _MOST_BINS else 2

    @cached_property
    def transform(self) -> Complex:
        """(bins, pilots). Of many pilots it takes the middle ones, which resolve the bins."""
        count, taper = len(self.layout.pilot_carriers), _chebyshev(self._pilots)
        taper = np.pad(taper, ((count - len(taper)) // 2, (count - len(taper) + 1) // 2))
        turns = np.outer(np.arange(self.bins), np.arange(count)) / self.bins
        return np.exp(2j * np.pi * turns) * taper * (BIN_GAIN / np.linalg.norm(taper))

    def __call__(self, observations: Complex) -> Placement:
        """(periods, pilots)."""
        return self.place(observations @ self.transform.T)

    def place(self, bins: Complex) -> Placement:
        sizes = np.abs(bins.real) + np.abs(bins.imag)
        periods, twice = len(sizes), np.zeros(2 * sizes.shape[1])
        levels, centres = np.empty(periods), np.empty(periods, np.int64)
        ends, outside = np.zeros(periods, bool), np.zeros(periods, bool)
        _follow(sizes, self.gap, self.caution, self.border, twice, (levels, centres, ends, outside))
        return Placement((2 * levels) ** 2 + _LEAST_NOISE_VAR, centres, ends, outside)

    def centring(self, centres: Integers, carriers: Integers) -> Complex:
        """(periods, carriers): the phasors that bring those delays to zero."""
        return _ramps(self._phasors, centres, carriers - self.layout.carriers[0])

    @cached_property
    def _phasors(self) -> Complex:
        return np.exp(2j * np.pi * np.arange(self.steps) / self.steps)

    @property
    def _pilots(self) -> int:
        return min(len(self.layout.pilot_carriers), _MOST_PILOTS)

    @property
    def _main_lobe(self) -> float:
        """The width of one path in the profile, as a part of the whole circle."""
        ripple = math.acosh(10 ** (_SIDELOBES_DB / 20))
        return 2 * math.acos(1 / math.cosh(ripple / (self._pilots - 1))) / math.pi


def _chebyshev(length: int) -> Real:
    """Dolph's window. SciPy has it too, in a module that takes a second to import."""
    order, places = length - 1, np.arange(length)
    stretch = math.cosh(math.acosh(10 ** (_SIDELOBES_DB / 20)) / order)
    response = np.polynomial.Chebyshev.basis(order)(stretch * np.cos(np.pi * places / length))
    return np.cos(2 * np.pi * np.outer(places - order / 2, places) / length) @ response


@compiled
def _follow(
    sizes: Real,
    gap: int,
    caution: int,
    border: int,
    twice: Real,
    results: tuple[Real, Integers, Mask, Mask],
) -> None:
    """It fills `results`. `twice` holds the profile, repeated so that no stretch of it wraps."""
    (periods, bins), (levels, centres, ends, outside) = sizes.shape, results
    centre, held_until = bins // 4, 0  # of a delay's aliases, take the one nearest to this
    for n in range(periods):
        # Written out, since NumPy's functions would take three times as long to compile.
        memory = 1 << min(int(np.log2(n + 1.5)), SMOOTHING_SHIFT)
        for k in range(bins):
            twice[k] = twice[bins + k] = twice[k] + (sizes[n, k] - twice[k]) / memory
        quiet, levels[n] = 0, np.inf
        for start in range(bins):
            total = 0.0
            for k in range(start, start + gap):
                total += twice[k]
            if total / gap < levels[n]:
                quiet, levels[n] = start, total / gap
        # A profile of few periods is rough, and its noise reaches higher.
        margin = 1 + caution * (2.0 if n < 3 else 1.0 if n < 15 else 0.5)
        for k in range(bins):
            distance = abs((2 * k - centre + bins) % (2 * bins) - bins)
            needed = max(margin, OUTSIDE_MARGIN * (2 if distance == border else 1))
            outside[n] |= distance >= border and twice[k] > needed * levels[n]
        first, last, has_paths = centre, 0, False
        for k in range(quiet + gap, quiet + bins):
            if twice[k] > margin * levels[n]:
                first, last, has_paths = first if has_paths else k, k, True
        move = (first + last - centre + bins) % (2 * bins) - bins
        at_edge = abs(move) + last - first >= EDGE * bins
        is_due = n < 7 or (n + 1) % (1 << REST_SHIFT) == 0 or at_edge
        centres[n] = centre if n else centre + move
        ends[n] = n > 0 and n >= held_until and is_due and abs(move) >= LEAST_MOVE
        if ends[n]:
            held_until = ((n + 1 >> HOLD_SHIFT) + 1 << HOLD_SHIFT) - 1
        if ends[n] or n == 0:
            centre += move
    ends[-1] = True


@compiled
def _ramps(phasors: Complex, slopes: Integers, places: Integers) -> Complex:
    rows = np.empty((len(slopes), len(places)), np.complex128)
    for n in range(len(slopes)):
        is_new = n == 0 or slopes[n] != slopes[n - 1]
        for k in range(len(places)):
            rows[n, k] = phasors[slopes[n] * places[k] % len(phasors)] if is_new else rows[n - 1, k]
    return rows
