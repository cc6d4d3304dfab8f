"""The front of an OFDM receiver."""

from typing import Any

from amaranth import Const, Module, Mux, Signal, signed

from fadeloop.fixed.blocks import prefix as model
from fadeloop.hdl.component import BlockComponent, counter
from fadeloop.hdl.pipeline import PARTS, Pipeline
from fadeloop.hdl.storage import memory, write


class PrefixRemover(BlockComponent):
    """Drops the prefix and scales the rest, a sample a clock, on two multipliers.

    The last few samples of the prefix are kept, and leave in the place of the symbol's last.
    """

    def __init__(self, block: model.PrefixRemover) -> None:
        self._block = block
        super().__init__(block)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, modem, advance = self._block, self._block.modem, Signal()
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
