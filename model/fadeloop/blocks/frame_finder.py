"""Peak picking. `fadeloop.estimators.synchronisation` is its reference."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import Block
from fadeloop.blocks.correlator import Correlator, size_of
from fadeloop.blocks.ports import Field, Port, Register, Streams, frame_length
from fadeloop.compiling import compiled
from fadeloop.estimators.synchronisation import Gate
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.waveforms.frame import Frame

POSITION_BITS = 32
POSITION, GAIN = Field("position", POSITION_BITS, False), Field("gain", 2, False)
_SPREAD_SHIFTS = (0, 2, 4, 7)
_SETTLING = 12  # time constants, after which the level is exact


def framed(sample: Format) -> Port:
    port = Port.complex(sample, "Each frame's samples, with the first one marked.")
    return replace(port, fields=(*port.fields, Field("first", 1, False)), markers=("first",))


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameFinder(Block):
    """Passes on the samples of each frame, the first one marked, and one beat on its peak."""

    correlator: Correlator
    frame: Frame
    continuous = True

    @property
    def level_steps(self) -> list[int]:
        point = self.correlator.sample.fraction_bits
        return [round(step * 2**point) for step in self.correlator.synchroniser.level_steps]

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": self.correlator.outputs["o"]}

    @property
    def outputs(self) -> dict[str, Port]:
        return {
            "o": framed(self.correlator.sample),
            "peaks": Port(
                (POSITION, *self.correlator.sum_fields),
                description="For each frame, its position and its correlation.",
            ),
            "gains": Port((GAIN,), description="For each frame, its gain step."),
        }

    @cached_property
    def registers(self) -> dict[str, Register]:
        correlator = self.correlator
        least = round(correlator.synchroniser.least_peak / 2**correlator.product_shift)
        least = min(least, 2**correlator.sum_bits - 1)
        text = "The correlation above which a peak counts as a preamble."
        threshold = {"threshold": Register(correlator.sum_bits, least, text)}
        return frame_length(self.frame.layout.periods) | threshold

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": 1, "o": 1, "peaks": 0, "gains": 0}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        synchroniser, beats = self.correlator.synchroniser, streams["i"]
        least, wait = self.registers["threshold"].value, synchroniser.wait
        starts, peaks = Gate(synchroniser, least).pick(self.metric(beats[:, 2:])).T
        levels = self.levels(beats[:, :2], np.zeros(1, np.int64))
        return {
            "o": _frames(beats[: max(len(beats) - wait, 0)], starts.copy(), self.frame.samples),
            "peaks": self.peaks(starts, beats[peaks, 2:]),
            "gains": self.gains(levels[peaks]),
        }

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """Peaks that nearly tie, ever more closely, so that each bit of the metric decides some.

        Their levels lie on either side of a gain's step, so that each bit of the level does too.
        """
        rng = rng.spawn(1)[0]  # which leaves the other blocks' vectors as they are
        largest, frames = self.correlator.sum_fields[0].limits[1], []
        first, *_, last = self.level_steps
        for shift, level in zip(_SPREAD_SHIFTS, (first - 1, first, last - 1, last), strict=True):
            beats = ordinary["i"].copy()
            sizes = largest - rng.integers(0, (largest >> shift) + 1, (len(beats), 2))
            beats[:, 2:] = sizes * rng.choice([-1, 1], sizes.shape)
            frames.append({"i": self._at_level(rng, beats, max(level, 0))})
        return frames

    def _at_level(self, rng: np.random.Generator, beats: Integers, level: int) -> Integers:
        """With samples whose |I| + |Q| is just that, and first enough of them to settle on it."""
        beats = np.pad(beats, ((_SETTLING << self.correlator.synchroniser.level_shift, 0), (0, 0)))
        real = rng.integers(0, level + 1, len(beats))
        sizes = np.column_stack([real, level - real])
        beats[:, :2] = np.where(rng.random(sizes.shape) < 0.5, sizes, ~sizes)
        return beats

    def metric(self, sums: Integers) -> Integers:
        return _magnitudes(sums)

    def levels(self, samples: Integers, total: Integers) -> Integers:
        """Before each sample, (samples, 1). It goes on from that accumulator, and updates it."""
        return _levels(samples, self.correlator.synchroniser.level_shift, total)

    def peaks(self, starts: Integers, sums: Integers) -> Integers:
        return np.column_stack([starts % 2**POSITION_BITS, sums])

    def gains(self, levels: Integers) -> Integers:
        return (levels < self.level_steps).sum(axis=1, keepdims=True)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        places = (raw["peaks"][:, :1] + np.arange(self.frame.samples)).reshape(-1)
        return {"o": signals["i"][:, places[: len(raw["o"])]]}


@compiled
def _magnitudes(sums: Integers) -> Integers:
    """Roughly: the greater part and half of the lesser."""
    metric = np.empty(len(sums), np.int64)
    for n in range(len(sums)):
        real, imag = size_of(sums[n, 0]), size_of(sums[n, 1])
        metric[n] = max(real, imag) + (min(real, imag) >> 1)
    return metric


@compiled
def _levels(samples: Integers, shift: int, totals: Integers) -> Integers:
    levels, total = np.empty((len(samples), 1), np.int64), totals[0]
    for n in range(len(samples)):
        levels[n, 0] = level = total >> shift
        total += size_of(samples[n, 0]) + size_of(samples[n, 1]) - level
    totals[0] = total
    return levels


@compiled
def _frames(beats: Integers, starts: Integers, length: int) -> Integers:
    """The samples of each frame, as far as there are any, with its first one marked."""
    framed, count = np.empty((len(starts) * length, 3), np.int64), 0
    for start in starts:
        for n in range(start, min(start + length, len(beats))):
            framed[count, 0], framed[count, 1] = beats[n, 0], beats[n, 1]
            framed[count, 2], count = n == start, count + 1
    return framed[:count]
