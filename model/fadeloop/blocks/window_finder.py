"""The noise level and the delay window. `fadeloop.estimators.delay_window` is its reference."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.blocks.block import Block
from fadeloop.blocks.correlator import size_of
from fadeloop.blocks.ports import Field, Port, Register, Streams, frame_length
from fadeloop.blocks.tracking import ENDS
from fadeloop.compiling import compiled
from fadeloop.estimators.delay_window import (
    EDGE,
    HOLD_SHIFT,
    LEAST_MOVE,
    OUTSIDE_MARGIN,
    REST_SHIFT,
    SMOOTHING_SHIFT,
    DelayWindow,
)
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.probe import Paired, Probe

OUTSIDE = Port(
    (Field("outside", 1, False),),
    description="For each period, whether some path lies outside the delay window.",
)
_VARIATIONS = 6


def centre_port(window: DelayWindow) -> Port:
    text = f"For each period, the window's centre. There are {window.steps} steps in a symbol."
    return Port((Field("centre", (window.steps - 1).bit_length(), False),), description=text)


@dataclass(frozen=True, eq=False, kw_only=True)
class WindowFinder(Block):
    """Averages the delay profile, finds its quietest stretch, and then the paths above that."""

    window: DelayWindow
    input: Format
    noise: Format
    noise_shift: int = 0
    """The level that it gives is a pilot's, over 2 to this."""
    gives: tuple[str, ...] = ("noise", "centres", "ends", "outside")
    """The outputs that it has."""

    @property
    def sum_fraction_bits(self) -> int:
        """Of the sum over the quietest bins, read as the noise level."""
        growth = SMOOTHING_SHIFT + self.window.gap.bit_length() - 1
        return self.input.fraction_bits + growth + self.noise_shift - 1

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": Port.complex(self.input, "For each period, the delay profile's bins.")}

    @property
    def outputs(self) -> dict[str, Port]:
        ports = {
            "noise": Port.real(self.noise, "For each period, the RMS of a tracker lane's noise."),
            "centres": centre_port(self.window),
            "ends": ENDS,
            "outside": OUTSIDE,
        }
        return {name: ports[name] for name in self.gives}

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.window.layout.periods)

    @property
    def frame_beats(self) -> int:
        return self.window.layout.periods * self.window.bins

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.window.bins} | dict.fromkeys(self.gives, 1)

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        window = self.window
        sizes = size_of(streams["i"]).sum(axis=1).reshape(-1, window.bins) + 1
        found = _follow(sizes, window.gap, window.caution, window.border)
        sums, centres, ends, outside = found.T[..., None]
        made = {"centres": centres % window.steps, "ends": ends, "outside": outside}
        if "noise" in self.gives:
            made["noise"] = self.noise.quantize(sums, self.sum_fraction_bits, saturations)
        return {name: made[name] for name in self.gives}

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """Paths that come and go, near the threshold and far above it, so that the window moves."""
        shape, frames = (len(ordinary["i"]) // self.window.bins, self.window.bins, 1), []
        for _ in range(_VARIATIONS):
            levels = 1 + (rng.random(shape) < 2 / shape[1]) * 2 ** rng.uniform(0, 6, shape)
            bins = rng.normal(0, 2.0**-9, (*shape[:2], 2)) * levels * self.input.largest
            frames.append({"i": bins.clip(-self.input.largest, self.input.largest)})
        # With no noise, the stretches on either side of a pair of paths tie for the quietest.
        silent = np.zeros((*shape[:2], 2))
        silent[:, [0, shape[1] // 2]] = self.input.largest // 4
        frames.append({"i": silent})
        if "outside" in self.gives:
            frames += [{"i": bins} for bins in self._near_the_border(rng, shape[0])]
        return [{"i": frame["i"].reshape(-1, 2).astype(np.int64)} for frame in frames]

    def _near_the_border(self, rng: np.random.Generator, periods: int) -> Iterator[Real]:
        """Even profiles with one swelling path, within the border, on it and beyond it.

        Steady paths, up to a bin nearer to the centre on either side, hold the window still.
        """
        bins, border = self.window.bins, self.window.border
        floor = max(self.input.largest >> 6, 1)
        for side, distance in product((-1, 1), range(border - 1, border + 2)):
            centre = 2 * int(rng.integers(bins)) + distance % 2
            profile = np.full((periods, bins, 2), float(floor))
            steady = centre + np.arange(2 - distance, distance, 2)
            profile[:, steady // 2 % bins] *= 8
            swelling = np.linspace(1, 12, periods)[:, None]
            profile[:, (centre + side * distance) // 2 % bins] *= swelling
            yield profile.clip(max=self.input.largest)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        """Float takes the integers' window, or their modes could not be compared."""
        made = super().probe(probe, signals, raw)
        if "noise" in made:
            bins = signals["i"].reshape(2, -1, self.window.bins)
            levels = np.sqrt([self.window.place(half).noise_vars for half in bins])
            made["noise"] = probe.rounded(self.noise, levels / 2.0**self.noise_shift, raw["noise"])
        return made


@compiled
def _follow(sizes: Integers, gap: int, caution: int, border: int) -> Integers:
    """For each period: the least sum over `gap` bins, the centre, whether a run ends, and whether
    a path lies outside.
    """
    periods, bins = sizes.shape
    result = np.zeros((periods, 4), np.int64)
    twice = np.zeros(2 * bins, np.int64)  # the profile, repeated so that no stretch of it wraps
    centre, gear, held = bins // 4, 0, False
    for n in range(periods):
        gear += gear < SMOOTHING_SHIFT and n + 1 == 2 << gear
        # Written out, since NumPy's functions would take three times as long to compile.
        for k in range(bins):
            step = ((sizes[n, k] << SMOOTHING_SHIFT) - twice[k]) >> gear
            twice[k] = twice[bins + k] = twice[k] + step
        quiet = least = total = 0
        for k in range(bins + gap - 1):
            start = k + 1 - gap
            total += twice[k] - (twice[start - 1] if start > 0 else 0)
            if start <= 0 or total < least:
                quiet, least = start, total
        level = least // gap
        limit = level + (2 * caution * level >> gear // 2)
        for k in range(bins):
            distance = abs((2 * k - centre + bins) % (2 * bins) - bins)
            needed = max(limit, OUTSIDE_MARGIN * (2 if distance == border else 1) * level)
            result[n, 3] |= distance >= border and twice[k] > needed
        first = last = -1
        for k in range(quiet + gap, quiet + bins):
            if twice[k] > limit:
                first, last = k if first < 0 else first, k
        move = 0 if first < 0 else (first + last - centre + bins) % (2 * bins) - bins
        width = last - first
        held = held and (n + 1) % (1 << HOLD_SHIFT) != 0
        is_due = gear < 3 or (n + 1) % (1 << REST_SHIFT) == 0 or abs(move) + width >= EDGE * bins
        moves = n > 0 and not held and is_due and abs(move) >= LEAST_MOVE
        result[n, 0], result[n, 1] = least, centre if n else centre + move
        result[n, 2] = moves or n == periods - 1
        centre += move if moves or n == 0 else 0
        held |= moves
    return result
