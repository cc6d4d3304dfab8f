"""A tracker that runs along frequency, with symbols as its lanes."""

from functools import cached_property
from typing import Any

from amaranth import Module, Mux, Signal, Value

from fadeloop.blocks import frequency_tracking as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.blocks.tracking import Tracking
from fadeloop.hdl.lib.cost import Cost, ram
from fadeloop.hdl.lib.counters import counter, first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import memory, write


class FrequencyTracking(Component[model.FrequencyTracking]):
    """One memory holds a batch, symbol after symbol, and two phases take turns with it.

    In one the tracker reads across the symbols, and each estimate replaces its pilot. In the other
    the estimates leave in order, and the next batch's pilots follow them in. A frame's last batch
    may be short: the spare lanes then repeat its last symbol.
    """

    passes_ready = False

    overlaps_rounds = False

    def __init__(self, block: model.FrequencyTracking) -> None:
        super().__init__(block)
        self._tracker = Tracking(block.tracking)
        self._lanes, self._pilots = block.tracking.lanes, block.tracking.steps
        self._width = max(block.inputs["i"].bits, block.outputs["o"].bits)

    @property
    def longest_wait(self) -> int:
        return self._pilots * self._tracker.clocks_per_period + self.block.exchange_clocks

    @property
    def clocks_per_period(self) -> int:
        """On average over a frame."""
        periods = self.block.periods
        return -(-periods // self._lanes) * self.longest_wait // periods

    @property
    def latency(self) -> int:
        """At most: a batch comes in, and is tracked up to its last pilot. The two overlap a bit."""
        tracker, smooths = self._tracker, self.block.graph.smoothed is not None
        filling = min(self._lanes, self.block.periods) * self._pilots
        steps = (self._pilots - 1 - smooths) * tracker.clocks_per_period
        return filling + tracker.latency + steps + self._lanes * (1 + smooths) + 6

    @cached_property
    def clocks_per_sample(self) -> float:
        """With the time that it waits for the blocks around it."""
        return self.clocks_per_period / self._pilots

    @cached_property
    def lookahead_beats(self) -> float:
        return (self._lanes - 1) * self._pilots

    @property
    def cost(self) -> Cost:
        batch = ram(self._width, self._lanes * self._pilots)
        return self._tracker.cost + batch + Cost(lut=250 + 3 * self._width)

    @property
    def constants(self) -> tuple[Any, ...]:
        return 3, self._tracker.configuration, self._pilots

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.tracker = tracker = self._tracker
        for name in tracker.block.registers:
            value = self._pilots if name == "periods" else getattr(self, name)
            m.d.comb += getattr(tracker, name).eq(value)
        m.d.comb += [self.saturated.eq(tracker.saturated), tracker.o.ready.eq(1)]

        size = self._lanes * self._pilots
        batch = memory(m, "batch", self._width, size)
        advance = Signal()
        full, feeding, tracking, draining, ends_frame = (
            Signal(name=name) for name in ("full", "feeding", "tracking", "draining", "ends_frame")
        )
        filled, drained, last_address = (
            Signal(range(size), name=name) for name in ("filled", "drained", "last_address")
        )
        last_lane = Signal(range(self._lanes))

        m.d.comb += self.i.ready.eq(~full & (~draining | (filled != drained)))
        taken = self.i.valid & self.i.ready
        _, last_pilot = counter(m, "pilot", self._pilots, taken)
        _, last_period = first_and_last(m, "period", self.periods, taken & last_pilot)
        with m.If(taken & last_pilot & (last_period | (last_lane == self._lanes - 1))):
            m.d.sync += [full.eq(1), ends_frame.eq(last_period)]
        with m.Elif(taken):
            m.d.sync += [filled.eq(filled + 1), last_lane.eq(last_lane + last_pilot)]

        fed, all_fed = self._across(m, "fed", last_lane, advance & feeding)
        stored, all_stored = self._across(m, "stored", last_lane, tracker.o.valid)
        with m.If(full & ~draining & ~tracking):
            m.d.sync += [tracking.eq(1), feeding.eq(1)]
        with m.If(all_fed):
            m.d.sync += feeding.eq(0)
        with m.If(advance & draining):
            m.d.sync += [drained.eq(drained + 1), draining.eq(drained != last_address)]
        with m.If(all_stored):
            m.d.sync += [each.eq(0) for each in (tracking, full, filled, drained, last_lane)]
            m.d.sync += [draining.eq(1), last_address.eq(filled)]
        word = Mux(tracking, tracker.o.payload.as_value(), self.i.payload.as_value())
        write(m, batch, Mux(tracking, stored, filled), word, taken | tracker.o.valid)

        p = Pipeline(m, advance, pilot_valid=feeding, estimate_valid=draining)
        p.read("word", batch, Mux(feeding, fed, drained))
        p.clock()
        p.clock(word=p["word"])
        for sink, valid in (tracker.i, p["pilot_valid"]), (self.o, p["estimate_valid"]):
            m.d.comb += [sink.payload.eq(p["word"]), sink.valid.eq(valid)]
        waiting = tracker.i.valid & ~tracker.i.ready | self.o.valid & ~self.o.ready
        m.d.comb += advance.eq(~waiting)

        # The tracker reads the frame's one noise level at every step, and the last read takes it.
        _, last_step = counter(m, "step", self._pilots, tracker.noise.valid & tracker.noise.ready)
        m.d.comb += [
            tracker.noise.payload.eq(self.noise.payload),
            tracker.noise.valid.eq(self.noise.valid),
            self.noise.ready.eq(tracker.noise.ready & last_step & ends_frame),
        ]
        return m

    def _across(self, m: Module, name: str, last_lane: Value, step: Value) -> tuple[Value, Value]:
        """The address of each lane at each pilot in turn, and a pulse as the last one passes."""
        lane, lanes_end = counter(m, f"{name}_lane", self._lanes, step)
        pilot, pilots_end = counter(m, f"{name}_pilot", self._pilots, step & lanes_end)
        address = Signal(range(self._lanes * self._pilots), name=f"{name}_address")
        with m.If(step & lanes_end):
            m.d.sync += address.eq(Mux(pilots_end, 0, pilot + 1))
        with m.Elif(step & (lane < last_lane)):
            m.d.sync += address.eq(address + self._pilots)
        return address, step & lanes_end & pilots_end
