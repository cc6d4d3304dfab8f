"""Least-squares estimates of the channel at the pilots."""

from typing import Any

from amaranth import Module, Mux, Signal

from fadeloop.blocks import pilot_divider as model
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost, rotator
from fadeloop.hdl.lib.counters import counter, first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.rotation import rotate


class PilotDivider(Component[model.PilotDivider]):
    """A pilot a clock, on three multipliers and a table of inverses."""

    steady = True
    clocks_per_sample = 1
    lookahead_beats = 0

    @property
    def latency(self) -> int:
        return 7

    @property
    def cost(self) -> Cost:
        block = self.block
        product = rotator(block.input.bits, block.inverse.bits, len(block.sent))
        return product + Cost(lut=45 + 2 * block.output.bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return 2, block.inverses, block.inverse_format, block.pilots, block.output

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block = self.block
        advance = Signal()
        m.d.comb += self.i.ready.eq(advance)
        taken = advance & self.i.valid
        _, last_pilot = counter(m, "pilot", block.pilots, taken)
        _, last_period = first_and_last(m, "period", self.periods, taken & last_pilot)
        place = Signal(range(len(block.sent)))
        with m.If(taken):
            wraps = (place == len(block.sent) - 1) | last_pilot & last_period
            m.d.sync += place.eq(Mux(wraps, 0, place + 1))

        p = Pipeline(m, advance, valid=self.i.valid)
        p.add(real=self.i.payload.real, imag=self.i.payload.imag)
        rotate(m, p, block.inverses, block.inverse.bits, place)
        p.quantize(block.product_fraction_bits, block.output)
        p.drive(self.o)
        m.d.sync += self.saturated.eq(p.saturated)
        return m
