"""The start of a transmitted frame."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed

from fadeloop.blocks import preamble_inserter as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost, rom
from fadeloop.hdl.lib.counters import first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import table


class PreambleInserter(Component[model.PreambleInserter]):
    """A sample a clock. The preamble waits for the frame's first sample, so no gap follows it."""

    steady = True
    clocks_per_sample = 1
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        """It is negative, since the preamble leaves before the first sample is taken."""
        return 2 - len(self.block.table)

    @property
    def cost(self) -> Cost:
        block = self.block
        return rom(block.output.bits, len(block.table)) + Cost(lut=43 + 2 * block.output.bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        frame = self.block.frame
        ramp = frame.samples - frame.period_samples * frame.layout.periods
        return 2, self.block.table, frame.period_samples, ramp

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, frame = self.block, self.block.frame
        advance = Signal()
        preamble, period = len(block.table), frame.layout.period * frame.hop
        # The tail of the filters is counted with the first period, since only the total matters.
        first_period = frame.samples - (frame.layout.periods - 1) * period

        left = Signal(range(max(preamble, first_period)), init=preamble - 1)
        step = advance & self.i.valid
        in_body = Signal()
        m.d.comb += self.i.ready.eq(advance & in_body)
        run_ends = step & (left == 0)
        _, last_period = first_and_last(m, "period", self.periods, run_ends & in_body)
        with m.If(run_ends):
            after_body = Mux(last_period, preamble - 1, period - 1)
            m.d.sync += [
                left.eq(Mux(in_body, after_body, first_period - 1)),
                in_body.eq(~(in_body & last_period)),
            ]
        with m.Elif(step):
            m.d.sync += left.eq(left - 1)

        backwards = table(m, "preamble", signed(block.output.bits), block.table[::-1].tolist())
        p = Pipeline(m, advance, valid=self.i.valid, in_body=in_body, sample=self.i.payload)
        p.read("chip", backwards, left)
        p.clock()
        p.clock(sample=Mux(p["in_body"], p["sample"], Cat(p["chip"], p["chip"])))
        p.drive(self.o, ("sample",))
        return m
