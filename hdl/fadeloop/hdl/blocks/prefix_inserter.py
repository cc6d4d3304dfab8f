"""The back of an OFDM transmitter."""

from functools import cached_property
from typing import Any

from amaranth import Const, Module, Mux, Signal, signed

from fadeloop.blocks import prefix_inserter as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost, column_buffer, multiplier
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import PARTS
from fadeloop.hdl.lib.storage import ColumnBuffer


class PrefixInserter(Component[model.PrefixInserter]):
    """Buffers each transform, and reads it out at a sample a clock through two multipliers."""

    steady = True
    lookahead = 0

    @property
    def latency(self) -> int:
        return self.block.modem.subcarriers + 6

    @cached_property
    def clocks_per_sample(self) -> float:
        modem = self.block.modem
        return ColumnBuffer.clocks(modem.subcarriers, modem.hop, stages=1) / modem.subcarriers

    @property
    def cost(self) -> Cost:
        block = self.block
        bits = block.input.bits
        buffer = column_buffer(2 * bits, block.modem.subcarriers)
        return buffer + 2 * multiplier(bits, block.prototype.bits) + Cost(lut=50)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            1,
            block.modem.subcarriers,
            block.modem.prefix,
            block.taps,
            block.product_fraction_bits,
            block.output,
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, modem = self.block, self.block.modem
        advance = Signal()
        buffer = ColumnBuffer(m, self.i, modem.subcarriers)
        sample, last = counter(m, "sample", modem.hop, advance & buffer.ready)
        p = buffer.begin(advance, last)
        p.clock(bin=(modem.prefix - sample)[: modem.subcarriers.bit_length() - 1])
        buffer.read(p, "word", p["bin"][::-1])
        p.clock()
        even, odd = (Const(int(tap), signed(block.tap_format.bits)) for tap in block.taps)
        p.clock(tap=Mux(p["bin"][0], odd, even))
        p.clock(**{part: p["word"][part] * p["tap"] for part in PARTS})
        p.quantize(block.product_fraction_bits, block.output)
        m.d.comb += self.saturated.eq(p.saturated)
        p.drive(self.o)
        return m
