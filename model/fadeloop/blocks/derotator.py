"""Carrier-offset correction. `fadeloop.estimators.synchronisation` is its reference."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import FoldingBlock
from fadeloop.blocks.frame_finder import GAIN, POSITION, FrameFinder
from fadeloop.blocks.ports import Field, Port, Streams
from fadeloop.compiling import compiled
from fadeloop.estimators.synchronisation import (
    GAINS,
    Detection,
)
from fadeloop.fixed.format import Format, Saturations, check_exact
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.products import times_entries
from fadeloop.fixed.settings import Formats, WideCoefficient, WideWord

_LOUDER = 8


class DerotatorFormats(Formats):
    position = 10

    phasor: WideCoefficient = WideCoefficient(bits=12)
    """The table that undoes the carrier offset."""
    aligned: WideWord = WideWord(bits=15, integer_bits=3)
    """A frame's samples once offset and level are corrected, in the converter's full scales."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Derotator(FoldingBlock):
    """Finds the angle of each peak, bit by bit, and turns and scales that frame's samples."""

    finder: FrameFinder
    angle_bits: int
    """Of a turn: the address of the table of phasors."""
    phasor: Format
    output: Format
    continuous = True

    def __post_init__(self) -> None:
        widest = replace(self.output, bits=self.operand_bits)
        check_exact(widest, self.phasor, growth=(1, 0))

    @property
    def operand_bits(self) -> int:
        """The multipliers take the samples, and before them the peak."""
        return max(self.finder.correlator.sample.bits, self.finder.correlator.sum_bits)

    @property
    def phase_bits(self) -> int:
        """The offset is in halves of an angle's step, spread over one repeat."""
        return self.angle_bits + self.finder.correlator.synchroniser.preamble.length.bit_length()

    @cached_property
    def phasors(self) -> Integers:
        """(angles, 2), turning backwards."""
        turns = np.arange(1 << self.angle_bits) / (1 << self.angle_bits)
        return replace(self.phasor, integer_bits=2).nearest(np.exp(-2j * np.pi * turns))

    @property
    def product_fraction_bits(self) -> int:
        """At the least gain, a half."""
        return self.finder.correlator.sample.fraction_bits + self.phasor.bits - 2 + 1

    @property
    def inputs(self) -> dict[str, Port]:
        ports = self.finder.outputs
        return {"i": ports["o"], "peaks": ports["peaks"], "gains": ports["gains"]}

    @property
    def outputs(self) -> dict[str, Port]:
        fields = POSITION, Field("offset", self.angle_bits + 1), GAIN
        return {
            "o": Port.complex(self.output, "Each frame's samples, corrected in carrier and level."),
            "detections": Port(
                fields,
                self.phase_bits,
                "Each frame's first sample, offset in cycles a sample, and gain step.",
            ),
        }

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": 1, "o": 1, "peaks": 0, "gains": 0, "detections": 0}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        beats, peaks, gains = streams["i"], streams["peaks"], streams["gains"][:, 0]
        angles, sums, phasors = np.zeros(len(peaks), np.int64), peaks[:, 1:].copy(), self.phasors
        for bit in reversed(range(self.angle_bits)):
            trial = angles | 1 << bit
            angles = np.where(times_entries(sums, phasors, trial)[:, 1] >= 0, trial, angles)
        offsets = (2 * angles + 1 ^ 1 << self.angle_bits) - (1 << self.angle_bits)
        steps = self.phase_bits - self.angle_bits
        turned = _turn(beats, phasors, offsets, gains.copy(), steps)
        return {
            "o": self.output.quantize(turned, self.product_fraction_bits, saturations),
            "detections": np.column_stack([peaks[:, 0], offsets, gains]),
        }

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """Loud samples at the greatest gain, so that the output saturates now and then."""
        beats, most = ordinary["i"].copy(), self.finder.correlator.sample.largest
        beats[:, :2] = np.clip(_LOUDER * beats[:, :2], -most, most)
        return [ordinary | {"i": beats, "gains": np.full_like(ordinary["gains"], len(GAINS) - 1)}]

    def detection(self, beat: Integers) -> Detection:
        position, offset, gain = beat.tolist()
        return Detection(position, offset / 2**self.phase_bits, GAINS[gain])

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        """Float takes the fixed receiver's timing, offset and gain: those are decisions."""
        size, length = 1 << self.angle_bits, self.finder.frame.samples
        ideal = np.exp(-2j * np.pi * np.arange(size) / size)
        phasors = probe.table(replace(self.phasor, integer_bits=2), ideal, self.phasors)[0]
        found = np.array([self.detection(beat) for beat in raw["detections"]]).reshape(-1, 3)
        frames, elapsed = np.divmod(np.arange(len(raw["o"])), length)
        _, offsets, gains = found[frames].T
        turns = offsets * elapsed
        held = phasors[np.floor(turns * size).astype(int) % size]
        rotation = np.stack([held, np.exp(-2j * np.pi * turns)])
        return {"o": probe.rounded(self.output, signals["i"] * rotation * gains, raw["o"])}


@compiled
def _turn(
    beats: Integers, phasors: Integers, offsets: Integers, gains: Integers, shift: int
) -> Integers:
    """Each frame's phase starts from zero, and has `shift` more bits than the table's address."""
    turned, frame, phase = np.empty((len(beats), 2), np.int64), -1, 0
    for n in range(len(beats)):
        if beats[n, 2]:
            frame, phase = frame + 1, 0
        address = phase >> shift & len(phasors) - 1
        a, b, c, d = beats[n, 0], beats[n, 1], phasors[address, 0], phasors[address, 1]
        turned[n, 0], turned[n, 1] = a * c - b * d << gains[frame], a * d + b * c << gains[frame]
        phase += offsets[frame]
    return turned
