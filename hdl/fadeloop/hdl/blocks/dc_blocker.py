"""DC removal."""

from typing import Any

from amaranth import Module, Signal, signed

from fadeloop.blocks import dc_blocker as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.pipeline import PARTS, Pipeline


class DcBlocker(Component[model.DcBlocker]):
    """A sample a clock, one clock late."""

    steady = True
    clocks_per_sample = 1
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        return 1

    @property
    def cost(self) -> Cost:
        return Cost(lut=6 * self.block.input.bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        return 1, self.block.shift

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        advance = Signal()
        m.d.comb += self.i.ready.eq(advance)
        centred = {}
        for part in PARTS:
            total = Signal(signed(block.input.bits + block.shift), name=f"{part}_total")
            centred[part] = self.i.payload[part] - total.shift_right(block.shift)
            with m.If(advance & self.i.valid):
                m.d.sync += total.eq(total + centred[part])
        p = Pipeline(m, advance, valid=self.i.valid)
        p.clock(**centred)
        p.drive(self.o)
        return m
