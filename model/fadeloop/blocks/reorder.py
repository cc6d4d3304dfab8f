"""The back of the analysis bank."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import ComplexBlock
from fadeloop.blocks.fft import bit_reversed
from fadeloop.blocks.ports import Register, Streams, frame_length, turned
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.waveforms.filterbank import FilterBank


@dataclass(frozen=True, eq=False, kw_only=True)
class Reorder(ComplexBlock):
    """Puts each half-symbol's bins in natural order, and undoes OQAM's quarter turns."""

    bank: FilterBank
    period: int
    """Half-symbols in a pilot period."""
    periods: int
    centred: bool = False
    """Give the subcarriers from -M/2 up, and not from 0."""

    takes = "For each half-symbol, the FFT's bins in bit-reversed order."
    gives = "For each half-symbol, the M subcarriers in order. The real part is what was sent."

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.periods)

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        bins = beats.reshape(-1, self.bank.subcarriers, 2)[:, self._places]
        grid = turned(bins, -self.bank.quarter_turns(len(bins)))
        return self.output.quantize(grid, self.input.fraction_bits, saturations)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        bins = signals["i"].reshape(2, -1, self.bank.subcarriers)[..., self._places]
        return {"o": bins * np.array([1, -1j, -1, 1j])[self.bank.quarter_turns(bins.shape[1])]}

    @property
    def _places(self) -> Integers:
        """The turns repeat every four subcarriers, so they are the same if it is centred."""
        return np.roll(bit_reversed(self.bank.subcarriers), self.centred * self.bank.hop)
