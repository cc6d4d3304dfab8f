"""The polyphase network of the FBMC analysis bank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.format import Format, Saturations, check_product
from fadeloop.fixed.streams import ComplexBlock, Setting, frame_length
from fadeloop.waveforms.filterbank import FilterBank, fold
from fadeloop.waveforms.layout import Layout


@dataclass(frozen=True, eq=False, kw_only=True)
class Polyphase(ComplexBlock):
    """Takes M/2 samples and gives the M folded sums that the FFT needs."""

    bank: FilterBank
    layout: Layout
    scale: float
    """A gain that rides on the taps."""
    prototype: Format

    def __post_init__(self) -> None:
        check_product(self.input, self.prototype)

    @property
    def settings(self) -> dict[str, Setting]:
        return frame_length(self.layout.periods)

    @cached_property
    def tap_format(self) -> Format:
        return self.prototype.filled_by(self.scale * self.bank.prototype.max())

    @cached_property
    def taps(self) -> Integers:
        """(K, M)."""
        codes = self.tap_format.encode(self.scale * self.bank.prototype)
        return codes.reshape(self.bank.overlap, -1)

    @property
    def sum_fraction_bits(self) -> int:
        return self.input.fraction_bits + self.tap_format.fraction_bits

    def compute(self, words: Integers, saturations: Saturations) -> Integers:
        width = 2 * self.bank.hop
        hops = np.ascontiguousarray(words, np.int64).reshape(1, -1, width)
        sums = fold(hops, np.repeat(self.taps, 2).reshape(-1, width))
        return self.output.quantize(sums, self.sum_fraction_bits, saturations)
