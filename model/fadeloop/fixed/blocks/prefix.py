"""The front of an OFDM receiver."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.blocks.taps import TappedBlock
from fadeloop.fixed.format import Saturations
from fadeloop.waveforms.ofdm import Ofdm


@dataclass(frozen=True, eq=False, kw_only=True)
class PrefixRemover(TappedBlock):
    """Takes a symbol with its prefix, and gives the M scaled samples that the FFT needs."""

    modem: Ofdm
    early: int
    """So many samples from the end of the prefix stand in for the last of the symbol."""

    @property
    def tap(self) -> int:
        return int(self.tap_format.encode(self.scale))

    def compute(self, words: Integers, saturations: Saturations) -> Integers:
        symbols = words.reshape(-1, self.modem.hop, 2)
        windows = symbols[:, self.modem.prefix - self.early : self.modem.hop - self.early]
        products = np.roll(windows, -self.early, axis=1) * self.tap
        return self.output.quantize(products, self.product_fraction_bits, saturations)
