"""The front of an OFDM receiver."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.ports import Streams
from fadeloop.blocks.taps import TappedBlock
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.waveforms.ofdm import Ofdm


@dataclass(frozen=True, eq=False, kw_only=True)
class PrefixRemover(TappedBlock):
    """Takes a symbol with its prefix, and gives the M scaled samples that the FFT needs."""

    modem: Ofdm
    early: int
    """So many samples from the end of the prefix stand in for the last of the symbol."""

    takes = "OFDM symbols with their prefix, in time order."
    gives = "For each symbol, the M samples that the FFT needs."

    @property
    def tap(self) -> int:
        return int(self.tap_format.encode(self.scale))

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        symbols = beats.reshape(-1, self.modem.hop, 2)
        windows = symbols[:, self.modem.prefix - self.early : self.modem.hop - self.early]
        products = np.roll(windows, -self.early, axis=1) * self.tap
        return self.output.quantize(products, self.product_fraction_bits, saturations)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        modem, early = self.modem, self.early
        tap = probe.table(self.tap_format, np.full((1, 1), self.scale), np.array(self.tap))
        windows = signals["i"].reshape(2, -1, modem.hop)[
            ..., modem.prefix - early : modem.hop - early
        ]
        return {"o": probe.rounded(self.output, np.roll(windows, -early, axis=2) * tap, raw["o"])}
