"""A device's one buffer, which iiod keeps for all the clients that have opened it."""

from functools import reduce
from operator import or_
from typing import NamedTuple

from fadeloop.emulator.board import EmulatedRadio
from fadeloop.emulator.connection import Connection
from fadeloop.emulator.devices import Errno, allow
from fadeloop.emulator.dma import Dma
from fadeloop.emulator.firmware import Firmware

MOST_KERNEL_BLOCKS = 64

_HANDOVER_SECONDS, _CYCLIC_RETRY_SECONDS = 1.0, 0.05


class Opening(NamedTuple):
    samples: int
    mask: int
    cyclic: bool


class SharedBuffer:
    """Its caller holds the board's lock."""

    def __init__(self, board: EmulatedRadio, dma: Dma, firmware: Firmware) -> None:
        self._board, self.dma, self._firmware = board, dma, firmware
        self._clients: dict[Connection, Opening] = {}
        self._has_just_closed = self._is_closing = False

    def __contains__(self, client: Connection) -> bool:
        return client in self._clients

    def begin_request(self, asking: Connection) -> None:
        """Of any kind. iiod closes a buffer in another thread, here by the end of this request."""

        def has_no_vanished_client() -> bool:
            return not any(each.has_left for each in self._clients if each is not asking)

        self._board.lock.wait_for(has_no_vanished_client, _HANDOVER_SECONDS)
        self._is_closing, self._has_just_closed = self._has_just_closed, False

    def set_blocks(self, count: int) -> None:
        if self._firmware.reports_busy:
            allow(not (self._clients or self._is_closing), Errno.EBUSY)
        if not self._clients:
            self.dma.wanted_blocks = min(count, MOST_KERNEL_BLOCKS)

    def open(self, client: Connection, opening: Opening) -> None:
        def is_free() -> bool:
            return not self._clients or not (opening.cyclic or self.dma.cyclic)

        allow(self._board.lock.wait_for(is_free, _CYCLIC_RETRY_SECONDS), Errno.EBUSY)
        self._remake(self._clients | {client: opening})

    def close(self, client: Connection) -> None:
        allow(client in self._clients, Errno.ENXIO)
        self._remake({each: kept for each, kept in self._clients.items() if each is not client})

    def fail(self) -> None:
        """The kernel has failed a read or a write."""
        if self._firmware.failure_ends_buffer:
            self._remake({})

    def _remake(self, clients: dict[Connection, Opening]) -> None:
        """Whenever a client comes or goes. Whatever was queued is lost."""
        if self.dma.is_open:
            self._board.close(self.dma)
        self._clients, self._has_just_closed = {}, not clients
        self._board.lock.notify_all()
        if clients:
            sizes, masks, cyclic = zip(*clients.values(), strict=True)
            self._board.open(self.dma, max(sizes), reduce(or_, masks), any(cyclic))
            self._clients = clients
