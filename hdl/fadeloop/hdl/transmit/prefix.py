"""The back of an OFDM transmitter."""

from typing import Any

from amaranth import Const, Module, Mux, Signal, signed

from fadeloop.fixed.transmit import prefix as model
from fadeloop.hdl.component import BlockComponent, counter
from fadeloop.hdl.pipeline import PARTS
from fadeloop.hdl.storage import ColumnBuffer


class PrefixInserter(BlockComponent):
    """Buffers each transform, and reads it out at a sample a clock through two multipliers."""

    def __init__(self, block: model.PrefixInserter) -> None:
        self._block = block
        super().__init__(block)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, modem, advance = self._block, self._block.modem, Signal()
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
