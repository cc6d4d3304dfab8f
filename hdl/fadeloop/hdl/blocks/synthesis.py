"""The polyphase network of the FBMC synthesis bank."""

from functools import cached_property
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from fadeloop.blocks import synthesis as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import rounding_bias
from fadeloop.hdl.lib.cost import Cost, column_buffer, ram
from fadeloop.hdl.lib.counters import counter, first_and_last
from fadeloop.hdl.lib.folding import Folded, Folding
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.storage import ColumnBuffer, memory, write
from fadeloop.hdl.lib.taps import Taps


class Synthesis(Component[model.Synthesis]):
    """A sample every two steps, Z[-u] and then Z[u], on 2(K + 1) multipliers if each is a clock.

    A word of the history holds one bin of the last K symbols. A symbol reads each word twice, so
    it reads from one bank and writes the other. After a frame's last, K - 1/2 empty symbols follow.
    """

    passes_ready = False

    @property
    def latency(self) -> int:
        stages = 7 + self._folding.stages + (self._folding.clocks == 1)
        return self._folding.latency(stages, self.block.bank.subcarriers)

    @cached_property
    def lookahead_beats(self) -> float:
        return self.block.bank.subcarriers

    @cached_property
    def clocks_per_sample(self) -> float:
        return 2 * self._folding.clocks

    @property
    def cost(self) -> Cost:
        block = self.block
        size, overlap = block.bank.subcarriers, block.bank.overlap
        bits, tap = block.input.bits, block.prototype.bits
        cost = column_buffer(2 * bits, size) + ram(2 * bits * overlap, 2 * size)
        cost += Taps.cost(self._folding, bits, tap, 2 * size)
        return cost + Cost(lut=180)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            6,
            self._folding.clocks,
            block.taps,
            block.tap_format.bits,
            block.product_fraction_bits,
            block.period,
            block.output,
        )

    @cached_property
    def _folding(self) -> Folding:
        return Folding.within(self.block.clocks_per_beat / 2, (self.block.bank.overlap + 1,) * 2)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        size, overlap = block.bank.subcarriers, block.bank.overlap
        folded = Folded(m, self._folding.clocks)
        advance = folded.advance
        in_tail = Signal()
        begins = Signal(init=1)
        bank = Signal()
        odd_symbol = Signal()

        buffer = ColumnBuffer(m, self.i, size)
        step = advance & (buffer.ready | in_tail)
        tick, last_tick = counter(m, "tick", 2 * size, step)
        taken = step & last_tick & ~in_tail
        _, last_symbol = counter(m, "symbol", block.period, taken)
        _, last_period = first_and_last(m, "period", self.periods, taken & last_symbol)
        tail_hop_ends = step & in_tail & tick[:-1].all()
        _, last_hop = counter(m, "tail_hop", 2 * overlap - 1, tail_hop_ends)
        with m.If(step & last_tick):
            m.d.sync += [bank.eq(~bank), odd_symbol.eq(~odd_symbol), begins.eq(0)]
        with m.If(taken & last_symbol & last_period):
            m.d.sync += in_tail.eq(1)
        with m.If(tail_hop_ends & last_hop):
            m.d.sync += [in_tail.eq(0), tick.eq(0), odd_symbol.eq(0), begins.eq(1)]

        bin_ = self.i.payload.shape()
        history = memory(m, "history", data.ArrayLayout(bin_, overlap), 2 * size)
        rows = block.taps.transpose(2, 0, 1).reshape(2 * size, -1)

        p = buffer.begin(advance, last_tick & ~in_tail)
        p.add(valid=buffer.ready | in_tail, in_tail=in_tail, begins=begins, bank=bank)
        p.add(mirrored=tick[0], odd_symbol=odd_symbol)
        u = (tick[1:] + block.shift)[: len(tick) - 1]
        p.clock(bin=Mux(tick[0], u, -u)[: len(u)], tick=tick)
        buffer.read(p, "newest", p["bin"][::-1])
        p.read("older", history, Cat(p["bin"], p["bank"]))
        taps = Taps(folded, p, rows, block.tap_format.bits, "tick")
        p.clock()
        bins = Cat(Mux(p["in_tail"], 0, p["newest"]), Mux(p["begins"], 0, p["older"]))
        p.clock(bins=data.ArrayLayout(bin_, overlap + 1)(bins))
        write(m, history, Cat(p["bin"], ~p["bank"]), p["bins"].as_value(), p["valid"])

        taps.filter(p["bins"])
        self._join_halves(p)
        p.quantize(block.sum_fraction_bits, block.output, biased=True)
        m.d.comb += self.saturated.eq(p.saturated)
        folded.drive_sparse(p, self.o)
        return m

    def _join_halves(self, p: Pipeline) -> None:
        """Add each sample's two sums, with the conjugation and the symbol's sign."""
        block, mirrored, valid = self.block, p["mirrored"], p["valid"]
        negate = {"real": p["odd_symbol"], "imag": p["odd_symbol"] ^ mirrored}
        largest = int(abs(block.taps).sum(axis=(0, 1)).max()) << block.input.bits - 1
        bound = (largest >> block.dropped_bits) + 2
        bias, continues = rounding_bias(block.sum_fraction_bits, block.output), valid & ~mirrored
        halves = {x: p[x].shift_right(block.dropped_bits) for x in PARTS}
        totals = {x: p.accumulate(x, bound, bias, continues, halves[x], negate[x]) for x in PARTS}
        p.clock(valid=valid & mirrored, **totals)
