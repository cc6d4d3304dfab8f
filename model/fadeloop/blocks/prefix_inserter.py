"""The back of an OFDM transmitter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.fft import bit_reversed
from fadeloop.blocks.taps import TappedBlock
from fadeloop.fixed.format import Saturations
from fadeloop.waveforms.ofdm import Ofdm


@dataclass(frozen=True, eq=False, kw_only=True)
class PrefixInserter(TappedBlock):
    """Takes a forward transform and reads it backwards, which gives the inverse, prefix first."""

    modem: Ofdm

    takes = "For each symbol, the FFT's bins in bit-reversed order."
    gives = "OFDM symbols with their prefix, in time order."

    @cached_property
    def taps(self) -> Integers:
        """For even and odd samples. The mapper's order leaves the odd ones negated."""
        return self.tap_format.nearest([self.scale, -self.scale])

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.modem.subcarriers, "o": self.modem.hop}

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        size = self.modem.subcarriers
        bins = -np.arange(-self.modem.prefix, size) % size
        samples = beats.reshape(-1, size, 2)[:, bit_reversed(size)[bins]]
        products = samples * self.taps[bins % 2, None]
        return self.output.quantize(products, self.product_fraction_bits, saturations)
