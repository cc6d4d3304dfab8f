"""The early-late gate, and how the blocks before the FFT follow it."""

from typing import Any

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal, Value

from fadeloop.blocks import timing_detector as model
from fadeloop.estimators.timing import INTERVAL
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import plus_or_minus
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.counters import counter, cycle, first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.serial import size_of

_INTERVAL_BITS = INTERVAL.bit_length() - 1


class TimingDetector(Component[model.TimingDetector]):
    """A bin a clock, with no multiplier."""

    passes_ready = False
    clocks_per_sample = 1
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        loop = self.block.loop
        return min(INTERVAL // 2, loop.frame.layout.periods) * loop.window.bins + 3

    @property
    def cost(self) -> Cost:
        return Cost(lut=50 + 4 * self.block.input.bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        loop = self.block.loop
        return 3, loop.gates, loop.step, loop.reach, loop.bins_a_symbol, loop.held

    def elaborate(self, platform: Any) -> Module:
        m, loop = Module(), self.block.loop
        taken = self.i.valid & self.i.ready
        place, last_bin = counter(m, "place", loop.window.bins, taken)
        period_ends = taken & last_bin
        _, last_period = first_and_last(m, "period", self.periods, period_ends)
        since_start = Signal(range(loop.held * INTERVAL + 1))
        within, armed = since_start[:_INTERVAL_BITS], Signal()
        cycle(m, since_start, since_start + 1, period_ends, last_period)
        cycle(m, armed, armed | (since_start == loop.held * INTERVAL - 1), period_ends, last_period)
        watches = ~within[-1]
        decides = period_ends & watches & (last_period | within[:-1].all())
        m.d.comb += self.i.ready.eq(~(watches & self.o.valid))

        steps = Signal(range(-loop.reach // loop.step, loop.reach // loop.step))
        timing = steps.shift_left(loop.step.bit_length() - 1)
        centre = (timing * loop.bins_a_symbol).shift_right(loop.reach.bit_length())
        p = Pipeline(m, Const(1), valid=taken & watches & armed, decision_valid=decides)
        p.add(armed=armed)
        size = size_of(self.i.payload.real) + size_of(self.i.payload.imag)
        p.clock(size=size, bin=(place - centre)[: len(place)])
        early, late = (
            Cat(Const(each) for each in (loop.gates == side).tolist()).bit_select(p["bin"], 1)
            for side in (-1, 1)
        )
        p.clock(valid=p["valid"] & (early | late), late=late)
        # Twice one gate less the other: it is negative if the timing is to move to the other.
        most, moving = int(np.sum(loop.gates > 0)) * INTERVAL << len(size), {}
        for name, doubles in ("later", ~p["late"]), ("earlier", p["late"]):
            margin = Signal(range(-most, most), name=f"{name}_margin")
            term = Mux(doubles, Cat(0, p["size"], 0), p["size"]).as_signed()
            moved = plus_or_minus(margin, term, ~doubles)
            cycle(m, margin, moved, p["valid"] | self.o.valid, self.o.valid)
            moving[name] = margin[-1]
        p.clock()
        p.add(**moving)
        is_least, is_most = (steps[-1] & ~steps[:-1].any()), (~steps[-1] & steps[:-1].all())
        moves = p["later"] & ~is_most | p["earlier"] & ~is_least
        decided, change = p["decision_valid"], Cat(1, p["earlier"]).as_signed()
        with m.If(decided & ~p["armed"]):
            m.d.sync += steps.eq(0)
        with m.Elif(decided & moves):
            m.d.sync += steps.eq(steps + change)
        m.d.comb += self.o.payload.eq(timing)
        m.d.sync += self.o.valid.eq(decided | self.o.valid & ~self.o.ready)
        return m


def follow(m: Module, sink: Any, period_ends: Value, last_period: Value) -> tuple[Value, Value]:
    """The present timing, and whether to wait for it. Each interval takes one beat.

    A frame's last beat is dropped whenever it comes, so that the next frame need not wait for it.
    """
    timing = Signal.like(sink.payload.timing, name="present_timing")
    period = Signal(_INTERVAL_BITS, name="period_of_interval")
    due = Signal()
    stale = Signal()
    m.d.comb += sink.ready.eq(due | stale)
    with m.If(sink.valid & stale):
        m.d.sync += stale.eq(0)
    with m.Elif(sink.valid & due):
        m.d.sync += [timing.eq(sink.payload.timing), due.eq(0)]
    with m.If(period_ends & last_period):
        m.d.sync += [timing.eq(0), period.eq(0), stale.eq(1)]
    with m.Elif(period_ends):
        m.d.sync += [period.eq(period + 1), due.eq(period.all())]
    return timing, due | stale & last_period
