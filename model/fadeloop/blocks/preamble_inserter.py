"""The start of a transmitted frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.blocks.block import ComplexBlock
from fadeloop.blocks.ports import Register, frame_length
from fadeloop.fixed.format import Saturations
from fadeloop.waveforms.frame import Frame


@dataclass(frozen=True, eq=False, kw_only=True)
class PreambleInserter(ComplexBlock):
    """Puts the preamble before each frame's samples."""

    frame: Frame
    waveform: Real
    """What is sent on both I and Q, on the converter's scale."""

    takes = "A frame's samples in time order."
    gives = "The preamble, and then the frame."

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.frame.layout.periods)

    @cached_property
    def table(self) -> Integers:
        return self.output.nearest(self.waveform)

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        return np.concatenate([np.stack([self.table] * 2, axis=1), beats])
