"""The two DMA engines, with the kernel's queues of blocks."""

from collections import deque

import numpy as np

from fadeloop.emulator.chip import Lanes
from fadeloop.emulator.devices import Errno, allow

ALIGNMENT_BYTES = 8

_LANE = np.dtype("<i2")


class Dma:
    """A closed one has blocks of no samples."""

    def __init__(self) -> None:
        self.most_block_bytes, self.most_queue_bytes = 64 << 20, 256 << 20
        """A Pluto's. The kernel grants less than was asked for, with no error."""
        self.wanted_blocks = 4
        self.block_samples = self.mask = self._capacity = 0
        self.cyclic = False
        self.missed = False
        """A sample found no room, or none was there to send. It stays set until it is cleared."""
        self._lanes: list[int] = []
        self._queue: deque[Lanes] = deque()

    @property
    def is_open(self) -> bool:
        return self.block_samples > 0

    @property
    def sample_bytes(self) -> int:
        return len(self._lanes) * _LANE.itemsize

    def open(self, samples: int, mask: int, cyclic: bool) -> None:
        lanes = [lane for lane in range(2) if mask >> lane & 1]
        sample_bytes = len(lanes) * _LANE.itemsize
        allow(samples * sample_bytes >= ALIGNMENT_BYTES)
        samples = min(samples, self.most_block_bytes // sample_bytes)
        self._capacity = min(self.wanted_blocks, self.most_queue_bytes // (samples * sample_bytes))
        allow(self._capacity, Errno.ENOMEM)
        self.block_samples, self.mask, self.cyclic, self._lanes = samples, mask & 3, cyclic, lanes
        self.missed = False

    def close(self) -> None:
        self.block_samples = 0
        self._queue.clear()


class RxDma(Dma):
    """It fills the free blocks, and loses what arrives when there are none.

    libiio holds on to the block that was read last, until it is asked for the next.
    """

    room = 0
    """In samples."""
    unread = 0
    """The samples of the held block that have not been taken."""
    _queued = 0
    _holds_a_block = _has_been_read = False

    def open(self, samples: int, mask: int, cyclic: bool) -> None:
        super().open(samples, mask, cyclic)
        self.room = self._capacity * self.block_samples

    @property
    def full_bytes(self) -> int:
        """In the blocks that are full, and that no client has begun to read."""
        blocks = max(self._queued - self.unread, 0) // self.block_samples if self.is_open else 0
        return blocks * self.block_samples * self.sample_bytes

    @property
    def is_streaming(self) -> bool:
        """Whether a host has to keep up with it, having begun to read."""
        return self._has_been_read

    @property
    def lacking(self) -> int:
        """The samples that the next block needs to be full."""
        return max(self.block_samples + self.unread - self._queued, 0)

    def close(self) -> None:
        super().close()
        self.room = self.unread = self._queued = 0
        self._holds_a_block = self._has_been_read = False

    def release_block(self) -> None:
        """Unless another client is still reading it."""
        if self._holds_a_block and not self.unread:
            self.room, self._holds_a_block = self.room + self.block_samples, False
            self.missed = False  # the driver clears the flag whenever it submits a block

    def hold_block(self) -> None:
        self.release_block()
        if not self._holds_a_block:
            self.unread, self._holds_a_block = self.block_samples, self.is_open
            self._has_been_read = self.is_open

    def capture(self, samples: Lanes) -> None:
        kept = samples[: self.room, self._lanes]
        self.room, self._queued = self.room - len(kept), self._queued + len(kept)
        self.missed |= len(kept) < len(samples)
        if len(kept):
            self._queue.append(kept)

    def take(self, most: int) -> Lanes:
        """Up to so many samples of the held block."""
        parts, most = [np.empty((0, len(self._lanes)), _LANE)], min(most, self.unread)
        while self._queue and most:
            oldest = self._queue.popleft()
            if len(oldest) > most:
                self._queue.appendleft(oldest[most:])
            parts.append(oldest[:most])
            most -= len(parts[-1])
        samples = np.concatenate(parts)
        self.unread, self._queued = self.unread - len(samples), self._queued - len(samples)
        return samples


class TxDma(Dma):
    """It plays each block once and then zeros, or in cyclic use its one block for ever."""

    _played = 0

    @property
    def idle(self) -> bool:
        return not self._queue

    @property
    def is_streaming(self) -> bool:
        """Whether a host has to keep up with it."""
        return self.is_open and not self.cyclic

    @property
    def blocking(self) -> int:
        """The samples that must play before a block is free. A cyclic one never has to be."""
        is_full = not self.cyclic and len(self._queue) >= max(self._capacity, 1)
        return len(self._queue[0]) - self._played if is_full else 0

    def close(self) -> None:
        super().close()
        self._played = 0

    def push(self, data: bytes) -> None:
        lanes = len(self._lanes)
        whole = len(data) // ALIGNMENT_BYTES * ALIGNMENT_BYTES // _LANE.itemsize
        if whole:
            if self.cyclic:  # the one block is overwritten as it plays
                self._queue.clear()
                self._played %= whole // lanes
            self._queue.append(np.frombuffer(data, _LANE, whole).reshape(-1, lanes))

    def play(self, count: int) -> Lanes:
        samples, done = np.zeros((count, 2), np.int16), 0
        for part in self._parts(count):
            samples[done : done + len(part), self._lanes] = part
            done += len(part)
        return samples

    def skip(self, count: int) -> None:
        """Play so many that nobody hears."""
        if self.cyclic and self._queue:
            count %= len(self._queue[0])
        self._parts(count)

    def _parts(self, count: int) -> list[Lanes]:
        parts = []
        while self._queue and count:
            block = self._queue[0]
            parts.append(part := block[self._played : self._played + count])
            count, self._played = count - len(part), (self._played + len(part)) % len(block)
            if not self._played and not self.cyclic:
                self._queue.popleft()
        self.missed |= count > 0
        return parts
