"""The noise estimator."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal

from fadeloop.blocks import noise_estimator as model
from fadeloop.estimators.noise_level import SMOOTHING_SHIFT, difference_order
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.counters import counter, first_and_last
from fadeloop.hdl.lib.serial import earlier, part_by_part


class NoiseEstimator(Component[model.NoiseEstimator]):
    """Two clocks a pilot, and no multiplier. The level follows its column by about ten clocks."""

    @property
    def latency(self) -> int:
        return 1

    @property
    def cost(self) -> Cost:
        return Cost(lut=80 + 10 * self.block.cell.bits)

    @property
    def constants(self) -> tuple[Any, ...]:
        block = self.block
        return 1, block.pilots, block.total_fraction_bits, block.noise

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block, order = self.block, difference_order(self.block.pilots)
        advance = Signal()
        room = self.noise.ready | ~self.noise.valid
        p = part_by_part(m, self.i, advance & (self.o.ready | ~self.o.valid))
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += [self.o.payload.eq(self.i.payload), self.o.valid.eq(1)]
        with m.Elif(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        step = p.advance & p["valid"]
        place, last = counter(m, "place", 2 * block.pilots, step)
        first_period, _ = first_and_last(m, "period", self.periods, step & last)
        p.clock(
            part=Mux(p["second"], self.i.payload.imag, self.i.payload.real),
            counts=place >= 2 * order,
            begins=place == 0,
            last=last,
            first_period=first_period,
        )
        for stage in range(order):
            p.clock(part=p["part"] - earlier(m, p, f"difference_{stage}", p["part"], 2))

        # The running total leaks at the start of a column, and then takes each magnitude.
        part = p["part"]
        total = Signal(
            len(part) + (2 * block.pilots).bit_length() + SMOOTHING_SHIFT, reset_less=True
        )
        p.clock(size=abs(part))
        step = p.advance & p["valid"]
        begins, counts, restarts, size = (
            p[n] for n in ("begins", "counts", "first_period", "size")
        )
        with m.If(step & begins & restarts):
            m.d.sync += total.eq(0)
        with m.Elif(step & (begins | counts)):
            gained = Mux(restarts, size << SMOOTHING_SHIFT, size)
            leaked = ~Cat(total[SMOOTHING_SHIFT:], [0] * SMOOTHING_SHIFT)
            m.d.sync += total.eq(total + Mux(begins, leaked, gained) + begins)
        p.clock(valid=p["valid"] & p["last"])
        p.add(level=Cat(total, 0).as_signed())
        p.quantize(block.total_fraction_bits, block.noise, ("level",))

        level, valid = p["level"], p["valid"] & p.advance
        with m.If(room):
            m.d.sync += [self.noise.payload.eq(level), self.noise.valid.eq(valid)]
        m.d.comb += advance.eq(~(p["valid"] & self.noise.valid))
        m.d.sync += self.saturated.eq(p.saturated)
        return m
