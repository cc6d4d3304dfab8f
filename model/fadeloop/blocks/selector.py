"""Some of the resource elements of a grid."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Integers, Mask
from fadeloop.blocks.block import ComplexBlock
from fadeloop.blocks.ports import Streams
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Paired, Probe


@dataclass(frozen=True, eq=False, kw_only=True)
class Selector(ComplexBlock):
    """Passes on the elements that a repeating mask keeps, and rounds them to its output."""

    kept: Mask
    """(rows, subcarriers), of one pilot period."""

    takes = "Row by row, every resource element."
    gives = "Those that are kept, in the same order."

    @property
    def frame_beats(self) -> int:
        return 2 * self.kept.size

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.kept.size, "o": int(self.kept.sum())}

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        kept = beats.reshape(-1, self.kept.size, 2).take(np.flatnonzero(self.kept), axis=1)
        return self.output.quantize(kept, self.input.fraction_bits, saturations)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        kept = signals["i"].reshape(2, -1, self.kept.size)[..., self.kept.ravel()]
        return {
            "o": kept if self.input == self.output else probe.rounded(self.output, kept, raw["o"])
        }
