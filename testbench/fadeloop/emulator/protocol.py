"""iiod's text protocol, that of libiio 0.x. A later client falls back to it."""

import math
import re
import struct
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from fadeloop.emulator import drivers, faults
from fadeloop.emulator.board import EmulatedRadio
from fadeloop.emulator.buffers import Opening, SharedBuffer
from fadeloop.emulator.connection import Connection
from fadeloop.emulator.devices import (
    Attribute,
    Device,
    Errno,
    RefusedError,
    allow,
    context_xml,
)
from fadeloop.emulator.firmware import Firmware

MOST_VALUE_BYTES = 4096

_DESCRIPTION = "An ADALM-Pluto emulated by fadeloop"


class DisconnectError(Exception):
    """The planted fault: every connection is to be dropped."""


class Daemon:
    """What the connections share."""

    def __init__(self, board: EmulatedRadio, firmware: Firmware) -> None:
        self.board, self.devices = board, drivers.devices(board)
        facts = drivers.FACTS | {"fw_version": firmware.name}
        self.xml = context_xml(_DESCRIPTION, facts, self.devices).encode()
        self.version = f"{firmware.iiod_version}.emulate\n".encode()
        self.rx = SharedBuffer(board, board.rx, firmware)
        self.tx = SharedBuffer(board, board.tx, firmware)
        self.timeout_s = 2.5
        """How long the kernel is waited for. Any client sets it for all."""

    @property
    def lock(self) -> threading.Condition:
        return self.board.lock

    def device(self, name: str) -> Device:
        for device in self.devices:
            if name in (device.id, device.name):
                return device
        raise RefusedError(Errno.ENODEV)

    def buffer(self, name: str) -> SharedBuffer:
        buffers = {drivers.RECEIVE: self.rx, drivers.TRANSMIT: self.tx}
        allow(self.device(name).name in buffers)
        return buffers[self.device(name).name]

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
            with self._daemon.lock:
                for buffer in (self._daemon.rx, self._daemon.tx):
                    if self._connection in buffer:
                        buffer.close(self._connection)

    def _answer(self, command: str, arguments: list[str]) -> None:
        daemon, reply = self._daemon, self._connection.reply
        if command != "VERSION":  # whose reply is no number, and so cannot be kept waiting
            with self._turn():
                daemon.rx.begin_request(self._connection)
                daemon.tx.begin_request(self._connection)
                self._board.await_request()
        match command, *arguments:
            case ["VERSION"]:
                self._connection.socket.sendall(daemon.version)
            case ["PRINT"]:
                reply(len(daemon.xml), daemon.xml + b"\n")
            case "TIMEOUT", milliseconds:
                daemon.timeout_s = _number(milliseconds) / 1000 or math.inf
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
                    daemon.buffer(device).set_blocks(int(count))
                reply(0)
            case "OPEN", device, samples, mask, *mode:
                allow(re.fullmatch("[0-9a-fA-F]{8}", mask))
                allow([word.upper() for word in mode] in ([], ["CYCLIC"]))
                opening = Opening(_number(samples), int(mask, 16), bool(mode))
                with self._turn():
                    daemon.buffer(device).open(self._connection, opening)
                reply(0)
            case "CLOSE", device:
                with self._turn():
                    daemon.buffer(device).close(self._connection)
                reply(0)
            case "READBUF", device, count:
                self._read_buffer(self._samples(device, daemon.rx, count))
            case "WRITEBUF", device, count:
                allow(self._samples(device, daemon.tx, count) <= self._board.tx.block_samples)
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
                self._board.await_change(name)
            group[name].write(text.strip())

    @contextmanager
    def _using(self, buffer: SharedBuffer) -> Iterator[None]:
        """A turn in which the kernel may fail a buffer that this connection has open."""
        with self._turn():
            allow(self._connection in buffer, Errno.EBADF)
            try:
                yield
            except RefusedError:
                buffer.fail()
                raise

    def _samples(self, device: str, buffer: SharedBuffer, count: str) -> int:
        """Those in so many bytes, of a buffer that this connection has open."""
        allow(self._daemon.buffer(device) is buffer and self._connection in buffer, Errno.EBADF)
        samples, rest = divmod(_number(count), buffer.dma.sample_bytes)
        allow(samples and not rest)
        return samples

    def _read_buffer(self, samples: int) -> None:
        """From the start of a block. Each chunk leaves as soon as it is simulated."""
        board = self._board
        mask = b"%08x\n" % board.rx.mask
        self._discard_block()
        while samples:
            if not board.rx.unread:
                self._begin_block()
            with self._using(self._daemon.rx):
                chunk = board.receive(samples)
                board.await_link(len(chunk))
            if len(chunk):  # another client's coming or going may have emptied the queue
                self._connection.reply(chunk.nbytes, mask + chunk.tobytes())
                mask, samples = b"", samples - len(chunk)

    def _discard_block(self) -> None:
        with self._connection.at_work():
            while self._board.rx.unread:
                with self._daemon.lock:
                    self._board.receive(self._board.rx.unread)

    def _begin_block(self) -> None:
        board, timeout_s = self._board, self._daemon.timeout_s
        while True:
            fault = board.faults.next_buffer()
            if fault == faults.DISCONNECT:
                raise DisconnectError
            if fault == faults.STALL:
                self._connection.wait(None if math.isinf(timeout_s) else timeout_s)
            with self._using(self._daemon.rx):
                allow(fault != faults.STALL, Errno.ETIMEDOUT)
                board.rx.release_block()
                board.await_block(timeout_s)
                board.rx.hold_block()
            if fault != faults.DROP:
                return
            self._discard_block()

    def _write_buffer(self, count: int) -> None:
        """libiio queues the block, and then waits for a free one before it answers."""
        board = self._board
        self._connection.reply(0)
        data = self._connection.read(count)
        with self._using(self._daemon.tx):
            board.await_link(count // board.tx.sample_bytes)
            is_second_push = board.tx.cyclic and not board.tx.idle
            if board.tx.idle:
                board.await_change()
            board.tx.push(data)  # iiod has filled the block by the time that it is refused
            allow(not is_second_push, Errno.EBUSY)
            board.await_room(self._daemon.timeout_s)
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
