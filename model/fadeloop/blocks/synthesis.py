"""The polyphase network of the FBMC synthesis bank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.blocks.fft import bit_reversed
from fadeloop.blocks.ports import Register, frame_length
from fadeloop.blocks.taps import TappedBlock
from fadeloop.fixed.format import Saturations
from fadeloop.waveforms.filterbank import FilterBank

GUARD_BITS = 4
"""Each half of a sample's sum is cut to so many bits below the output's last."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Synthesis(TappedBlock):
    """Takes one transform a symbol, Z of d[2i] + j d[2i + 1], and gives M samples.

    The d are real, so the two half-symbols are the parts of Z that are even and odd under
    Z[-u] <-> conj Z[u]. Separating them is linear, and rides on the taps. With OQAM's j^k as a
    shift, u = t + M/4 + KM/2, and with p the prototype,

        s[t] = sum over i of (-1)^i (g+[t - iM] Z_i[-u] + g-[t - iM] conj Z_i[u])
        g+-[m] = (p[m] +- p[m - M/2]) / 2
    """

    bank: FilterBank
    period: int
    """Symbols in a pilot period."""
    periods: int
    centred: bool = True
    """The transform was of subcarriers from the lowest frequency up, and not by FFT bin."""

    takes = "For each symbol, the FFT's bins in bit-reversed order."
    gives = "A frame's samples in time order, the filter's tail included."

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.periods)

    @property
    def shift(self) -> int:
        """u - t."""
        size = self.bank.subcarriers
        return (size // 4 + self.bank.overlap * size // 2) % size

    @property
    def largest_tap(self) -> float:
        return float(abs(self._taps).max())

    @cached_property
    def taps(self) -> Integers:
        """(2, K + 1, M): g+ and g-, by the symbol's age and by the sample."""
        return self.tap_format.nearest(self._taps)

    @property
    def dropped_bits(self) -> int:
        return max(self.product_fraction_bits - self.output.fraction_bits - GUARD_BITS, 0)

    @property
    def sum_fraction_bits(self) -> int:
        return self.product_fraction_bits - self.dropped_bits

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        size, overlap = self.bank.subcarriers, self.bank.overlap
        symbols, u = beats.reshape(-1, size, 2), np.arange(size) + self.shift
        halves = np.zeros((2, len(symbols) + overlap, size, 2), np.int64)
        for half, taps, bins in zip(halves, self.taps, (-u, u), strict=True):
            taken = symbols[:, bit_reversed(size)[bins % size]]
            for age, row in enumerate(taps):
                half[age : age + len(symbols)] += taken * row[:, None]
        direct, mirrored = halves >> self.dropped_bits
        sums = direct + mirrored * np.array([1, -1])
        sums[1::2] *= -1
        samples = sums.reshape(-1, 2)[: self.bank.samples(2 * len(symbols))]
        return self.output.quantize(samples, self.sum_fraction_bits, saturations)

    @cached_property
    def _taps(self) -> Real:
        bank = self.bank
        first = np.pad(bank.prototype, (0, bank.subcarriers))
        second = np.roll(first, bank.hop)
        taps = np.stack([first + second, first - second]).reshape(2, -1, bank.subcarriers)
        # The age's share of (-1)^i, and the sign that a centred order leaves on odd samples.
        age, sample = np.ogrid[: bank.overlap + 1, : bank.subcarriers]
        return taps * (-1.0) ** (age + sample * self.centred) * self.scale / 2
