"""The back of an OFDM transmitter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.blocks.fft import bit_reversed
from fadeloop.fixed.format import Format, Saturations, check_product
from fadeloop.fixed.streams import ComplexBlock
from fadeloop.waveforms.ofdm import Ofdm


@dataclass(frozen=True, eq=False, kw_only=True)
class PrefixInserter(ComplexBlock):
    """Takes a forward transform and reads it backwards, which gives the inverse, prefix first."""

    modem: Ofdm
    scale: float
    prototype: Format

    def __post_init__(self) -> None:
        check_product(self.input, self.prototype)

    @cached_property
    def tap_format(self) -> Format:
        return self.prototype.filled_by(self.scale)

    @cached_property
    def taps(self) -> Integers:
        """For even and odd samples. The mapper's order leaves the odd ones negated."""
        return self.tap_format.encode([self.scale, -self.scale])

    @property
    def product_fraction_bits(self) -> int:
        return self.input.fraction_bits + self.tap_format.fraction_bits

    def compute(self, words: Integers, saturations: Saturations) -> Integers:
        size = self.modem.subcarriers
        bins = -np.arange(-self.modem.prefix, size) % size
        samples = words.reshape(-1, size, 2)[:, bit_reversed(size)[bins]]
        products = samples * self.taps[bins % 2, None]
        return self.output.quantize(products, self.product_fraction_bits, saturations)
