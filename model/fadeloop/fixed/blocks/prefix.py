"""The front of an OFDM receiver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.format import Format, Saturations, check_product
from fadeloop.fixed.streams import ComplexBlock
from fadeloop.waveforms.ofdm import Ofdm


@dataclass(frozen=True, eq=False, kw_only=True)
class PrefixRemover(ComplexBlock):
    """Takes a symbol with its prefix, and gives the M scaled samples that the FFT needs."""

    modem: Ofdm
    early: int
    """So many samples from the end of the prefix stand in for the last of the symbol."""
    scale: float
    prototype: Format

    def __post_init__(self) -> None:
        check_product(self.input, self.prototype)

    @cached_property
    def tap_format(self) -> Format:
        return self.prototype.filled_by(self.scale)

    @property
    def tap(self) -> int:
        return int(self.tap_format.encode(self.scale))

    @property
    def sum_fraction_bits(self) -> int:
        return self.input.fraction_bits + self.tap_format.fraction_bits

    def compute(self, words: Integers, saturations: Saturations) -> Integers:
        symbols = words.reshape(-1, self.modem.hop, 2)
        windows = symbols[:, self.modem.prefix - self.early : self.modem.hop - self.early]
        products = np.roll(windows, -self.early, axis=1) * self.tap
        return self.output.quantize(products, self.sum_fraction_bits, saturations)
