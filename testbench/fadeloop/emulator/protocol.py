"""iiod's text protocol, that of libiio 0.x. A later client falls back to it."""

import re
import struct
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NoReturn

from fadeloop.emulator import drivers, faults
from fadeloop.emulator.board import EmulatedRadio
from fadeloop.emulator.connection import Connection
from fadeloop.emulator.devices import (
    Attribute,
    Device,
    Errno,
    RefusedError,
    allow,
    context_xml,
)
from fadeloop.emulator.dma import Dma

MOST_VALUE_BYTES = 4096
MOST_KERNEL_BLOCKS = 64

_VERSION = b"0.26.emulate\n"
_DESCRIPTION = "An ADALM-Pluto emulated by fadeloop"
_HANDOVER_SECONDS = 1.0


class DisconnectError(Exception):
    """The planted fault: every connection is to be dropped."""


class Daemon:
    """What the connections share."""

    def __init__(self, board: EmulatedRadio) -> None:
        self.board, self.devices = board, drivers.devices(board)
        self.xml = context_xml(_DESCRIPTION, drivers.FACTS, self.devices).encode()
        self.timeout_ms = 2500

    @property
    def lock(self) -> threading.Condition:
        return self.board.lock

    def device(self, name: str) -> Device:
        for device in self.devices:
            if name in (device.id, device.name):
                return device
        raise RefusedError(Errno.ENODEV)

    def dma(self, name: str) -> Dma:
        engines = {drivers.RECEIVE: self.board.rx, drivers.TRANSMIT: self.board.tx}
        allow(self.device(name).name in engines)
        return engines[self.device(name).name]

    def attributes(
        self, device_name: str, path: list[str]
    ) -> tuple[Mapping[str, Attribute], str | None]:
        """The group that a path leads to, and the name within it, if it has one."""
        device = self.device(device_name)
        match [word.lower() for word in path[:1]] + path[1:]:
            case "debug", *names:
                group = device.debug
            case "buffer", *names:
                group = device.buffer
            case "input" | "output" as direction, channel, *names:
                group = device.channel(direction, channel).attributes
            case _:
                group, names = device.attributes, path
        allow(len(names) <= 1)
        allow(all(name in group for name in names), Errno.ENOENT)
        return group, names[0] if names else None


