"""The front of an OFDM receiver."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Const, Module, Signal, Value, signed

from fadeloop.blocks import prefix_remover as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.blocks.timing_detector import follow
from fadeloop.hdl.lib.arithmetic import masked, rounding_bias
from fadeloop.hdl.lib.cost import Cost, ram
from fadeloop.hdl.lib.counters import counter, first_and_last
from fadeloop.hdl.lib.folding import Folded, Folding
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import memory, write
from fadeloop.hdl.lib.taps import filter_parts

_RING = 4


class PrefixRemover(Component[model.PrefixRemover]):
    """Drops the prefix and scales the rest, a sample a clock on two multipliers, or on one.

    Samples go round a ring of four symbols. Where the window holds no sample for an input of the
    FFT, the one a symbol earlier or later stands in.
    """

    passes_ready = False

    @property
    def latency(self) -> int:
        return self._folding.latency(4 + self._folding.stages, self.block.modem.prefix + 1)

    @cached_property
    def lookahead_beats(self) -> float:
        return self.block.loop.reach if self.block.loop else 0

    @cached_property
    def clocks_per_sample(self) -> float:
        modem = self.block.modem
        return max(self._folding.clocks * modem.subcarriers / modem.hop, 1)

    @property
    def cost(self) -> Cost:
        block = self.block
        bits = block.input.bits
        ring = ram(2 * bits, _RING * block.modem.subcarriers)
        return ring + self._folding.cost(bits, block.prototype.bits) + Cost(lut=90 + 2 * bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            4,
            self._folding.clocks,
            block.loop.rows if block.loop else 0,
            block.modem.subcarriers,
            block.modem.prefix,
            block.early,
            block.tap,
            block.product_fraction_bits,
            block.output,
        )

    @cached_property
    def _folding(self) -> Folding:
        modem = self.block.modem
        return Folding.within(self.block.clocks_per_beat * modem.hop / modem.subcarriers, (1, 1))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, modem = self.block, self.block.modem
        size = modem.subcarriers
        folded = Folded(m, self._folding.clocks)
        advance = folded.advance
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
        p.clock(sample=p["sample"])
        p.add(tap=Const(block.tap, signed(block.tap_format.bits)))
        bias = rounding_bias(block.product_fraction_bits, block.output)
        filter_parts(folded, p, [p["sample"]], ["tap"], bias)
        p.quantize(block.product_fraction_bits, block.output, biased=True)
        folded.drive(p, self.o)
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
