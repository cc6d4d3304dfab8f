"""A packet's CRC-32 and scrambling."""

from functools import cached_property
from typing import Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value

from fadeloop.blocks import packets as model
from fadeloop.fec.packets import CRC_BYTES, SCRAMBLER_TAPS
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import Pipeline

_CRC_BITS, _POLYNOMIAL = 8 * CRC_BYTES, 0xEDB88320


class _PacketBit(NamedTuple):
    in_byte: Value
    ends_body: Value
    in_crc: Value
    ends_packet: Value
    crc: Value
    """What this bit should be, if it is the CRC's."""
    scrambling: Value


def _follow(m: Module, block: model.PacketBlock, moves: Value, clear: Value) -> _PacketBit:
    """Count out packets, and add each unscrambled bit of a body to its CRC."""
    length, tap = SCRAMBLER_TAPS
    history = Signal(length, init=(1 << length) - 1)
    crc = Signal(_CRC_BITS, init=(1 << _CRC_BITS) - 1)
    in_crc = Signal()
    place, last = counter(m, "place", block.bits, moves)
    ends_body = place == 8 * block.body_bytes - 1
    scrambling, feedback = history[-1] ^ history[tap - 1], (crc[0] ^ clear) & ~in_crc
    with m.If(moves):
        m.d.sync += [
            # Ones follow the CRC out, and so it is ready for the next packet.
            crc.eq(Cat(crc[1:], in_crc) ^ Mux(feedback, _POLYNOMIAL, 0)),
            history.eq(Mux(last, history.init, Cat(scrambling, history))),
            in_crc.eq(ends_body | in_crc & ~last),
        ]
    return _PacketBit(place[:3], ends_body, in_crc, last, ~crc[0], scrambling)


class Packetiser(Component[model.Packetiser]):
    """One bit a clock."""

    steady = True
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        return 1

    @cached_property
    def clocks_per_sample(self) -> float:
        return self.block.bits / self.block.body_bytes

    @property
    def cost(self) -> Cost:
        return Cost(lut=35 + 2 * self.block.bits.bit_length())

    @property
    def constants(self) -> tuple[Any, ...]:
        return 3, self.block.body_bytes

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        advance = Signal()
        moves = Signal()
        clear = Signal()
        at = _follow(m, self.block, moves, clear)
        begins = ~at.in_crc & ~at.in_byte.any()
        valid = self.i.valid | ~begins
        byte = Signal(8, reset_less=True)
        with m.If(begins):
            m.d.sync += byte.eq(self.i.payload.byte)
        bit = Cat(self.i.payload.byte[0], byte[1:]).bit_select(at.in_byte, 1)
        m.d.comb += [
            clear.eq(Mux(at.in_crc, at.crc, bit)),
            moves.eq(advance & valid),
            self.i.ready.eq(advance & begins),
        ]
        p = Pipeline(m, advance, valid=valid)
        p.clock(bit=clear ^ at.scrambling)
        p.drive(self.o, ("bit",))
        return m


class Depacketiser(Component[model.Depacketiser]):
    """One bit a clock. The last byte waits for the CRC."""

    clocks_per_sample = 1
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        return 8

    @property
    def cost(self) -> Cost:
        return Cost(lut=35 + 2 * self.block.bits.bit_length())

    @property
    def constants(self) -> tuple[Any, ...]:
        return 2, self.block.body_bytes

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        clear = Signal()
        failed = Signal()
        byte = Signal(8, reset_less=True)
        moves = self.i.valid & self.i.ready
        at = _follow(m, self.block, moves, clear)
        m.d.comb += clear.eq(self.i.payload.bit ^ at.scrambling)
        fails = at.in_crc & (failed | (clear != at.crc))
        with m.If(moves):
            m.d.sync += failed.eq(fails)
        with m.If(moves & ~at.in_crc):
            m.d.sync += byte.eq(Cat(byte[1:], clear))
        gives = at.ends_packet | at.in_byte.all() & ~at.in_crc & ~at.ends_body
        p = Pipeline(m, self.i.ready, valid=self.i.valid & gives)
        p.clock(good=at.ends_packet & ~fails)
        p.add(byte=byte)
        p.drive(self.o, ("good", "byte"))
        return m
