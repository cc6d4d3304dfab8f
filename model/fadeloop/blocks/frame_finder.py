"""Peak picking. `fadeloop.estimators.synchronisation` is its reference."""

from dataclasses import dataclass, replace

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import Block
from fadeloop.blocks.correlator import Correlator, size_of
from fadeloop.blocks.dc_blocker import running_means
from fadeloop.blocks.ports import Field, Port, Register, Streams, frame_length
from fadeloop.estimators.synchronisation import Gate
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.waveforms.frame import Frame

POSITION_BITS = 32
POSITION, GAIN = Field("position", POSITION_BITS, False), Field("gain", 2, False)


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
        sample = Port.complex(self.correlator.sample)
        return {
            "o": replace(
                sample,
                fields=(*sample.fields, Field("first", 1, False)),
                description="Each frame's samples, with the first one marked.",
                markers=("first",),
            ),
            "peaks": Port(
                (POSITION, *self.correlator.sum_fields),
                description="For each frame, its position and its correlation.",
            ),
            "gains": Port((GAIN,), description="For each frame, its gain step."),
        }

    @property
    def registers(self) -> dict[str, Register]:
        correlator = self.correlator
        least = round(correlator.synchroniser.least_peak / 2**correlator.product_shift)
        least = min(least, 2**correlator.sum_bits - 1)
        text = "The correlation above which a peak counts as a preamble."
        threshold = {"threshold": Register(correlator.sum_bits, least, text)}
        return frame_length(self.frame.layout.periods) | threshold

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        synchroniser, beats = self.correlator.synchroniser, streams["i"]
        least, wait = self.registers["threshold"].value, synchroniser.wait
        starts, peaks = Gate(synchroniser, least).pick(self.metric(beats[:, 2:])).T
        levels = self.levels(beats[:, :2], np.zeros(1, np.int64))
        places = (starts[:, None] + np.arange(self.frame.samples)).reshape(-1)
        places = places[places < len(beats) - wait]
        return {
            "o": np.column_stack([beats[places, :2], np.isin(places, starts)]),
            "peaks": self.peaks(starts, beats[peaks, 2:]),
            "gains": self.gains(levels[peaks]),
        }

    def metric(self, sums: Integers) -> Integers:
        real, imag = size_of(sums).T
        return np.maximum(real, imag) + (np.minimum(real, imag) >> 1)

    def levels(self, samples: Integers, total: Integers) -> Integers:
        """Before each sample, (samples, 1). It goes on from that accumulator, and updates it."""
        size, shift = size_of(samples), self.correlator.synchroniser.level_shift
        return running_means(size[:, :1] + size[:, 1:], shift, total)

    def peaks(self, starts: Integers, sums: Integers) -> Integers:
        return np.column_stack([starts % 2**POSITION_BITS, sums])

    def gains(self, levels: Integers) -> Integers:
        return (levels < self.level_steps).sum(axis=1, keepdims=True)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        places = (raw["peaks"][:, :1] + np.arange(self.frame.samples)).reshape(-1)
        return {"o": signals["i"][:, places[: len(raw["o"])]]}
