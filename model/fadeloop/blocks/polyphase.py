"""The polyphase network of the FBMC analysis bank."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.ports import Register, Streams, frame_length
from fadeloop.blocks.timing_detector import TimedBlock
from fadeloop.estimators.timing import delayed_taps
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.settings import Formats, WideCoefficient, WideWord
from fadeloop.waveforms.filterbank import FilterBank, fold


class PolyphaseFormats(Formats):
    position = 20

    prototype: WideCoefficient = WideCoefficient(bits=16)
    """The prototype filter's taps."""
    polyphase: WideWord = WideWord(bits=16, integer_bits=6)
    """The folded sums that enter the FFT."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Polyphase(TimedBlock):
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
        raw = self.tap_format.nearest(self.scale * self.bank.prototype)
        return raw.reshape(self.bank.overlap, -1)

    def delayed(self, samples: int) -> Integers:
        """The taps for that timing."""
        return delayed_taps(self.taps.reshape(-1), samples).reshape(self.taps.shape)

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.bank.hop, "o": self.bank.subcarriers} | self.timing_beats

    def compute(
        self, beats: Integers, saturations: Saturations, timings: Integers | None = None
    ) -> Integers:
        width, span = 2 * self.bank.hop, 2 * self.bank.overlap - 1
        hops = np.ascontiguousarray(beats, np.int64).reshape(1, -1, width)
        runs = [
            fold(hops[:, a : b + span], np.repeat(self.delayed(timing), 2).reshape(-1, width))
            for a, b, timing in _runs(timings, hops.shape[1] - span)
        ]
        sums = np.concatenate(runs, axis=1) if len(runs) > 1 else runs[0]
        return self.output.quantize(sums, self.product_fraction_bits, saturations)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        hop, count = self.bank.hop, 2 * self.bank.overlap
        table = probe.table(self.tap_format, self.scale * self.bank.prototype, self.taps)
        hops = signals["i"].reshape(2, -1, hop)
        sums = np.zeros((2, hops.shape[1] - count + 1, 2, hop), complex)
        for a, b, timing in _runs(self.timings(raw), sums.shape[1]):
            taps = np.array([delayed_taps(each.reshape(-1), timing) for each in table])
            for i in range(count):
                sums[:, a:b, i % 2] += hops[:, a + i : b + i] * taps.reshape(2, -1, 1, hop)[:, i]
        return {"o": probe.rounded(self.output, sums, raw["o"])}


def _runs(timings: Integers | None, rows: int) -> list[tuple[int, int, int]]:
    """The start and end of each run of rows with one timing, and that timing."""
    if timings is None:
        return [(0, rows, 0)]
    edges = [0, *np.flatnonzero(np.diff(timings)) + 1, rows]
    return [(a, b, int(timings[a])) for a, b in pairwise(edges)]
