"""The early-late gate, and how the blocks before the FFT follow it."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value

from fadeloop.blocks import timing_detector as model
from fadeloop.estimators.timing import INTERVAL
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.counters import counter
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.serial import size_of

_INTERVAL_BITS = INTERVAL.bit_length() - 1


class TimingDetector(Component[model.TimingDetector]):
    """A bin a clock, with no multiplier."""

    @property
    def cost(self) -> Cost:
        return Cost(lut=50 + 5 * self.block.input.bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        loop = self.block.loop
        return 1, loop.gates, loop.step, loop.reach, loop.bins_a_symbol, loop.held

    def elaborate(self, platform: Any) -> Module:
        m, loop = Module(), self.block.loop
        armed = Signal()
        period = Signal.like(self.periods, init=1)
        taken = self.i.valid & self.i.ready
        place, last_bin = counter(m, "place", loop.window.bins, taken)
        last_period, within = period == self.periods, (period - 1)[:_INTERVAL_BITS]
        watches = ~within[-1]
        decides = taken & last_bin & watches & (last_period | within[:-1].all())
        m.d.comb += self.i.ready.eq(~(watches & self.o.valid))
        with m.If(taken & last_bin):
            m.d.sync += period.eq(Mux(last_period, 1, period + 1))
            m.d.sync += armed.eq(~last_period & (armed | (period == loop.held * INTERVAL)))

        steps = Signal(range(-loop.reach // loop.step, loop.reach // loop.step))
        timing = steps.shift_left(loop.step.bit_length() - 1)
        centre = (timing * loop.bins_a_symbol).shift_right(loop.reach.bit_length())
        p = Pipeline(m, Const(1), valid=taken & watches & armed, decision_valid=decides)
        p.add(armed=armed)
        size = size_of(self.i.payload.real) + size_of(self.i.payload.imag)
        p.clock(size=size, bin=(place - centre)[: len(place)])
        sums = []
        for name, side in ("early", -1), ("late", 1):
            gate = loop.gates == side
            total = Signal(
                len(size) + (int(gate.sum()) * INTERVAL // 2 - 1).bit_length(), name=name
            )
            counts = p["valid"] & Cat(Const(each) for each in gate.tolist()).bit_select(p["bin"], 1)
            with m.If(self.o.valid):
                m.d.sync += total.eq(0)
            with m.Elif(counts):
                m.d.sync += total.eq(total + p["size"])
            sums.append(total)
        early, late = sums
        p.clock()
        p.clock(later=late > early.shift_left(1), earlier=early > late.shift_left(1))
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
