"""The front of an OFDM receiver."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Const, Module, Signal, Value, signed

from fadeloop.blocks import prefix_remover as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.blocks.timing_detector import follow
from fadeloop.hdl.lib.arithmetic import masked
from fadeloop.hdl.lib.cost import Cost, multiplier, ram
from fadeloop.hdl.lib.counters import counter, first_and_last
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.storage import memory, write

_RING = 4


class PrefixRemover(Component[model.PrefixRemover]):
    """Drops the prefix and scales the rest, a sample a clock, on two multipliers.

    Samples go round a ring of four symbols. Where the window holds no sample for an input of the
    FFT, the one a symbol earlier or later stands in.
    """

    clocks_per_sample = 1

    @property
    def latency(self) -> int:
        return self.block.modem.prefix + 6

    @cached_property
    def lookahead(self) -> float:
        return self.block.loop.reach if self.block.loop else 0

    @property
    def cost(self) -> Cost:
        block = self.block
        bits = block.input.bits
        ring = ram(2 * bits, _RING * block.modem.subcarriers)
        return ring + 2 * multiplier(bits, block.prototype.bits) + Cost(lut=90 + 2 * bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            2,
            block.loop.rows if block.loop else 0,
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
        size = modem.subcarriers
        advance = Signal()
        valid = Signal()
        written = Signal(range(2 * _RING * size))
        start = Signal.like(written, init=modem.prefix)
        place, last = counter(m, "place", size, advance & valid)
        row_ends = advance & valid & last
        timing, waits = self._timing(m, row_ends)

        symbols = -(place + block.early - timing).shift_right(len(place))
        offset = Cat(place, symbols[:2]).as_signed()
        filled = (written - start)[: len(written)].as_signed()
        taken = self.i.valid & self.i.ready
        m.d.comb += [
            self.i.ready.eq(filled[len(place) :] != _RING - 1),
            valid.eq((filled > offset) & ~waits),
        ]
        with m.If(taken):
            m.d.sync += written.eq(written + 1)
        with m.If(row_ends):
            m.d.sync += start.eq(start + modem.hop)

        ring = memory(m, "samples", self.i.payload.shape(), _RING * size)
        write(m, ring, written[:-1], self.i.payload, taken)
        p = Pipeline(m, advance, valid=valid)
        p.read("sample", ring, (start + offset)[: len(written) - 1])
        p.clock()
        p.clock(**{part: p["sample"][part] for part in PARTS})
        tap = Const(block.tap, signed(block.tap_format.bits))
        p.clock(**{part: p[part] * tap for part in PARTS})
        p.quantize(block.product_fraction_bits, block.output)
        p.drive(self.o)
        m.d.sync += self.saturated.eq(p.saturated)
        return m

    def _timing(self, m: Module, row_ends: Value) -> tuple[Value, Value]:
        """This symbol's, and whether to wait for it."""
        if not (loop := self.block.loop):
            return Const(0), Const(0)
        _, last_row = counter(m, "row", loop.frame.layout.period, row_ends)
        _, last_period = first_and_last(m, "period", self.periods, row_ends & last_row)
        timing, waits = follow(m, self.timing, row_ends & last_row, last_period)
        return masked(timing, timing[-1] | ~(last_row & last_period)), waits
