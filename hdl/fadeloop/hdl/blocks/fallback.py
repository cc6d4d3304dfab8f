"""The choice between the tracked pilots and the pilots as they came."""

from typing import Any

from amaranth import Module, Mux, Signal, Value

from fadeloop.blocks import fallback as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.counters import every


class Fallback(Component[model.Fallback]):
    """A multiplexer and a register. It takes a beat only when that is empty, so on every other
    clock at most, and no `ready` passes through it.
    """

    clocks_per_sample = 2
    latency = 1
    lookahead_beats = 0
    passes_ready = False

    @property
    def cost(self) -> Cost:
        return Cost(lut=10 + self.block.outputs["o"].bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        return 1, self.block.pilots

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        takes = Signal()
        column_ends = every(m, "pilot", self.block.pilots, takes)
        chosen = Signal(len(Value.cast(self.o.payload)), reset_less=True)
        m.d.comb += [
            takes.eq(self.i.valid & self.centred_pilots.valid & self.outside.valid & ~self.o.valid),
            self.i.ready.eq(takes),
            self.centred_pilots.ready.eq(takes),
            self.outside.ready.eq(takes & column_ends),
            self.o.payload.eq(chosen),
        ]
        m.d.sync += self.o.valid.eq(takes | (self.o.valid & ~self.o.ready))
        with m.If(~self.o.valid):
            plain, tracked = Value.cast(self.centred_pilots.payload), Value.cast(self.i.payload)
            m.d.sync += chosen.eq(Mux(self.outside.payload.outside, plain, tracked))
        return m
