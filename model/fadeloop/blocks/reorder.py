"""The back of the analysis bank."""

from dataclasses import dataclass

from fadeloop.arrays import Integers
from fadeloop.blocks.block import ComplexBlock
from fadeloop.blocks.fft import bit_reversed
from fadeloop.blocks.ports import Register, frame_length, turned
from fadeloop.fixed.format import Saturations
from fadeloop.waveforms.filterbank import FilterBank


@dataclass(frozen=True, eq=False, kw_only=True)
class Reorder(ComplexBlock):
    """Puts each half-symbol's bins in natural order, and undoes OQAM's quarter turns."""

    bank: FilterBank
    half_symbols: int

    takes = "For each half-symbol, the FFT's bins in bit-reversed order."
    gives = "For each half-symbol, subcarriers 0 to M - 1. The real part is what was sent."

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.half_symbols)

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        size = self.bank.subcarriers
        bins = beats.reshape(-1, size, 2)[:, bit_reversed(size)]
        grid = turned(bins, -self.bank.quarter_turns(len(bins)))
        return self.output.quantize(grid, self.input.fraction_bits, saturations)
