"""Keeping a radio's receiver read, and adjusted to each sounding, in a thread of its own.

A radio does not wait, and a decoder may be slow for a while. So the buffers wait here.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, Queue
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Integers
from fadeloop.radio import signals
from fadeloop.radio.cable import Cable, adjust, hear, sounding_for
from fadeloop.radio.device import MOST_QUEUED, SAMPLE_BYTES
from fadeloop.radio.packet_ends import PAUSE_BLOCKS, Core
from fadeloop.radio.setup import Setup
from fadeloop.radio.sounding import Response
from fadeloop.systems.radio import AirInterface

MOST_BACKLOG_BYTES = 256 << 20

_SOUNDING_S, _FEWEST_SOUNDING_SAMPLES = 0.4, 400_000
_BUFFERS_A_SOUNDING, _LOOKS_A_SOUNDING = 8, 4
_TRIES = 3  # a slow sender leaves gaps in its sounding
_SPARE_FRAMES = 3
_POLL_S = 0.05
# The thread needs the GIL a dozen times a buffer. At Python's usual 5 ms for each, it would fall
# behind a decoder that is busy in Python, as when Numba compiles.
_SWITCH_S = 0.0002


class Arrival(NamedTuple):
    lanes: NDArray[np.int16]
    moment: float
    """By `time.monotonic`."""
    is_sounding: bool = False


def sounding_samples(rate_hz: int) -> int:
    """How long a sender plays the sounding before each repeat."""
    return max(round(_SOUNDING_S * rate_hz), _FEWEST_SOUNDING_SAMPLES)


class Listener:
    """While it runs, no other thread may use the radio."""

    def __init__(self, setup: Setup, air: AirInterface, rate_hz: int, core: Core | None) -> None:
        self._setup, self._device, self._air, self._core = setup, setup.device, air, core
        self._sounding, self._sounded = sounding_for(air), sounding_samples(rate_hz)
        self._buffer = self._sounded // _BUFFERS_A_SOUNDING
        most_waiting = max(MOST_BACKLOG_BYTES // (SAMPLE_BYTES * self._buffer), 1)
        self._backlog: Queue[Arrival | BaseException] = Queue(most_waiting)
        self._ending, self._is_streaming = threading.Event(), False
        self.overflows = 0
        """How often the radio had no free buffer, and lost samples."""
        self.has_heard_a_sounding = False
        self.cables: list[Cable] = []
        """As the first sounding left it, and each later one that changed anything."""

    @contextmanager
    def running(self) -> Iterator[Iterator[Arrival]]:
        """Gives the buffers in order. An error of the thread's is raised in its turn."""
        thread = threading.Thread(target=self._run, daemon=True)
        usual_switch_s = sys.getswitchinterval()
        try:
            sys.setswitchinterval(_SWITCH_S)
            with signals.deferred():
                thread.start()
            yield self._arrivals()
        finally:
            with signals.deferred():
                sys.setswitchinterval(usual_switch_s)
                self._ending.set()
                while thread.is_alive():
                    with suppress(Empty):  # it may be waiting for room
                        self._backlog.get_nowait()
                    thread.join(_POLL_S)

    def _arrivals(self) -> Iterator[Arrival]:
        while isinstance(arrival := self._backlog.get(), Arrival):
            yield arrival
        raise arrival

    def _run(self) -> None:
        try:
            if self._core:
                self._follow_records(self._core)
            else:
                self._follow_samples()
        except BaseException as error:
            self._backlog.put(error)

    def _follow_samples(self) -> None:
        while not self._ending.is_set():
            latest = self._read()[-self._sounding.length :]
            # Each of a measurement's many steps waits for the decoder to let go of the GIL.
            found = self._sounding.measure(latest) if self._sounding.may_be_in(latest) else None
            if found and found.is_steady:
                self._adjust(found)

    def _follow_records(self, core: Core) -> None:
        """The core hides the samples, so they are looked at whenever it has been silent a while."""
        between_looks = self._sounded // _LOOKS_A_SOUNDING
        until_packets = self._sounded + (PAUSE_BLOCKS + _SPARE_FRAMES) * self._air.frame_samples
        patience = 0
        while not self._ending.is_set():
            if patience <= 0:
                core.receive(False)
                if found := self._hear(tries=1):
                    self._adjust(found)
                core.receive(True)
                patience = until_packets if found else between_looks
            patience = between_looks if self._read().any() else patience - self._buffer

    def _read(self) -> Integers:
        device = self._device
        if self._is_streaming:
            self.overflows += device.has_overflowed()
        else:
            device.listen(self._buffer, MOST_QUEUED)
            device.has_overflowed()  # which clears the flag of the time with no buffer
            self._is_streaming = True
        lanes = device.read()
        self._backlog.put(Arrival(lanes.astype(np.int16), time.monotonic()))
        return lanes

    def _hear(self, tries: int = _TRIES) -> Response | None:
        """In a new buffer, since the queued ones are from before the latest change."""
        self._is_streaming = False
        attempts = (hear(self._device, self._sounding) for _ in range(tries))
        return next((found for found in attempts if found and found.is_steady), None)

    def _adjust(self, found: Response) -> None:
        self.has_heard_a_sounding = True
        self._backlog.put(Arrival(np.zeros((0, 2), np.int16), time.monotonic(), is_sounding=True))
        cable = adjust(self._setup, self._air, found, self._hear, retunes=True)
        if cable and (not self.cables or _has_changed(self.cables[-1], cable)):
            self.cables.append(cable)


def _has_changed(before: Cable, after: Cable) -> bool:
    is_retuned, has_new_gain = bool(after.offset_hz), after.rx_gain_db != before.rx_gain_db
    return is_retuned or has_new_gain or bool(after.faults) != bool(before.faults)
