"""Packets from the transmit DMA to a coded core's `s_axis_bits`.

The DMA gives a sample on every strobe and cannot be held up, and gives zeros when it has none. So a
word takes two marked samples, and the host spreads a frame's words over the frame's own length. The
DMA and the DAC share their strobe, which keeps the words a fixed time ahead of their use.
"""

from typing import Any

import numpy as np
from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from fadeloop.core.words import WORD_BITS, Words
from fadeloop.hdl.core import axi
from fadeloop.hdl.lib.storage import memory, write
from fadeloop.systems.modem import Framing

_HALF = WORD_BITS // 2
LOW_HALF, HIGH_HALF = 1 << _HALF, 2 << _HALF
"""The marks, in Q, of a sample whose I is that half of a word."""
WORD_SAMPLES = 4
"""The least from one word to the next, in which the first crosses to the core's clock."""
_FEWEST_WORDS = 512  # half a block RAM, which takes fewer LUTs than any smaller memory


class Pacing:
    """Where a frame's words lie in one block of the transmit DMA."""

    def __init__(self, framing: Framing) -> None:
        self.records = records = framing.records
        self.packet_samples = framing.period_samples * records.span
        self.lead_samples = 3 * self.packet_samples // 2
        """How far a word comes ahead of its place in the frame."""
        tail = framing.frame_samples - records.periods * self.packet_samples
        latency = 2 * self.packet_samples + 4 * framing.period_samples
        self.spare_samples = (framing.preamble_samples + tail + latency + 1) // 2 * 2
        """Beyond the packets' own, so that a frame has left by the end of its block."""

    @property
    def most_waiting(self) -> int:
        """Words that have come, and that the core has yet to take."""
        samples = self.lead_samples + self.spare_samples
        return samples * self.records.per_period // (4 * self.packet_samples)

    def block(self, words: Words) -> Words:
        """The samples, with I in the low half, for one frame's words."""
        numbers = np.arange(len(words))
        due = numbers * 4 * self.packet_samples // self.records.per_period
        places = np.maximum(WORD_SAMPLES * numbers, due - self.lead_samples)
        length = self.records.periods * self.packet_samples + self.spare_samples
        samples = np.zeros(length, np.uint32)
        samples[places] = words & (1 << _HALF) - 1 | LOW_HALF
        samples[places + 1] = words >> _HALF | HIGH_HALF
        return samples


class WordQueue(wiring.Component):
    """`sample` and `strobe` are in the `radio` domain. It is empty while `enable` is low.

    It is made for size. Nothing checks that it is full, since the DMA could not be told.
    """

    def __init__(self, pacing: Pacing) -> None:
        self._depth = max(1 << pacing.most_waiting.bit_length(), _FEWEST_WORDS)
        inputs = {"sample": In(WORD_BITS), "strobe": In(1), "enable": In(1)}
        super().__init__(inputs | {"words": Out(axi.STREAM)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        low = Signal(_HALF, reset_less=True)
        word = Signal(WORD_BITS, reset_less=True)
        toggle = Signal(reset_less=True)
        with m.If(self.strobe & (self.sample & LOW_HALF).any()):
            m.d.radio += low.eq(self.sample)
        with m.If(self.strobe & (self.sample & HIGH_HALF).any()):
            m.d.radio += [word.eq(Cat(low, self.sample)), toggle.eq(~toggle)]

        crossed = Signal()
        seen = Signal(reset_less=True)
        m.submodules.toggle_crossing = FFSynchronizer(toggle, crossed)
        m.d.sync += seen.eq(crossed)
        arrives, leaves = crossed != seen, self.words.tvalid & self.words.tready
        head = Signal(range(self._depth))
        tail = Signal(range(self._depth))
        ram = memory(m, "queue", WORD_BITS, self._depth)
        write(m, ram, head, word, arrives)
        port = ram.read_port()
        m.d.comb += [port.addr.eq(tail), self.words.tdata.eq(port.data)]
        m.d.sync += self.words.tvalid.eq((head != tail) & ~leaves)
        with m.If(arrives):
            m.d.sync += head.eq(head + 1)
        with m.If(leaves):
            m.d.sync += tail.eq(tail + 1)
        with m.If(~self.enable):
            m.d.sync += [head.eq(0), tail.eq(0)]
        return m
