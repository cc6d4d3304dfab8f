"""The polyphase network of the FBMC analysis bank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.blocks.taps import TappedBlock
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.streams import Setting, frame_length
from fadeloop.waveforms.filterbank import FilterBank, fold
from fadeloop.waveforms.layout import Layout


@dataclass(frozen=True, eq=False, kw_only=True)
class Polyphase(TappedBlock):
    """Takes M/2 samples and gives the M folded sums that the FFT needs."""

    bank: FilterBank
    layout: Layout

    @property
    def settings(self) -> dict[str, Setting]:
        return frame_length(self.layout.periods)

    @property
    def largest_tap(self) -> float:
        return float(self.scale * self.bank.prototype.max())

    @cached_property
    def taps(self) -> Integers:
        """(K, M)."""
        codes = self.tap_format.encode(self.scale * self.bank.prototype)
        return codes.reshape(self.bank.overlap, -1)

    def compute(self, words: Integers, saturations: Saturations) -> Integers:
        width = 2 * self.bank.hop
        hops = np.ascontiguousarray(words, np.int64).reshape(1, -1, width)
        sums = fold(hops, np.repeat(self.taps, 2).reshape(-1, width))
        return self.output.quantize(sums, self.product_fraction_bits, saturations)
