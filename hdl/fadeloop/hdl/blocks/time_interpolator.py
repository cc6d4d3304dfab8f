"""Interpolation in time."""

from functools import cached_property
from typing import Any

from amaranth import Array, Cat, Const, Module, Signal, Value, signed

from fadeloop.blocks import time_interpolator as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import rounding_bias
from fadeloop.hdl.lib.cost import Cost, ram
from fadeloop.hdl.lib.counters import at_unordered_counts, unordered_counter
from fadeloop.hdl.lib.folding import Folded, Folding, Sum
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.scan import Scan
from fadeloop.hdl.lib.storage import memory, table, write


class TimeInterpolator(Component[model.TimeInterpolator]):
    """One axis a clock on two multipliers, or in two clocks on one.

    Two banks take the columns in turn. A period's first row needs only the older column, so the
    next is written to the other bank meanwhile.
    """

    @property
    def latency(self) -> int:
        block = self.block
        skipped = (*block.skipped, False).index(False) * bool(block.reserved_rows)
        steps = block.subcarriers + (block.axes * skipped)
        return self._folding.latency(steps + 4 + (self._folding.clocks == 1) + self._folding.stages)

    @cached_property
    def lookahead_beats(self) -> float:
        return self.block.subcarriers

    @cached_property
    def clocks_per_sample(self) -> float:
        return self.block.period * self.block.axes * self._folding.clocks

    @cached_property
    def passes_ready(self) -> bool:
        return self._folding.clocks == 1

    @property
    def cost(self) -> Cost:
        block = self.block
        bits = block.input.bits
        banks = 2 * ram(2 * bits, block.subcarriers)
        return banks + self._folding.cost(bits + 1, block.weight.bits) + Cost(lut=68)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return (
            4,
            self._folding.clocks,
            block.subcarriers,
            block.period,
            block.skipped,
            block.reserved_rows,
            block.axes,
            block.weight.bits,
            block.output,
        )

    @cached_property
    def _folding(self) -> Folding:
        block = self.block
        return Folding.within(block.clocks_per_beat / (block.period * block.axes), (1, 1))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        folded = Folded(m, self._folding.clocks)
        advance = folded.advance
        valid = Signal()
        priming = Signal(init=1)
        older = Signal()

        scan = Scan(
            m,
            self.periods,
            advance & valid,
            axes=block.axes,
            used=block.subcarriers,
            period=block.period,
            reserved_rows=block.reserved_rows,
        )
        loads = (scan.row == 0) & scan.last_axis & ~scan.last_period
        taken = self.i.valid & self.i.ready
        place, last_place = unordered_counter(m, "place", block.subcarriers, taken)
        m.d.comb += [
            valid.eq(~priming & (self.i.valid | ~loads)),
            self.i.ready.eq(advance & (priming | loads)),
        ]
        with m.If(scan.period_ends):
            m.d.sync += [older.eq(~older), priming.eq(scan.last_period)]
        with m.Elif(taken & last_place):
            m.d.sync += priming.eq(0)

        p = Pipeline(m, advance, valid=valid, reserved=scan.reserved)
        for i in range(2):
            bank = memory(m, f"bank_{i}", self.i.payload.shape(), 1 << len(place))
            write(m, bank, place, self.i.payload, taken & ((older ^ ~priming) == i))
            p.read(f"bank_{i}", bank, scan.carrier)
        comb = at_unordered_counts(block.skipped or [False] * block.subcarriers)
        p.read("is_pilot", table(m, "pilot_comb", 1, comb), scan.carrier)
        p.clock(case=Cat(older, scan.last_period, scan.row))

        one, weights = 1 << block.weight.fraction_bits, block.weights.tolist()
        # Of bank 1. In the last period the other bank holds the column before, not the one after.
        cases = Array(each for w in weights for each in (w, one - w, -w, one + w))
        p.clock(
            weight=(Value.cast(cases[p["case"]]) | Const(0, signed(1))),
            valid=p["valid"] & ~(p["is_pilot"] & p["reserved"]),
        )
        ends = [[p[f"bank_{i}"][part] for part in PARTS] for i in (1, 0)]
        if folded.clocks == 1:
            p.clock(**{part: a - b for part, a, b in zip(PARTS, *ends, strict=True)})
        else:
            folded.add_up("rise", ends[0], ends[1], sign=-1)
        start = p.by_flip_flops("bank_0")
        bias = rounding_bias(block.sum_fraction_bits, block.output) % one  # if there is room for it
        base = {part: start[part].shift_left(block.weight.fraction_bits) | bias for part in PARTS}
        p.add(**{f"{part}_base": base[part] for part in PARTS})
        rises = {part: part if folded.clocks == 1 else "rise" for part in PARTS}
        folded.multiply(p, **{x: Sum([(rises[x], "weight")], f"{x}_base") for x in PARTS})
        p.quantize(block.sum_fraction_bits, block.output, biased=bool(bias))
        folded.drive(p, self.o)
        m.d.sync += self.saturated.eq(p.saturated)
        return m
