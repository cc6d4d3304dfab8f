"""The front of an OFDM receiver."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.ports import Register, Streams, frame_length
from fadeloop.blocks.timing_detector import TimedBlock
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.waveforms.ofdm import Ofdm


@dataclass(frozen=True, eq=False, kw_only=True)
class PrefixRemover(TimedBlock):
    """Takes a symbol with its prefix, and gives the M scaled samples that the FFT needs."""

    modem: Ofdm
    early: int
    """So many samples from the end of the prefix stand in for the last of the symbol."""

    takes = "OFDM symbols with their prefix, in time order."
    gives = "For each symbol, the M samples that the FFT needs."

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.loop.frame.layout.periods) if self.loop else {}

    @property
    def tap(self) -> int:
        return int(self.tap_format.nearest(self.scale))

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.modem.hop, "o": self.modem.subcarriers} | self.timing_beats

    def compute(
        self, beats: Integers, saturations: Saturations, timings: Integers | None = None
    ) -> Integers:
        products = beats.take(self._places(len(beats), timings), axis=0) * self.tap
        return self.output.quantize(products, self.product_fraction_bits, saturations)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        tap = probe.table(self.tap_format, np.full((1, 1), self.scale), np.array(self.tap))
        windows = signals["i"][:, self._places(len(raw["i"]), self.timings(raw))]
        return {"o": probe.rounded(self.output, windows * tap, raw["o"])}

    def _places(self, samples: int, timings: Integers | None) -> Integers:
        """(symbols, M): the sample that each input of the FFT takes."""
        modem, size = self.modem, self.modem.subcarriers
        opening: Integers | int = -self.early
        if timings is not None:  # the frame has no samples with which its last symbol could be late
            opening += np.append(timings[:-1], min(timings[-1], 0))[:, None]
        starts = np.arange(modem.prefix, samples, modem.hop)[:, None]
        return starts + (opening + (np.arange(size) - opening) % size)
