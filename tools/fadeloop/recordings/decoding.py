"""A recording through a receiver, a frame at a time, so that its length costs no memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fadeloop.recordings.converter import SLOWEST, Converter
from fadeloop.recordings.recording import Chunk, Recording, Request
from fadeloop.systems.config import Backend

Advance = Callable[[int], None]

_DOT11A_BITS = 12


class Decoded(NamedTuple):
    fields: dict[str, Any]
    """As in the JSON. docs/files.md explains them."""
    data: bytes


class Choice(NamedTuple):
    """The user's. What is None is left to the receiver."""

    backend: Backend
    estimator: str | None = None
    gain: float | None = None
    shift_hz: float = 0.0
    bandwidth_hz: float | None = None
    """Of an 802.11 channel."""


class Decoding(ABC):
    """Making one checks the settings and the file. Take all its `frames`, then its `summary`."""

    waveform: str
    estimator: str
    rate_hz: float
    """The receiver's."""
    longest_frame: int
    """In the receiver's samples."""
    converter: Converter

    def __init__(self, request: Request, recording: Recording, choice: Choice) -> None:
        self.request, self.recording, self.choice = request, recording, choice
        self.found = self.good = 0
        """Frames so far, and those of them that plainly are what the receiver takes them for."""

    @abstractmethod
    def frames(self, advance: Advance) -> Iterator[Decoded]:
        """`advance` counts the samples, of `converter.converted`."""

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    @abstractmethod
    def again(self, request: Request, recording: Recording, choice: Choice) -> "Decoding":
        """The same receiver, from reset, on any other stream."""


def counted(chunks: Iterable[Chunk], advance: Advance) -> Iterator[Chunk]:
    for chunk in chunks:
        yield chunk
        advance(len(chunk))


class Dot11aDecoding(Decoding):
    """The receiver sets its own level for each frame, so samples are rounded only at a --gain."""

    longest_frame = 110_000

    def __init__(self, request: Request, recording: Recording, choice: Choice) -> None:
        from fadeloop import dot11a

        super().__init__(request, recording, choice)
        self.rate_hz = choice.bandwidth_hz or dot11a.SAMPLE_RATE_HZ
        self.waveform = "dot11a" if self.rate_hz == dot11a.SAMPLE_RATE_HZ else "dot11p"
        self._receiver = dot11a.Receiver(
            choice.backend, choice.estimator, bandwidth_hz=self.rate_hz
        )
        self.estimator, self._bits = self._receiver.estimator, 0
        if 5e6 <= (given_hz := recording.rate_hz or 0) < SLOWEST * self.rate_hz:
            raise request.error(
                f"its rate of {given_hz:g} Hz is too low for a {self.rate_hz / 1e6:g} MHz channel; "
                "check --rate, or give --bandwidth-hz 5e6"
            )
        self.converter = Converter(
            request,
            recording,
            rate_hz=self.rate_hz,
            bits=_DOT11A_BITS,
            gain=choice.gain,
            shift_hz=choice.shift_hz,
        )

    def again(self, request: Request, recording: Recording, choice: Choice) -> Decoding:
        return Dot11aDecoding(request, recording, choice)

    def frames(self, advance: Advance) -> Iterator[Decoded]:
        converter = self.converter
        for start, chunks in converter.stretches() if self.choice.gain else converter.unrounded():
            for frame in self._receiver.frames(counted(chunks, advance)):
                self._bits += 8 * frame.length
                self.found += 1
                self.good += frame.fcs_ok
                fields = {
                    "position": self.converter.place(start, frame.position),
                    "rate_mbps": frame.rate_mbps,
                    "length": frame.length,
                    "fcs": frame.fcs,
                    "fcs_ok": frame.fcs_ok,
                    "evm_db": round(frame.evm_db, 2),
                    "offset_hz": round(frame.offset_hz, 1),
                    "channel": np.round([frame.channel.real, frame.channel.imag], 4).T.tolist(),
                }
                yield Decoded(fields, frame.payload)

    def summary(self) -> dict[str, Any]:
        return {
            "bits": self._bits,
            "errors": None,
            "points": [],
            "bandwidth_hz": self.rate_hz,
            "good_frames": self.good,
            "skipped": dict(self._receiver.skipped),
            "saturated_words": dict(self._receiver.saturations),
        }
