"""The polyphase network of the FBMC analysis bank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.ports import Register, Streams, frame_length
from fadeloop.blocks.taps import TappedBlock
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.settings import Coefficient, Formats, Word
from fadeloop.waveforms.filterbank import FilterBank, fold


class PolyphaseFormats(Formats):
    position = 20

    prototype: Coefficient = Coefficient(bits=16)
    """The prototype filter's taps."""
    polyphase: Word = Word(bits=16, integer_bits=6)
    """The folded sums that enter the FFT."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Polyphase(TappedBlock):
    """Takes M/2 samples and gives the M folded sums that the FFT needs."""

    bank: FilterBank
    period: int
    """Half-symbols in a pilot period."""
    periods: int

    takes = "A frame's samples in time order."
    gives = "For each half-symbol, the M folded sums that the FFT needs."

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.periods)

    @property
    def frame_beats(self) -> int:
        return self.bank.samples(self.period * self.periods)

    @property
    def largest_tap(self) -> float:
        return float(self.scale * abs(self.bank.prototype).max())

    @cached_property
    def taps(self) -> Integers:
        """(K, M)."""
        raw = self.tap_format.encode(self.scale * self.bank.prototype)
        return raw.reshape(self.bank.overlap, -1)

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        width = 2 * self.bank.hop
        hops = np.ascontiguousarray(beats, np.int64).reshape(1, -1, width)
        sums = fold(hops, np.repeat(self.taps, 2).reshape(-1, width))
        return self.output.quantize(sums, self.product_fraction_bits, saturations)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        hop = self.bank.hop
        taps = probe.table(self.tap_format, self.scale * self.bank.prototype, self.taps)
        taps, hops = taps.reshape(2, -1, 1, hop), signals["i"].reshape(2, -1, hop)
        rows = hops.shape[1] - taps.shape[1] + 1
        sums = np.zeros((2, rows, 2, hop), complex)
        for i in range(taps.shape[1]):
            sums[:, :, i % 2] += hops[:, i : i + rows] * taps[:, i]
        return {"o": probe.rounded(self.output, sums, raw["o"])}
