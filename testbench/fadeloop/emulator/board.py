"""The parts of the board wired together, and its time, which passes only on request."""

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
_FAR_HOST_S, _POLL_S = 10.0, 0.01


class EmulatedRadio:
    """It takes one caller at a time, who holds its `lock`."""

    def __init__(self, fabric: Fabric, faults: Faults, cable: Cable | None = None) -> None:
        self._fabric, self.faults = fabric, faults
        self.lock = threading.Condition()
        """Notified when a buffer closes."""
        self._rng = np.random.default_rng(9363)
        self._in_flight: Lanes = np.zeros((LOOP_DELAY, 2), np.int16)
        self.rx, self.tx = RxDma(), TxDma()
        self.chip = Chip(self._rng, fabric.reset_radio, cable or Cable())
        self.interface = Interface(fabric, self.chip, self.rx, self.tx)
        self._far: EmulatedRadio | None = None
        self._read_at = 0.0

    def join(self, other: "EmulatedRadio") -> None:
        """Before either has a client: each one's receiver now hears the other's transmitter."""
        other.lock = self.lock
        for near, far in ((self, other), (other, self)):
            near.chip.source, near.chip.draw, near._far = far.chip, far._transmit, far

    def await_register(self) -> None:
        self._pass_about(_REGISTER_ACCESS)

    def await_change(self) -> None:
        """A host is slow, so the receive queue has filled with samples from before its change."""
        if self.rx.room:
            self._run(min(self.rx.room, _MOST_STALE))
        self._pass_about(_REGISTER_ACCESS)

    def open(self, dma: Dma, samples: int, mask: int, cyclic: bool) -> None:
        self._pass_about(_OTHER_REQUEST)
        dma.open(samples, mask, cyclic)
        if dma is self.tx:
            self.interface.select(Source.DMA)

    def close(self, dma: Dma) -> None:
        dma.close()
        if dma is self.tx:
            self.interface.select(Source.DDS)

    def receive(self, most: int) -> Lanes:
        """The next samples of the open receive buffer: at least one, and few enough to be quick."""
        most, self._read_at = min(most, _CHUNK), time.monotonic()
        if not len(samples := self.rx.take(most)):
            self._run(min(most, self.rx.room))
            samples = self.rx.take(most)
        self.faults.corrupt(samples)
        return samples

    def await_blocks(self) -> int:
        """The bytes in the receive queue's blocks, once a host has waited for all to fill."""
        self._run(self.rx.room)
        return self.rx.full_bytes

    def play_some(self) -> None:
        """Let a little of the transmit queue drain, or wait for a radio that is drawing on it."""
        far = self._far
        if far and far.rx.is_open and time.monotonic() < far._read_at + _FAR_HOST_S:
            self.lock.wait(_POLL_S)
        else:
            self._run(min(self.tx.block_samples, _CHUNK))

    def _transmit(self, count: int) -> Lanes:
        """For the radio at the other end, whose requests make the time pass."""
        silence = np.zeros((count, 2), np.int16)
        _, dac = self._fabric.run(silence, self.tx.play(count), self.chip.rate_hz)
        return self.interface.to_chip(dac)

    def _pass_about(self, samples: int) -> None:
        self._run(int(self._rng.integers(samples // 2, samples * 3 // 2)))

    def _run(self, samples: int) -> None:
        for start in range(0, samples, LOOP_DELAY):
            count = min(LOOP_DELAY, samples - start)
            adc = self.interface.from_chip(self._in_flight[:count])
            rx, dac = self._fabric.run(adc, self.tx.play(count), self.chip.rate_hz)
            self.rx.capture(rx)
            self._in_flight = np.concatenate([self._in_flight[count:], self.interface.to_chip(dac)])
