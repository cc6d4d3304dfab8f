"""A block's beats as the words of the two DMAs, and the host's side of their flow control.

Neither DMA can be held up. The transmit one gives a word on every strobe, and zeros when it has
none. The receive one takes a word on every strobe, and loses it unless the host has a buffer ready.

So the host sends a port no more words than its queue in the FPGA has room for. The FPGA keeps the
block's output until the host has acknowledged it, and says over and over: a START, a TAKEN for each
input, and then all the DATA that it keeps. Any one receive buffer thus tells the host everything.
"""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np
from amaranth.lib import data

from fadeloop.arrays import Integers
from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Port, Streams
from fadeloop.core.words import Words

PAYLOAD_BITS, PORT_BITS = 26, 4
WORD = data.StructLayout({"payload": PAYLOAD_BITS, "port": PORT_BITS, "kind": 2})
COUNT_BITS = PAYLOAD_BITS // 2
"""A count of words wraps. From the FPGA, its complement lies above it."""
QUEUED_WORDS, KEPT_WORDS = 1024, 2048
"""For each input, and for all outputs together."""
RECEIVE_SAMPLES = 2 * (KEPT_WORDS + 32)
"""A buffer so long holds all from one START to the next."""

_COUNTS = 1 << COUNT_BITS
_MARGIN = 16  # idle words at each end of a transmit buffer, for the unpacker to start and to empty


class Kind(IntEnum):
    IDLE = 0
    START = 1
    """The number of the first output word that is kept. From the host, of the first to keep."""
    TAKEN = 2
    """How many words have left an input's queue."""
    DATA = 3
    """Part of a beat, the lowest bits first. Ports are numbered in the block's order."""


def words_a_beat(port: Port) -> int:
    return -(-port.bits // PAYLOAD_BITS)


class Exchange:
    """One run from reset: give it each receive buffer, and send what it then has to send."""

    def __init__(self, block: Block, inputs: Streams) -> None:
        self._outputs = block.outputs
        self._words = [
            _payloads(port, inputs[name]) | _head(Kind.DATA, number)
            for number, (name, port) in enumerate(block.inputs.items())
        ]
        self._sent, self._taken = [0] * len(self._words), [0] * len(self._words)
        self._received: list[Integers] = []
        self._counts = np.zeros(1 << PORT_BITS, np.int64)
        self._acknowledged = 0

    def to_send(self) -> Words | None:
        """The next transmit buffer, if there is any news. They all have one length."""
        parts, received = [], int(self._counts.sum())
        for number, words in enumerate(self._words):
            parts.append(words[self._sent[number] : self._taken[number] + QUEUED_WORDS])
            self._sent[number] += len(parts[-1])
        if received == self._acknowledged and not any(map(len, parts)):
            return None
        self._acknowledged = received
        news = np.concatenate([[_head(Kind.START) | received % _COUNTS], *parts])
        buffer = np.zeros(len(parts) * QUEUED_WORDS + 2 * _MARGIN, np.uint32)
        buffer[_MARGIN : _MARGIN + len(news)] = news
        return buffer

    def take(self, buffer: Words) -> bool:
        """One block of the receive DMA, which has no gap in it. Says whether anything moved."""
        words, before = buffer[buffer != 0].astype(np.int64), (*self._taken, self._counts.sum())
        heads, counts = words >> PAYLOAD_BITS << PAYLOAD_BITS, words % _COUNTS
        sound = (words >> COUNT_BITS) % _COUNTS == _COUNTS - 1 - counts
        for number, sent in enumerate(self._sent):
            for count in counts[sound & (heads == _head(Kind.TAKEN, number))][-1:].tolist():
                self._taken[number] = max(self._taken[number], _unwrapped(count, sent))

        starts = np.flatnonzero(heads == _head(Kind.START))
        is_data = heads >= _head(Kind.DATA)
        # The last list is the newest, and the one before it is whole.
        for start, end in [*zip(starts, [*starts[1:], None], strict=False)][-2:]:
            if sound[start]:
                received = int(self._counts.sum())
                known = received - _unwrapped(int(counts[start]), received)
                self._received.append(new := words[start:end][is_data[start:end]][known:])
                self._counts += np.bincount(_ports(new), minlength=len(self._counts))
        return (*self._taken, self._counts.sum()) != before

    @property
    def beats(self) -> Mapping[str, int]:
        """How many have come from each output."""
        pairs = zip(self._outputs.items(), self._counts.tolist(), strict=False)
        return {name: count // words_a_beat(port) for (name, port), count in pairs}

    @property
    def outputs(self) -> Streams:
        words = np.concatenate([np.zeros(0, np.int64), *self._received])
        return {
            name: _beats(port, words[_ports(words) == number])
            for number, (name, port) in enumerate(self._outputs.items())
        }


def _head(kind: Kind, port: int = 0) -> int:
    return (kind << PORT_BITS | port) << PAYLOAD_BITS


def _ports(words: Integers) -> Integers:
    return (words >> PAYLOAD_BITS) % (1 << PORT_BITS)


def _unwrapped(count: int, most: int) -> int:
    return most - (most - count) % _COUNTS


# Bit by bit, since a beat may be wider than any of NumPy's integers.
def _payloads(port: Port, beats: Integers) -> Integers:
    columns = zip(port.fields, np.asarray(beats, np.int64).T, strict=True)
    bits = np.hstack([column[:, None] >> np.arange(each.bits) & 1 for each, column in columns])
    padded = np.pad(bits, ((0, 0), (0, -port.bits % PAYLOAD_BITS)))
    return padded.reshape(-1, PAYLOAD_BITS) @ (1 << np.arange(PAYLOAD_BITS))


def _beats(port: Port, words: Integers) -> Integers:
    size = words_a_beat(port)
    bits = words[: len(words) // size * size, None] >> np.arange(PAYLOAD_BITS) & 1
    bits, columns = bits.reshape(-1, size * PAYLOAD_BITS), []
    for each in port.fields:
        weights = 1 << np.arange(each.bits)
        weights[-1:] *= -1 if each.signed else 1
        columns.append(bits[:, : each.bits] @ weights)
        bits = bits[:, each.bits :]
    return np.stack(columns, axis=1)
