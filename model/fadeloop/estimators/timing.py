"""Following the sample clock's drift through a frame, with an early-late gate on the delay profile.

Only the FFT's window or the analysis bank's prototype moves. Phases stay referred to the frame's
first sample, so a move changes no channel coefficient, and no estimator needs to know of it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.estimators.delay_window import DelayWindow
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.filterbank import CustomBank, FilterBank
from fadeloop.waveforms.frame import Frame
from fadeloop.waveforms.ofdm import OfdmFrame

INTERVAL = 16
"""Pilot periods with one timing. The first half of them decide the next interval's, and the second
half leaves hardware the time to do so."""
_WIDEST_OFDM_GATE = 6
_HELD_SYMBOLS = 192  # for so long the preamble's timing is kept: 50 ppm is then 1 % of a symbol


@dataclass(frozen=True)
class TimingLoop:
    """It steps towards the gate, early or late, that holds over twice as much as the other.

    Both have the same number of bins, so noise alone moves nothing.
    """

    frame: Frame

    @cached_property
    def window(self) -> DelayWindow:
        return DelayWindow(self.frame.layout)

    @property
    def intervals(self) -> int:
        return math.ceil(self.frame.layout.periods / INTERVAL)

    @property
    def rows(self) -> int:
        """Of an interval."""
        return INTERVAL * self.frame.layout.period

    @property
    def held(self) -> int:
        """So many intervals decide nothing."""
        return math.ceil(_HELD_SYMBOLS * (3 - self.frame.axes) / self.rows)

    @property
    def reach(self) -> int:
        """The timing runs from minus this to a step below it, in samples."""
        return self.frame.subcarriers // 2

    @property
    def step(self) -> int:
        """In samples: a power of two, and no more than a bin of the profile if that can be."""
        return 1 << max(self.frame.subcarriers // self.bins_a_symbol, 1).bit_length() - 1

    @property
    def bins_a_symbol(self) -> int:
        return self.window.steps // 2

    @cached_property
    def gates(self) -> Integers:
        """For each bin from the timing's: -1 if it is early, 1 if late, 0 if it does no harm."""
        frame, bins = self.frame, self.window.bins
        before, after, width = 0, 0, bins // 2 - 1
        if isinstance(frame, OfdmFrame):
            guard = np.array([frame.early, frame.modem.prefix - frame.early])
            guard = guard * self.bins_a_symbol // frame.subcarriers
            before, after = np.minimum(guard, [bins // 8, 3 * bins // 8]).tolist()
            # A path that leaves the prefix is soon brought back, so further bins add only noise.
            width = min((bins - 1 - before - after) // 2, _WIDEST_OFDM_GATE)
        gates = np.zeros(bins, np.int64)
        gates[after + 1 :][:width], gates[: bins - before][-width:] = 1, -1
        return gates

    def next_timing(self, timing: int, profile: Real | Integers) -> int:
        """From the sum of each bin's sizes over the first half of an interval."""
        gates = np.roll(self.gates, timing * self.bins_a_symbol // self.frame.subcarriers)
        early, late = profile[gates < 0].sum(), profile[gates > 0].sum()
        moved = timing + self.step * (int(late > 2 * early) - int(early > 2 * late))
        return moved if -self.reach <= moved < self.reach else timing

    def demodulate(self, samples: Complex) -> Complex:
        """The resource grid."""
        if self.intervals <= self.held + 1:
            return self.frame.demodulate(samples)
        return np.concatenate([rows for _, rows in self._follow(samples)])

    def spectra(self, samples: Complex, *, follow: bool) -> Complex:
        """The same with every subcarrier, by FFT bin. Unless it is to follow, its timing stays."""
        every = np.arange(self.frame.subcarriers)
        runs = [run for run, _ in self._follow(samples)] if follow else [(0, self.intervals, 0)]
        return np.concatenate([self._analyse(samples, *run, every) for run in runs])

    def demodulate_given(self, samples: Complex, clock: float) -> Complex:
        """The same, when it is known how much faster the transmitter's clock runs."""
        middles = (np.arange(self.intervals) + 0.5) * self.rows * self.frame.hop
        timings = np.rint(-clock * middles).clip(-self.reach, self.reach).astype(int).tolist()
        if not any(timings):
            return self.frame.demodulate(samples)
        return np.concatenate([self._analyse(samples, n, n + 1, t) for n, t in enumerate(timings)])

    def _follow(self, samples: Complex) -> Iterator[tuple[tuple[int, int, int], Complex]]:
        """The start, stop and timing of each run of intervals, and its rows."""
        layout, timing = self.frame.layout, 0
        yield (0, self.held, timing), self._analyse(samples, 0, self.held, timing)
        for n in range(self.held, self.intervals):
            rows = self._analyse(samples, n, n + 1, timing)
            yield (n, n + 1, timing), rows
            pilots = rows[:: layout.period, layout.is_pilot][: INTERVAL // 2]
            bins = pilots * layout.pilots[n * INTERVAL :][: len(pilots)] @ self.window.transform.T
            timing = self.next_timing(timing, (abs(bins.real) + abs(bins.imag)).sum(axis=0))

    def _analyse(
        self, samples: Complex, start: int, stop: int, timing: int, bins: Integers | None = None
    ) -> Complex:
        """Those intervals' rows, by default on the used subcarriers."""
        frame, carriers = self.frame, self.frame.layout.carriers if bins is None else bins
        rows = np.arange(start * self.rows, min(stop * self.rows, frame.layout.rows))
        if isinstance(frame, FbmcFrame):
            span = samples[rows[0] * frame.hop : frame.bank.samples(rows[-1] + 1)]
            return _delayed(frame.bank, timing).analyze(span).take(carriers, axis=1)
        assert isinstance(frame, OfdmFrame)
        # The frame has no samples with which its last symbol could be late.
        timings = np.where(rows == frame.layout.rows - 1, min(timing, 0), timing)[:, None]
        places = rows[:, None] * frame.hop + timings + np.arange(frame.hop)
        symbols = samples.take(places.reshape(-1), mode="clip")
        grid = frame.modem.analyze(symbols, early=frame.early).take(carriers, axis=1)
        turns = np.exp(-2j * np.pi * np.arange(frame.subcarriers) / frame.subcarriers)
        return grid * turns[timings * carriers % frame.subcarriers]


def delayed_taps(taps: NDArray[Any], samples: int) -> NDArray[Any]:
    """The prototype's ends are so small that it can slide within its own span."""
    zeros = np.zeros(abs(samples), taps.dtype)
    return np.concatenate([zeros, taps, zeros])[abs(samples) - samples :][: len(taps)]


@lru_cache(maxsize=64)
def _delayed(bank: FilterBank, samples: int) -> FilterBank:
    taps = tuple(delayed_taps(bank.prototype, samples))
    return CustomBank(subcarriers=bank.subcarriers, overlap=bank.overlap, taps=taps)
