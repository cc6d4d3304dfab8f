"""From a file's samples to those that the receiver's ADC would have given."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.errors import require
from fadeloop.estimators.synchronisation import NOMINAL_BACKOFF_DB
from fadeloop.fixed.format import Format, Saturations
from fadeloop.recordings.level import QUIET, LevelMeter
from fadeloop.recordings.recording import Chunk, Recording, Request, as_complex, evened
from fadeloop.recordings.resampling import nearest_ratio, resampled, shifted

SLOWEST, FASTEST = 0.5, 1000
"""A recording's rate, over the receiver's."""
_RAILS = 127, 2047, 32767  # of converters of 8, 12 and 16 bits
_LARGEST_VALUE = 1e100  # whose square is still finite


class Converter:
    """Making one reads the whole recording, to find its level and any damage before the work."""

    def __init__(
        self,
        request: Request,
        recording: Recording,
        *,
        rate_hz: float,
        bits: int,
        gain: float | None = None,
        breaks: Sequence[int] | None = None,
        shift_hz: float = 0.0,
    ) -> None:
        """`gain` is in ADC steps for each of the file's units. `breaks` replace the recording's."""
        given_hz = recording.rate_hz
        assert given_hz
        require(gain is None or 0 < gain < _LARGEST_VALUE, "--gain", gain, "above 0")
        if not SLOWEST <= given_hz / rate_hz <= FASTEST:
            raise request.error(
                f"its rate is {given_hz:g} Hz, and this receiver takes {SLOWEST * rate_hz:g} to "
                f"{FASTEST * rate_hz:g} Hz; check --rate, which is in hertz"
            )
        need = f"within {given_hz / 2:g} Hz of the centre, which is half the recording's rate"
        require(abs(shift_hz) <= given_hz / 2, "--shift-hz", shift_hz, need)
        self._request, self._recording, self._given_hz = request, recording, given_hz
        self._breaks = np.array(recording.breaks if breaks is None else breaks, np.int64)
        self._adc = Format("adc", bits, integer_bits=bits)
        self.ratio = nearest_ratio(rate_hz / given_hz)
        self._rate_hz = given_hz * self.ratio.numerator / self.ratio.denominator
        self.samples = self.converted = 0
        """In the file, and at the receiver's rate."""
        self.clipped: Saturations = Counter()
        self._peak, self._at_rails = 0.0, 0
        self.shift_hz = 0.0
        """The frequency in the recording that is brought to 0 Hz."""
        self._given_gain = gain
        self._radios_dc: Real = np.zeros(2)
        self._measure()
        if shift_hz:
            self.shift(shift_hz)

    def shift(self, hz: float) -> None:
        """Bring what now lies at that frequency to 0 Hz. It reads the recording again."""
        if not self.shift_hz:
            self._radios_dc = self._measured_dc  # which would otherwise become a tone
        self.shift_hz += hz
        self._measure()

    def stretches(self) -> Iterator[tuple[int, Iterator[Integers]]]:
        """Each unbroken stretch: where in the file it begins, and its ADC samples in chunks."""
        for start, chunks in self.unrounded():
            yield start, map(self.rounded, chunks)

    def rounded(self, samples: Complex) -> Integers:
        return self._adc.nearest(samples, self.clipped)

    def unrounded(self) -> Iterator[tuple[int, Iterator[Complex]]]:
        """The same at the same level, but neither rounded nor clipped."""
        dc = complex(*self._dc)
        for start, chunks in self._stretches():
            yield start, ((as_complex(chunk) - dc) * self.gain for chunk in chunks)

    @property
    def dc(self) -> complex:
        """What is left in the samples that it gives."""
        return complex(*(self._measured_dc - self._dc)) * self.gain

    def place(self, start: int, position: int) -> int:
        """Where in the file the receiver's sample of a stretch is."""
        return start + round(position / self.ratio)

    def summary(self) -> dict[str, Any]:
        """The clipping is that of the stretches so far."""
        recording, level = self._recording, self._rms * self.gain / 2 ** (self._adc.bits - 1)
        return {
            "file": str(self._request.path),
            "format": recording.format,
            "samples": self.samples,
            "rate_hz": recording.rate_hz,
            "frequency_hz": recording.frequency_hz,
            "resampled_to_hz": None if self.ratio == 1 else self._rate_hz,
            "shift_hz": self.shift_hz,
            "swap_iq": self._request.swap_iq,
            "gain": self.gain,
            "level_dbfs": 20 * math.log10(level) if level else None,
            "clipped": self.clipped.total(),
            "clipped_in_file": self._at_rails,
        }

    def _measure(self) -> None:
        meter, self.converted = LevelMeter(), 0
        for _, chunks in self._stretches():
            for chunk in chunks:
                meter.add(chunk)
                self.converted += len(chunk)
        if not self.samples:
            raise self._request.error("it has no samples")
        self._rms, self._measured_dc = meter.rms, meter.dc
        self._dc: Real = np.zeros(2)
        self.gain = self._given_gain or 1.0
        full_scale = 2 ** (self._adc.bits - 1)
        self.nominal = nominal = full_scale * 10 ** (-NOMINAL_BACKOFF_DB / 20)
        # A radio's own samples are left alone, so that `fixed` gives what its core would have.
        from_adc = self._peak <= full_scale and nominal / 2 <= self._rms <= nominal * 2
        self.has_quiet_parts = False
        """Whether the gain was ours to choose, and leaves something too quiet to receive."""
        if self._given_gain is None and self._rms and not from_adc:
            self._dc, self.gain = meter.dc, nominal / self._rms
            self.has_quiet_parts = meter.quietest < QUIET * self._rms

    def _stretches(self) -> Iterator[tuple[int, Iterator[Chunk]]]:
        for start, pieces in groupby(self._pieces(), itemgetter(0)):
            chunks: Iterator[Chunk] = map(itemgetter(1), pieces)
            if self.shift_hz:
                centred = (chunk - self._radios_dc for chunk in chunks)
                chunks = shifted(centred, self.shift_hz / self._given_hz)
            yield start, evened(chunks if self.ratio == 1 else resampled(chunks, self.ratio))

    def _pieces(self) -> Iterator[tuple[int, Chunk]]:
        """Finite samples, each piece with the start of its stretch."""
        seen = start = spoilt = first_spoilt = 0
        self._peak, self._at_rails = 0.0, 0
        for chunk in evened(self._recording.read()):
            if chunk.dtype.kind == "f":
                with np.errstate(invalid="ignore", over="ignore"):
                    chunk = chunk.astype(float)
                if not -_LARGEST_VALUE < chunk.min() <= chunk.max() < _LARGEST_VALUE:
                    places = np.flatnonzero(~(np.abs(chunk) < _LARGEST_VALUE).all(axis=1))
                    first_spoilt = first_spoilt if spoilt else seen + int(places[0])
                    spoilt += len(places)
                    chunk[places] = 0
            self._watch_peaks(chunk)
            first, last = np.searchsorted(self._breaks, [seen, seen + len(chunk)])
            starts = [start, *self._breaks[first:last].tolist()]
            pieces = np.split(chunk, self._breaks[first:last] - seen)
            yield from ((at, piece) for at, piece in zip(starts, pieces, strict=True) if len(piece))
            seen, start = seen + len(chunk), starts[-1]
        self.samples = seen
        if spoilt:
            self._request.damaged(
                f"NaN or infinity in {spoilt:,} of its samples, the first being number "
                f"{first_spoilt:,} from 0 (a wrong --format can cause that too)"
            )

    def _watch_peaks(self, chunk: Chunk) -> None:
        """Count the values at the largest so far, if that is where a converter's range ends."""
        peak = max(float(chunk.max()), -float(chunk.min()))
        if peak > self._peak + 1:
            self._at_rails = 0
        self._peak = max(self._peak, peak)
        for rail in _RAILS:
            if rail <= peak <= self._peak <= rail + 1:
                self._at_rails += int(np.count_nonzero((chunk >= rail) | (chunk < -rail)))
