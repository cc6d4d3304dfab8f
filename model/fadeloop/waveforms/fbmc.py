"""An FBMC/OQAM frame with scattered pilots: bits to samples, and samples to a grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Bits, Complex, Integers, Real
from fadeloop.waveforms.filterbank import FilterBank
from fadeloop.waveforms.frame import Frame
from fadeloop.waveforms.interference import auxiliary_symbols, auxiliary_weight
from fadeloop.waveforms.oqam import destagger


@dataclass(frozen=True, kw_only=True)
class FbmcFrame(Frame):
    """A data element carries one axis of a QAM symbol; an auxiliary symbol follows each pilot."""

    bank: FilterBank
    cancel_interference: bool = True

    axes = 1

    @property
    def subcarriers(self) -> int:
        return self.bank.subcarriers

    @property
    def hop(self) -> int:
        return self.bank.hop

    @property
    def samples(self) -> int:
        return self.bank.samples(self.layout.rows)

    @property
    def energy(self) -> float:
        # A pilot picks up the energy of one data element, less the share of the auxiliary element.
        auxiliary = 0.5 * (auxiliary_weight(self.bank) ** -2 - 1) * self.cancel_interference
        return 0.5 * len(self.layout.data_cells) + self.layout.pilots.size * (1 + auxiliary)

    @property
    def row_times(self) -> Real:
        return (np.arange(self.layout.rows) + float(self.bank.overlap)) * self.bank.hop

    def quarter_turns(self, rows: int) -> Integers:
        return self.bank.quarter_turns(rows)[:, self.layout.carriers]

    def modulate(self, bits: Bits) -> Complex:
        grid = self.layout.place(self.qam.map_axis(bits), self.subcarriers)
        return self.bank.synthesize(self.with_auxiliaries(grid))

    def with_auxiliaries(self, grid: Real) -> Real:
        """The same grid, by FFT bin, with the symbols written in that shield its pilots."""
        layout = self.layout
        if self.cancel_interference:
            bins = layout.pilot_carriers
            grid[1 :: layout.period, bins] = auxiliary_symbols(self.bank, grid, layout.period, bins)
        return grid

    def demodulate(self, samples: Complex) -> Complex:
        return self.bank.analyze_bins(samples, self.layout.carriers)

    def data_axes(self, equalised: Complex) -> Real:
        return equalised.real

    def symbols(self, axes: Real) -> Complex:
        return np.asarray(axes, float).take(self._pairs).view(complex)

    @cached_property
    def _pairs(self) -> Integers:
        """For each QAM symbol, which data elements are its real and its imaginary part."""
        numbers = np.zeros(self.layout.is_data.shape)
        numbers[self.layout.is_data] = np.arange(len(self.layout.data_cells))
        return destagger(numbers)[self.layout.is_data[::2]].view(float).astype(np.int64)
