"""An FBMC/OQAM frame with scattered pilots: bits to samples, and samples to cells."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Bits, Complex, Real
from fadeloop.waveforms.filterbank import FilterBank
from fadeloop.waveforms.interference import auxiliary_symbols, auxiliary_weight
from fadeloop.waveforms.layout import Layout
from fadeloop.waveforms.oqam import destagger
from fadeloop.waveforms.qam import Qam


@dataclass(frozen=True, kw_only=True)
class FbmcFrame:
    """Each data cell carries one axis of a QAM symbol; an auxiliary symbol follows each pilot."""

    bank: FilterBank
    layout: Layout
    qam: Qam
    cancel_interference: bool = True

    @property
    def bits(self) -> int:
        return int(self.layout.is_data.sum()) * self.qam.bits_per_axis

    @property
    def energy(self) -> float:
        """The mean energy of a frame, in data QAM symbols."""
        # A pilot picks up the energy of one data cell, less the share of the auxiliary cell.
        auxiliary = 0.5 * (auxiliary_weight(self.bank) ** -2 - 1) * self.cancel_interference
        return 0.5 * int(self.layout.is_data.sum()) + self.layout.pilots.size * (1 + auxiliary)

    @property
    def power(self) -> float:
        """The mean power of a sample, away from the frame's ramps."""
        return self.energy / (self.layout.rows * self.bank.hop)

    @property
    def row_times(self) -> Real:
        """The centre of each row's pulse, in samples."""
        return (np.arange(self.layout.rows) + float(self.bank.overlap)) * self.bank.hop

    def modulate(self, bits: Bits) -> Complex:
        layout = self.layout
        used = np.zeros((layout.rows, layout.used))
        used[layout.is_data] = self.qam.map_axis(bits)
        used[:: layout.period, layout.is_pilot] = layout.pilots
        cells = np.zeros((layout.rows, self.bank.subcarriers))
        cells[:, layout.carriers] = used
        if self.cancel_interference:
            bins = layout.pilot_carriers
            cells[1 :: layout.period, bins] = auxiliary_symbols(
                self.bank, cells, layout.period, bins
            )
        return self.bank.synthesize(cells)

    def demodulate(self, samples: Complex) -> Complex:
        """The received cells, (rows, used)."""
        return self.bank.analyze(samples)[:, self.layout.carriers]

    def decide(self, equalised: Complex) -> Bits:
        """The bits of the equalised data cells."""
        return self.qam.demap_axis(equalised.real)

    def symbols(self, equalised: Complex) -> Complex:
        """The equalised data cells, paired again into QAM symbols."""
        cells = np.zeros(self.layout.is_data.shape)
        cells[self.layout.is_data] = equalised.real
        return destagger(cells)[self.layout.is_data[::2]]
