"""The back of an OFDM transmitter."""

from functools import cached_property
from typing import Any

from amaranth import Const, Module, Mux, signed

from fadeloop.blocks import prefix_inserter as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import rounding_bias
from fadeloop.hdl.lib.cost import Cost, column_buffer
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.folding import Folded, Folding
from fadeloop.hdl.lib.storage import ColumnBuffer
from fadeloop.hdl.lib.taps import filter_parts


class PrefixInserter(Component[model.PrefixInserter]):
    """Buffers each transform, and reads it out through two multipliers, or one."""

    passes_ready = False
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        return self._folding.latency(5 + self._folding.stages, self.block.modem.subcarriers)

    @cached_property
    def clocks_per_sample(self) -> float:
        size, reading = self.block.modem.subcarriers, self._folding.clocks * self.block.modem.hop
        return ColumnBuffer.clocks(size, reading, stages=self._folding.clocks) / size

    @property
    def steady(self) -> bool:  # type: ignore[override]
        return self._folding.clocks == 1

    @property
    def cost(self) -> Cost:
        block = self.block
        bits = block.input.bits
        buffer = column_buffer(2 * bits, block.modem.subcarriers)
        return buffer + self._folding.cost(bits, block.prototype.bits) + Cost(lut=50)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            3,
            self._folding.clocks,
            block.modem.subcarriers,
            block.modem.prefix,
            block.taps,
            block.product_fraction_bits,
            block.output,
        )

    @cached_property
    def _folding(self) -> Folding:
        modem = self.block.modem
        return Folding.within(self.block.clocks_per_beat * modem.subcarriers / modem.hop, (1, 1))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, modem = self.block, self.block.modem
        folded = Folded(m, self._folding.clocks)
        advance = folded.advance
        buffer = ColumnBuffer(m, self.i, modem.subcarriers)
        sample, last = counter(m, "sample", modem.hop, advance & buffer.ready)
        p = buffer.begin(advance, last)
        p.clock(bin=(modem.prefix - sample)[: modem.subcarriers.bit_length() - 1])
        buffer.read(p, "word", p["bin"][::-1])
        p.clock()
        even, odd = (Const(int(tap), signed(block.tap_format.bits)) for tap in block.taps)
        p.clock(tap=Mux(p["bin"][0], odd, even))
        bias = rounding_bias(block.product_fraction_bits, block.output)
        filter_parts(folded, p, [p["word"]], ["tap"], bias)
        p.quantize(block.product_fraction_bits, block.output, biased=True)
        m.d.comb += self.saturated.eq(p.saturated)
        folded.drive(p, self.o)
        return m
