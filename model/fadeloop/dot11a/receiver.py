"""From a stream of samples to a stream of frames."""

import math
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.dot11a.arithmetic import (
    ESTIMATORS,
    Arithmetic,
    FixedPoint,
    FloatingPoint,
    slow_tracker,
)
from fadeloop.dot11a.coding import data_field, signal_field
from fadeloop.dot11a.detection import Preamble, preambles
from fadeloop.dot11a.gain import GainStep, level_change
from fadeloop.dot11a.samples import Samples
from fadeloop.dot11a.standard import (
    BANDWIDTHS_HZ,
    FCS_BYTES,
    MODEM,
    SAMPLE_RATE_HZ,
    SIGNAL_RATE,
    Rate,
)
from fadeloop.dot11a.tracking import Demodulator
from fadeloop.errors import require
from fadeloop.fixed.format import Saturations

_DEFAULT_ESTIMATOR = "dual-kalman"
_CUT_OFF = "cut off by the end"
_SEARCHED_SYMBOLS = 2  # on either side of where the pilots' level changes


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """An 802.11 frame that was received, whether or not its FCS is right."""

    position: int
    """The index of its first sample, by the strongest path. It is negative if the recording begins
    inside the preamble."""
    rate_mbps: float
    """The rate in its SIGNAL field. It is an int, except for rates like 4.5 in a narrow channel."""
    payload: bytes
    """All its bytes: the MAC header, the body and the FCS."""
    evm_db: float
    """The EVM of its data against the nearest points, which flatters a frame with many errors."""
    offset_hz: float
    """Its carrier offset."""
    channel: Complex
    """The last estimate for carriers -26 to 26 without 0, for a preamble of unit power."""

    @property
    def length(self) -> int:
        """The number of bytes in `payload`."""
        return len(self.payload)

    @property
    def fcs(self) -> str:
        """The last four bytes in hex, as sent."""
        return self.payload[-FCS_BYTES:].hex()

    @property
    def fcs_ok(self) -> bool:
        """Whether those bytes are the right CRC-32."""
        sent = int.from_bytes(self.payload[-FCS_BYTES:], "little")
        return zlib.crc32(self.payload[:-FCS_BYTES]) == sent


class Receiver:
    """A receiver of 802.11a/g/p frames.

    Args:
        backend: "float" or "fixed".
        estimator: One of `ESTIMATORS`. The default is "dual-kalman".
        bandwidth_hz: 20e6, 10e6 for 802.11p, or 5e6. It is also the sample rate.
    """

    def __init__(
        self, backend: str, estimator: str | None = None, *, bandwidth_hz: float = SAMPLE_RATE_HZ
    ) -> None:
        require(bandwidth_hz in BANDWIDTHS_HZ, "the bandwidth", bandwidth_hz, "20e6, 10e6 or 5e6")
        estimator = _DEFAULT_ESTIMATOR if estimator is None else estimator
        require(backend in ("float", "fixed"), "the back end", backend, "float or fixed for dot11a")
        names = f"one of {', '.join(ESTIMATORS)} for dot11a"
        require(estimator in ESTIMATORS, "the estimator", estimator, names)
        self.estimator, self.bandwidth_hz = estimator, bandwidth_hz
        self.saturations: Saturations = Counter()
        """The overflows in "fixed", by the name of the format."""
        self.skipped: Counter[str] = Counter()
        """How many preambles gave no frame, by reason."""
        tracker = slow_tracker(estimator)
        self._floating = FloatingPoint(tracker)
        self._arithmetic: Arithmetic = (
            FixedPoint(tracker, self.saturations) if backend == "fixed" else self._floating
        )

    def frames(self, chunks: Iterable[Integers | Complex]) -> Iterator[Frame]:
        """Yield the frames, good and bad, in order and in bounded memory.

        `chunks` is any iterable of arrays. They are complex at any level, or 12-bit integers of
        shape (n, 2).
        """
        samples = Samples(chunks)
        for preamble in preambles(samples):
            result = self._receive(samples, preamble)
            if isinstance(result, Frame):
                yield result
            else:
                self.skipped[result] += 1

    def _receive(
        self, samples: Samples, preamble: Preamble, gain_step: GainStep | None = None
    ) -> Frame | str:
        """The frame, or the reason for having none. A bad one is read again if its gain steps."""
        demodulator = Demodulator(self._arithmetic, samples, preamble)
        demodulator.gain_step = gain_step
        if not samples.reaches(demodulator.position + MODEM.hop):
            return _CUT_OFF
        header = demodulator.read(1, SIGNAL_RATE)
        signal = signal_field(header.soft, header.powers)
        if signal is None:
            return "bad SIGNAL field"
        rate, length = signal
        if rate is SIGNAL_RATE and demodulator.turns_to_quadrature():
            return "802.11n or ac"
        count = rate.symbols(length)
        # The code may make up for a part of the last symbol.
        if not samples.reaches(demodulator.position + (count - 1) * MODEM.hop):
            return _CUT_OFF
        data = demodulator.read(count, rate)
        mbps = rate.mbps * self.bandwidth_hz / SAMPLE_RATE_HZ
        frame = Frame(
            position=preamble.position,
            rate_mbps=int(mbps) if mbps.is_integer() else mbps,
            payload=data_field(data.soft, data.weights, rate, length),
            evm_db=10 * math.log10(data.errors.mean() * rate.unit**2 + 1e-12),
            offset_hz=demodulator.offset * self.bandwidth_hz / math.tau,
            channel=demodulator.channel,
        )
        whole = samples.reaches(demodulator.position - MODEM.prefix)
        if frame.fcs_ok or gain_step:
            return frame
        if gain_step := self._gain_step(samples, preamble, demodulator.levels, rate):
            again = self._receive(samples, preamble, gain_step)
            if isinstance(again, Frame) and again.fcs_ok:
                return again
        return frame if whole else _CUT_OFF

    def _gain_step(
        self, samples: Samples, preamble: Preamble, levels: list[float], rate: Rate
    ) -> GainStep | None:
        """`levels` begin with the SIGNAL symbol's."""
        if (change := level_change(np.array(levels))) is None:
            return None
        symbol, ratio = change
        first = max(symbol - _SEARCHED_SYMBOLS, 1)
        stop = min(symbol + _SEARCHED_SYMBOLS, len(levels))
        demodulator = Demodulator(self._floating, samples, preamble)
        demodulator.read(1, SIGNAL_RATE)
        if first > 1:
            demodulator.read(first - 1, rate)
        return demodulator.locate(ratio, stop - first, rate)