class Session:
    """One connection's requests. Its buffers close with it."""

    def __init__(self, daemon: Daemon, connection: Connection) -> None:
        self._daemon, self._board, self._connection = daemon, daemon.board, connection
        self._opened: set[Dma] = set()
        self._left_in_block = 0

    def run(self) -> None:
        try:
            while True:
                line = self._connection.line()
                words = ["?"] if line is None else line.split()
                if words and words[0].upper() == "EXIT":
                    return
                try:
                    if words:
                        self._answer(words[0].upper(), words[1:])
                except RefusedError as refusal:
                    self._connection.reply(-refusal.errno)
        finally:
            for dma in list(self._opened):
                self._close(dma)

    def _answer(self, command: str, arguments: list[str]) -> None:
        daemon, reply = self._daemon, self._connection.reply
        match command, *arguments:
            case ["VERSION"]:
                self._connection.socket.sendall(_VERSION)
            case ["PRINT"]:
                reply(len(daemon.xml), daemon.xml + b"\n")
            case "TIMEOUT", milliseconds:
                daemon.timeout_ms = _number(milliseconds)
                reply(0)
            case "READ", device, *path:
                group, name = daemon.attributes(device, path)
                with self._turn():
                    value = _value(group[name]) if name else b"".join(map(_entry, group.values()))
                reply(len(value), value + b"\n")
            case "WRITE", device, *path, count:
                self._write(device, path, _number(count))
                reply(int(count))
            case "SET", device, setting, count if setting.upper() == "BUFFERS_COUNT":
                allow(_number(count) >= 1)
                with self._turn():
                    self._await_free(dma := daemon.dma(device))
                    dma.wanted_blocks = min(int(count), MOST_KERNEL_BLOCKS)
                reply(0)
            case "OPEN", device, samples, mask, *mode:
                allow(re.fullmatch("[0-9a-fA-F]{8}", mask))
                allow([word.upper() for word in mode] in ([], ["CYCLIC"]))
                self._open(daemon.dma(device), _number(samples), int(mask, 16), bool(mode))
                reply(0)
            case "CLOSE", device:
                self._close(daemon.dma(device))
                reply(0)
            case "READBUF", device, count:
                self._read_buffer(self._samples(device, self._board.rx, count))
            case "WRITEBUF", device, count:
                allow(self._samples(device, self._board.tx, count) <= self._board.tx.block_samples)
                self._write_buffer(int(count))
            case "GETTRIG" | "SETTRIG", device:
                daemon.device(device)
                reply(0)
            case _:
                raise RefusedError(Errno.EINVAL)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """The sole use of the board, for however long the simulation takes."""
        with self._connection.at_work(), self._daemon.lock:
            yield

    def _write(self, device: str, path: list[str], count: int) -> None:
        if count > MOST_VALUE_BYTES:
            self._connection.skip(count)
            raise RefusedError(Errno.EINVAL)
        text = self._connection.read(count).partition(b"\0")[0].decode("ascii", "replace")
        group, name = self._daemon.attributes(device, path)
        if name is None:
            raise RefusedError(Errno.EINVAL)
        with self._turn():
            if name != drivers.REGISTERS:
                self._board.await_change()
            group[name].write(text.strip())

    def _await_free(self, dma: Dma) -> None:
        """A client that has just vanished may not have been missed yet."""
        allow(dma not in self._opened, Errno.EBUSY)
        allow(self._daemon.lock.wait_for(lambda: not dma.is_open, _HANDOVER_SECONDS), Errno.EBUSY)

    def _open(self, dma: Dma, samples: int, mask: int, cyclic: bool) -> None:
        with self._turn():
            self._await_free(dma)
            self._board.open(dma, samples, mask, cyclic)
            self._opened.add(dma)
        if dma is self._board.rx:
            self._left_in_block = 0

    def _close(self, dma: Dma) -> None:
        if dma in self._opened:
            with self._turn():
                self._opened.remove(dma)
                self._board.close(dma)
                self._daemon.lock.notify_all()

    def _fail(self, dma: Dma, errno: Errno) -> NoReturn:
        """iiod destroys a buffer when the kernel fails it."""
        self._close(dma)
        raise RefusedError(errno)

    def _samples(self, device: str, dma: Dma, count: str) -> int:
        """Those in so many bytes, of a buffer that this connection has open."""
        allow(self._daemon.dma(device) is dma and dma in self._opened, Errno.EBADF)
        samples, rest = divmod(_number(count), dma.sample_bytes)
        allow(samples and not rest)
        return samples

    def _read_buffer(self, samples: int) -> None:
        """Each chunk leaves as soon as it is simulated."""
        mask = b"%08x\n" % self._board.rx.mask
        while samples:
            if not self._left_in_block:
                self._begin_block()
            with self._turn():
                chunk = self._board.receive(min(samples, self._left_in_block))
            self._connection.reply(chunk.nbytes, mask + chunk.tobytes())
            mask, samples = b"", samples - len(chunk)
            self._left_in_block -= len(chunk)

    def _begin_block(self) -> None:
        block = self._board.rx.block_samples
        while (fault := self._board.faults.next_buffer()) == faults.DROP:
            lost = 0
            with self._connection.at_work():
                while lost < block:
                    with self._daemon.lock:
                        lost += len(self._board.receive(block - lost))
        if fault == faults.DISCONNECT:
            raise DisconnectError
        if fault == faults.STALL:
            self._connection.wait(self._daemon.timeout_ms / 1000 or None)
            self._fail(self._board.rx, Errno.ETIMEDOUT)
        self._left_in_block = block

    def _write_buffer(self, count: int) -> None:
        board = self._board
        self._connection.reply(0)
        data = self._connection.read(count)
        if board.tx.cyclic and not board.tx.idle:
            with self._turn():  # iiod has filled the block by the time that it is refused
                board.tx.push(data)
            raise RefusedError(Errno.EBUSY)
        with self._connection.at_work():
            while board.tx.full:
                with self._daemon.lock:
                    board.play_some()
        with self._turn():
            if board.tx.idle:
                board.await_change()
            board.tx.push(data)
        self._connection.reply(count)


def _value(attribute: Attribute) -> bytes:
    return f"{attribute.read()}\0".encode()


def _entry(attribute: Attribute) -> bytes:
    """One of all a group's values: its length or its error, and then itself, in whole words."""
    try:
        value = _value(attribute)
    except RefusedError as refusal:
        return struct.pack(">i", -refusal.errno)
    return struct.pack(">i", len(value)) + value + bytes(-len(value) % 4)


def _number(word: str) -> int:
    allow(re.fullmatch("[0-9]{1,10}", word))
    return int(word)
