"""A shift in delay."""

from functools import cached_property
from typing import Any

import numpy as np
from amaranth import Module, Mux, Signal

from fadeloop.blocks import delay_shifter as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.arithmetic import rounding_bias, wire
from fadeloop.hdl.lib.cost import Cost, rom
from fadeloop.hdl.lib.counters import at_unordered_counts, cycle, unordered_counter
from fadeloop.hdl.lib.folding import Folded, Folding
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline
from fadeloop.hdl.lib.rotation import rotate_folded, rotation_cost, rotation_stages, rotation_within
from fadeloop.hdl.lib.storage import table


class DelayShifter(Component[model.DelayShifter]):
    """Steps its angle up the subcarriers, and takes a beat at those that have one."""

    lookahead_beats = 0

    @property
    def clocks_per_period(self) -> int:
        return self._folding.clocks * self._places

    @property
    def latency(self) -> int:
        return self._folding.latency(3 + rotation_stages(self._folding))

    @cached_property
    def clocks_per_sample(self) -> float:
        return self.clocks_per_period / len(self.block.places)

    @cached_property
    def passes_ready(self) -> bool:
        return self._folding.clocks == 1

    @property
    def cost(self) -> Cost:
        block = self.block
        turning = rotation_cost(
            self._folding, block.format.bits, block.phasor.bits, block.window.steps
        )
        return turning + rom(1, self._places) + Cost(lut=20 + block.format.bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return 5, self._folding.clocks, block.places, block.phasors, block.phasor.bits, block.format

    @property
    def _places(self) -> int:
        return int(self.block.places[-1]) + 1

    @cached_property
    def _folding(self) -> Folding:
        block = self.block
        return rotation_within(block.clocks_per_beat * len(block.places) / self._places)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        steps = self.block.window.steps
        folded = Folded(m, self._folding.clocks)
        advance = folded.advance
        step = Signal()
        present = np.isin(np.arange(self._places), block.places).astype(int).tolist()
        place, last = unordered_counter(m, "place", len(present), step)
        # Read a step ahead. The first subcarrier's entry is there from reset.
        following = table(
            m, "present", 1, at_unordered_counts(present[1:] + present[:1])
        ).read_port()
        begun = Signal()
        angle = Signal(range(steps))
        takes = wire(m, "takes", Mux(begun, following.data, present[0]))

        may_step = advance & self.centres.valid
        m.d.comb += [
            following.addr.eq(place),
            following.en.eq(step),
            step.eq(may_step & (self.i.valid | ~takes)),
            self.i.ready.eq(may_step & takes),
            self.centres.ready.eq(advance & self.i.valid & last),
        ]
        turned = angle + self.centres.payload.centre
        if steps & steps - 1:
            turned = Mux(turned < steps, turned, turned - steps)
        cycle(m, angle, turned, step, last)
        with m.If(step):
            m.d.sync += begun.eq(1)

        p = Pipeline(m, advance, valid=self.i.valid & self.centres.valid & takes)
        p.clock(angle=angle, **{part: self.i.payload[part] for part in PARTS})
        bias = rounding_bias(block.product_fraction_bits, block.format)
        rotate_folded(folded, p, block.phasors, block.phasor.bits, p["angle"], bias)
        p.quantize(block.product_fraction_bits, block.format, biased=True)
        folded.drive(p, self.o)
        m.d.sync += self.saturated.eq(p.saturated)
        return m
