"""The front of an OFDM receiver."""

from typing import Any

from amaranth import Const, Module, Mux, Signal, signed

from fadeloop.blocks import prefix_remover as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost, multiplier, ram
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.storage import memory, write


class PrefixRemover(Component[model.PrefixRemover]):
    """Drops the prefix and scales the rest, a sample a clock, on two multipliers.

    The last few samples of the prefix are kept, and leave in the place of the symbol's last.
    """

    @property
    def latency(self) -> int:
        return self.block.modem.prefix + 5

    @property
    def cost(self) -> Cost:
        block = self.block
        bits = block.input.bits
        ring = ram(2 * bits, 1 << block.early.bit_length())
        return ring + 2 * multiplier(bits, block.prototype.bits) + Cost(lut=20 + 2 * bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            1,
            block.modem.subcarriers,
            block.modem.prefix,
            block.early,
            block.tap,
            block.product_fraction_bits,
            block.output,
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, modem = self.block, self.block.modem
        advance = Signal()
        m.d.comb += self.i.ready.eq(advance)
        step = advance & self.i.valid
        place, _ = counter(m, "place", modem.hop, step)
        in_prefix = place < modem.prefix

        # M is a multiple of this ring's length, so a sample and its stand-in share an address.
        ring = memory(m, "kept", self.i.payload.shape(), 1 << block.early.bit_length())
        write(m, ring, place, self.i.payload, step & in_prefix)
        p = Pipeline(m, advance, valid=self.i.valid & ~in_prefix)
        p.read("kept", ring, place)
        p.clock(sample=self.i.payload, replaced=place >= modem.hop - block.early)
        p.clock(**{part: Mux(p["replaced"], p["kept"][part], p["sample"][part]) for part in PARTS})
        tap = Const(block.tap, signed(block.tap_format.bits))
        p.clock(**{part: p[part] * tap for part in PARTS})
        p.quantize(block.product_fraction_bits, block.output)
        p.drive(self.o)
        m.d.sync += self.saturated.eq(p.saturated)
        return m
