"""The parts of the board wired together, and a time that passes only on request."""

import threading
import time

import numpy as np

from fadeloop.emulator.cable import Cable
from fadeloop.emulator.chip import Chip, Lanes
from fadeloop.emulator.dma import Dma, RxDma, TxDma
from fadeloop.emulator.faults import Faults
from fadeloop.emulator.interface import Fabric, Interface, Source

LOOP_DELAY = 256
"""Samples from the DAC to the ADC. So many can be simulated at once, though they feed back."""

# The samples that a request takes, give or take a half.
_REGISTER_ACCESS, _OTHER_REQUEST = 512, 2048
_MOST_STALE = 1 << 15
_CHUNK = 4096
# How long each of a pair waits for the other's host, which may have stopped with its buffer open.
_READER_S, _REOPENING_S, _WRITER_S = 10.0, 1.0, 2.0
_POLL_S = 0.01


class EmulatedRadio:
    """It takes one caller at a time, who holds its `lock`."""

    def __init__(self, fabric: Fabric, faults: Faults, cable: Cable | None = None) -> None:
        self._fabric, self.faults = fabric, faults
        self.lock = threading.Condition()
        """Notified when a buffer closes, and when one of a pair waits for the other."""
        self._rng = np.random.default_rng(9363)
        self._in_flight: Lanes = np.zeros((LOOP_DELAY, 2), np.int16)
        self.rx, self.tx = RxDma(), TxDma()
        self.chip = Chip(self._rng, fabric.reset_radio, cable or Cable())
        self.interface = Interface(fabric, self.chip, self.rx, self.tx)
        self._far: EmulatedRadio | None = None
        self._read_at = self._written_at = 0.0

    def join(self, other: "EmulatedRadio") -> None:
        """Before either has a client: each one's receiver now hears the other's transmitter."""
        other.lock = self.lock
        for near, far in ((self, other), (other, self)):
            near.chip.source, near.chip.draw, near._far = far.chip, far._transmit, far

    def await_request(self) -> None:
        """Of any kind. Here only those below take any time."""

    def await_link(self, samples: int) -> None:
        """For so many to cross between the board and the host. Here that takes no time."""

    def await_register(self) -> None:
        self._pass_about(_REGISTER_ACCESS)

    def await_change(self, setting: str | None = None) -> None:
        """A host is slow, so the receive queue has filled with samples from before its change."""
        if self.rx.room:
            self._run(min(self.rx.room, _MOST_STALE))
        self._pass_about(_REGISTER_ACCESS)

    def open(self, dma: Dma, samples: int, mask: int, cyclic: bool) -> None:
        self._pass_about(_OTHER_REQUEST)
        dma.open(samples, mask, cyclic)
        if dma is self.tx:
            self.interface.select(Source.DMA)
        else:
            self._read_at = time.monotonic()

    def close(self, dma: Dma) -> None:
        dma.close()
        if dma is self.tx:
            self.interface.select(Source.DDS)

    def receive(self, most: int) -> Lanes:
        """The next samples of the held receive block, few enough to be quick."""
        most, self._read_at = min(most, self.rx.unread, _CHUNK), time.monotonic()
        if not len(samples := self.rx.take(most)):
            self._run(min(most, self.rx.room))
            samples = self.rx.take(most)
        self.faults.corrupt(samples)
        return samples

    def await_blocks(self) -> int:
        """The bytes in the receive queue's blocks, once a host has waited for all to fill."""
        self._run(self.rx.room)
        return self.rx.full_bytes

    def await_block(self, timeout_s: float) -> None:
        """For the next receive block to fill. Here it fills as it is read."""

    def await_room(self, timeout_s: float) -> None:
        """Lets the transmit queue drain by a block, or waits for a radio that is drawing on it."""
        self.lock.notify_all()
        while self.tx.blocking:
            if self._far and self._far._is_being_read:
                self.lock.wait(_POLL_S)
            else:
                self._run(min(self.tx.blocking, _CHUNK))
                self.lock.wait(0)  # so that other clients have a turn
        self._written_at = time.monotonic()

    def _await_far_host(self) -> None:
        """For it to fill its transmit queue, so that a slow host leaves no gap in what it sends."""
        while self._far and self._far._is_being_written and not self._far.tx.blocking:
            self.lock.notify_all()
            self.lock.wait(_POLL_S)

    @property
    def _is_being_read(self) -> bool:
        return time.monotonic() < self._read_at + (_READER_S if self.rx.is_open else _REOPENING_S)

    @property
    def _is_being_written(self) -> bool:
        return self.tx.is_streaming and time.monotonic() < self._written_at + _WRITER_S

    def _transmit(self, count: int) -> Lanes:
        """For the radio at the other end, whose requests make the time pass."""
        silence = np.zeros((count, 2), np.int16)
        _, dac = self._fabric.run(silence, self.tx.play(count), self.chip.rate_hz)
        return self.interface.to_chip(dac)

    def _pass_about(self, samples: int) -> None:
        self._run(int(self._rng.integers(samples // 2, samples * 3 // 2)))

    def _run(self, samples: int) -> None:
        """Plain wires feed nothing back from the ADC to the DAC, and so take larger steps."""
        step = _CHUNK if self._fabric.is_wires else LOOP_DELAY
        for start in range(0, samples, step):
            self._await_far_host()
            count = min(step, samples - start)
            tx = self.tx.play(count)
            if self._fabric.is_wires:
                line = np.concatenate([self._in_flight, self.interface.to_chip(tx)])
                rx = self.interface.from_chip(line[:count])
            else:
                adc = self.interface.from_chip(self._in_flight[:count])
                rx, dac = self._fabric.run(adc, tx, self.chip.rate_hz)
                line = np.concatenate([self._in_flight, self.interface.to_chip(dac)])
            self.rx.capture(rx)
            self._in_flight = line[count:]
